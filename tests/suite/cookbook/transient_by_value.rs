//! A constructor takes a transient out of its `Arc`, in order to mutate it.

use anyhow::Context;
use container::Container;
use std::sync::Arc;
use tests::WithoutAdvice;

#[derive(Default)]
struct Draft {
    lines: Vec<String>,
}

struct Letter {
    draft: Draft,
}

impl Letter {
    fn new(draft: Arc<Draft>) -> anyhow::Result<Self> {
        let mut draft = Arc::into_inner(draft).context("Draft must be a plain transient")?;
        draft.lines.push("Dear customer,".into());
        Ok(Self { draft })
    }
}

#[test]
fn a_plain_transient_can_be_taken_out_of_its_arc() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.register(Draft::default);
    services.try_register(Letter::new);
    let app = services.without_advice().build()?;
    assert_eq!(app.resolve::<Letter>()?.draft.lines.len(), 1);
    Ok(())
}
