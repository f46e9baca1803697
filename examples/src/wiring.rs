//! The one place that knows which implementation stands behind each trait.

use std::sync::Arc;

use container::{Builder, Container, bind};

use crate::adapters::{
    Card, ConsoleMailer, Database, Invoice, OrderTable, OutboxTable, SystemClock, Transaction,
};
use crate::checkout::Checkout;
use crate::config::Config;
use crate::ports::{Clock, Customer, Mailer, NewMail, Orders, Outbox, Payment};
use crate::receipts::{Delivery, ReceiptSender};
use crate::till::Till;
use crate::web::{self, Server};

/// The shop's services, ready to build.
pub fn services(config: Config) -> Builder {
    let mut services = Container::builder();
    services.strict();
    services.select::<dyn Payment>(&config.payment);
    services.instance(Arc::new(config));
    services.scope_input::<Customer>();

    services.register(Till).singleton();
    services.register(Checkout::new);
    services.register(Delivery::new);
    services.register(NewMail::default).singleton();
    services.register(ReceiptSender::new).singleton().task(ReceiptSender::work);
    bind!(services, || SystemClock => dyn Clock).singleton();
    bind!(services, ConsoleMailer::new => dyn Mailer).singleton();
    bind!(services, || Card => dyn Payment).named("card");
    bind!(services, || Invoice => dyn Payment).named("invoice");
    services.include(storage);
    services
}

/// The same with a web server. Its task is registered last, so it is the first to stop.
pub fn web_services(config: Config, port: u16) -> Builder {
    let mut services = services(config);
    let routes = web::routes(&mut services);
    services.start_required();
    services
        .register_async(move |scopes| Server::bind(port, routes.clone(), scopes))
        .singleton()
        .task(Server::serve);
    services
}

/// A transaction for each scope, committed only if the scope ends well.
fn storage(services: &mut Builder) {
    services.register_async(Database::open).singleton().on_dispose_async(Database::close);
    services
        .register(|database: &Database| Transaction::new(&database.pool))
        .scoped()
        .on_dispose_async_with(|it, outcome| async move { it.finish(outcome.is_success()).await });
    bind!(services, OrderTable => dyn Orders).scoped();
    bind!(services, OutboxTable::new => dyn Outbox).scoped().after_success(OutboxTable::announce);
}
