//! `include`: a module is called once.

use crate::prelude::*;

fn mail(services: &mut Builder) {
    word(services, "mail");
    services.include(billing);
}

fn billing(services: &mut Builder) {
    services.include(mail);
    word(services, "billing");
}

fn named<const NUMBER: u8>(services: &mut Builder) {
    services.register(|| NUMBER);
}

#[test]
fn modules_that_include_each_other_are_called_once_here_and_in_forks_and_children() {
    let app = build(|s| _ = (s.include(billing), s.include(mail), s.include(billing)));
    assert_eq!(words(&app), ["mail", "billing"]);
    for mut services in [app.fork(), app.child()] {
        services.include(mail);
        services.include(named::<1>);
        services.include(named::<2>);
        let other = services.build().unwrap();
        assert_eq!((words(&other).len(), other.resolve_all::<u8>().unwrap().len()), (2, 2));
    }
    let mut again = app.fork();
    again.include(named::<1>);
    assert!(again.build().unwrap().contains::<u8>());
}
