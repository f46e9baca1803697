use container::Container;

trait Mailer {}

fn resolve(app: Container) {
    let _ = app.resolve::<dyn Mailer>();
}

fn main() {}
