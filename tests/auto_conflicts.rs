//! The hints for an ambiguity between `#[inject(auto)]` types. `register_auto` finds every such type
//! in the program, so these types would disturb the tests of the suite.

use std::sync::Arc;

use container::ErrorKind::Ambiguous;
use container::{Inject, bind};
use tests::{build, problem, says};

trait Describe: Send + Sync {
    fn text(&self) -> String;
}

/// A service that only stores its dependency.
struct Holds<D>(D);

/// A service with two self-registering implementations that have no names.
trait Codec: Describe {}

struct Plain;

impl Codec for Plain {}

impl Describe for Plain {
    fn text(&self) -> String {
        "Plain".into()
    }
}

/// The same service after its implementations have been given names.
trait NamedCodec: Describe {}

macro_rules! codecs {
    ($($codec:ident: $service:ident $(, $name:literal)?;)*) => {$(
        #[derive(Inject)]
        #[inject(auto, implements($service) $(, name = $name)?)]
        struct $codec;

        impl $service for $codec {}

        impl Describe for $codec {
            fn text(&self) -> String {
                stringify!($codec).into()
            }
        }
    )*};
}

codecs! {
    Gzip: Codec;
    Zstd: Codec;
    NamedGzip: NamedCodec, "gzip";
    NamedZstd: NamedCodec, "zstd";
}

#[test]
fn two_auto_types_are_chosen_by_attribute_selection_or_removal() {
    let text = problem(Ambiguous, |services| {
        services.register_auto();
        services.register(Holds::<Arc<dyn Codec>>);
    });
    says(
        &text,
        &[
            r#"help: name them with #[inject(name = "...")] and choose with select::<dyn Codec>(name)"#,
            "drop all but one with remove::<Gzip>() or remove::<Zstd>() after register_auto",
            "take all as Vec<Arc<dyn Codec>>",
        ],
    );
    assert!(!text.contains("as_default") && !text.contains("replacing"), "{text}");

    let app = build(|services| {
        services.register_auto();
        services.select::<dyn NamedCodec>("zstd");
        services.register(Holds::<Arc<dyn NamedCodec>>);
    });
    assert_eq!(app.resolve::<Holds<Arc<dyn NamedCodec>>>().unwrap().0.text(), "NamedZstd");

    let app = build(|services| {
        services.register_auto();
        services.remove::<Gzip>();
        services.register(Holds::<Arc<dyn Codec>>);
    });
    assert_eq!(app.resolve::<Holds<Arc<dyn Codec>>>().unwrap().0.text(), "Zstd");

    let app = build(|services| {
        services.register_auto();
        services.register(Holds::<Vec<Arc<dyn Codec>>>);
    });
    assert_eq!(app.resolve::<Holds<Vec<Arc<dyn Codec>>>>().unwrap().0.len(), 2);
}

#[test]
fn only_a_registration_made_by_hand_is_told_to_become_the_default() {
    let text = problem(Ambiguous, |services| {
        services.register_auto();
        bind!(services, || Plain => dyn Codec);
        services.require::<dyn Codec>();
    });
    says(&text, &["help: mark Plain .as_default()"]);
    let app = build(|services| {
        services.register_auto();
        bind!(services, || Plain => dyn Codec).as_default();
    });
    assert_eq!(app.resolve::<dyn Codec>().unwrap().text(), "Plain");
}

#[test]
fn one_auto_type_is_mocked_by_removing_that_type() {
    let text = problem(Ambiguous, |services| {
        services.register_auto();
        services.replace::<dyn Codec>(Arc::new(Plain));
    });
    says(&text, &["remove::<Gzip>() or remove::<Zstd>() first", "register this without replacing"]);
    assert!(!text.contains("as_default"), "{text}");
    let app = build(|services| {
        services.register_auto();
        services.remove::<Gzip>();
        services.instance::<dyn Codec>(Arc::new(Plain));
    });
    let codecs = app.resolve_all::<dyn Codec>().unwrap();
    assert_eq!(codecs.iter().map(|codec| codec.text()).collect::<Vec<_>>(), ["Zstd", "Plain"]);
}
