//! A test uses a service whose type is private to its module.

mod todo {
    use std::sync::Arc;

    #[mockall::automock]
    pub trait List: Send + Sync {
        fn add(&self, item: &str);
    }

    pub trait Controller: Send + Sync {
        fn submit(&self, text: &str);
    }

    struct Trimming {
        list: Arc<dyn List>,
    }

    impl Controller for Trimming {
        fn submit(&self, text: &str) {
            self.list.add(text.trim())
        }
    }

    pub fn controller(list: Arc<dyn List>) -> impl Controller {
        Trimming { list }
    }
}

use container::Container;
use std::sync::Arc;
use tests::WithoutAdvice;
use todo::{Controller, List, MockList};

#[test]
fn a_private_type_is_registered_through_its_public_constructor() -> anyhow::Result<()> {
    let mut list = MockList::new();
    list.expect_add().withf(|item| item == "milk").once().return_const(());

    let mut services = Container::builder();
    services.strict();
    services.instance::<dyn List>(Arc::new(list));
    services.register(todo::controller).implements::<dyn Controller>(|it| it);
    let app = services.without_advice().build()?;
    app.resolve::<dyn Controller>()?.submit("  milk ");
    Ok(())
}
