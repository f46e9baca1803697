//! `include`: a module function is called once, however often it is included.

use crate::prelude::*;

fn mail(services: &mut Builder) {
    word(services, "mail");
    services.include(billing);
}

fn billing(services: &mut Builder) {
    services.include(mail);
    word(services, "billing");
}

/// Registers `NUMBER`. Each value of `NUMBER` makes a separate module.
fn numbered<const NUMBER: u8>(services: &mut Builder) {
    services.register(|| NUMBER);
}

#[test]
fn modules_that_include_each_other_are_called_once_here_and_in_forks_and_children() {
    let app = build(|s| {
        s.include(billing);
        s.include(mail);
        s.include(billing);
    });
    assert_eq!(words(&app), ["mail", "billing"]);
    for mut services in [app.fork(), app.child()] {
        services.include(mail);
        services.include(numbered::<1>);
        services.include(numbered::<2>);
        let other = services.build().unwrap();
        assert_eq!(words(&other).len(), 2);
        assert_eq!(other.resolve_all::<u8>().unwrap().len(), 2);
    }
    let mut again = app.fork();
    again.include(numbered::<1>);
    assert!(again.build().unwrap().contains::<u8>());
}
