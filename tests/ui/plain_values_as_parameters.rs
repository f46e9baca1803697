use container::Container;
use std::{path::PathBuf, sync::Arc};

struct Log;
struct Export;

impl Export {
    fn new(_: Arc<Log>, _: PathBuf, _: String) -> Self {
        Self
    }
}

fn main() {
    let (path, user) = (PathBuf::new(), String::new());
    let mut services = Container::builder();
    services.register(Export::new);
    // The code below applies the fix that the error suggests, and must compile.
    services.register(move |log: Arc<Log>| Export::new(log, path.clone(), user.clone()));
}
