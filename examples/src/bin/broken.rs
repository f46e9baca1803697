//! Prints the error that `build()` returns for registrations with three deliberate mistakes.

use std::sync::Arc;

use container::Container;

trait Mailer: Send + Sync {}

struct SmtpMailer;
struct Receipts;
struct Checkout;
struct Orders;
struct Billing;
struct Session;
struct Audit;

impl Mailer for SmtpMailer {}

fn main() {
    let mut services = Container::builder();
    services.strict();
    services.register(|| SmtpMailer);
    services.register(|_: Arc<dyn Mailer>| Receipts);
    services.register(|_: Arc<Receipts>| Checkout);

    services.register(|_: Arc<Billing>| Orders);
    services.register(|_: Arc<Orders>| Billing);

    services.register(|| Session).scoped();
    services.register(|_: Arc<Session>| Audit).singleton();

    println!("{}", services.build().expect_err("this wiring is broken on purpose"));
}
