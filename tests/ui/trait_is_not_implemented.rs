trait Mailer: Send + Sync {}

#[derive(container::Inject)]
#[inject(implements(Mailer))]
struct Smtp;

fn main() {}
