//! A plug-in is looked up by name, with a fallback for unknown names.

use container::{Container, Lazy, Named};
use std::sync::Arc;
use tests::WithoutAdvice;

struct Viewer {
    shows: &'static str,
}

struct Viewers {
    known: Named<Viewer>,
    fallback: Lazy<Viewer>,
}

impl Viewers {
    fn find(&self, kind: &str) -> container::Result<Arc<Viewer>> {
        if self.known.contains(kind) { self.known.get(kind) } else { self.fallback.get() }
    }
}

#[test]
fn an_unknown_kind_gets_the_fallback_plug_in() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.register(|| Viewer { shows: "a picture" }).named("png");
    services.register(|| Viewer { shows: "a table" }).named("csv");
    services.register(|| Viewer { shows: "a hex dump" });
    services.register(|known, fallback| Viewers { known, fallback });
    let app = services.without_advice().build()?;

    let viewers = app.resolve::<Viewers>()?;
    assert_eq!(viewers.find("csv")?.shows, "a table");
    assert_eq!(viewers.find("xyz")?.shows, "a hex dump");
    Ok(())
}
