//! Registers the shop's services. This is the only module that chooses an implementation for each trait.

use std::sync::Arc;

use container::{Builder, Container, bind, decorate};

use crate::adapters::{
    Card, ConsoleMailer, Database, FooterMailer, Invoice, OrderTable, OutboxTable, SystemClock,
    Transaction,
};
use crate::checkout::Checkout;
use crate::config::Config;
use crate::ports::{Clock, Customer, Mailer, NewMail, Orders, Outbox, Payment};
use crate::receipts::{Delivery, ReceiptSender};
use crate::till::Till;
use crate::web::{self, Server};

/// Returns a builder with all the shop's services except the web server.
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
    decorate!(services, FooterMailer::new => dyn Mailer);
    bind!(services, || Card => dyn Payment).named("card");
    bind!(services, || Invoice => dyn Payment).named("invoice");
    services.include(storage);
    services
}

/// Returns a builder with all the shop's services and a web server on `port`. The server is registered
/// last, so a shutdown stops the server first.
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

/// Registers the database, its tables, and one transaction for each scope. The transaction commits only
/// if the scope's work succeeds.
fn storage(services: &mut Builder) {
    services.register_async(Database::open).singleton().on_dispose_async(Database::close);
    services
        .register(|database: &Database| Transaction::new(&database.pool))
        .scoped()
        .on_dispose_async_with(|transaction, outcome| async move {
            transaction.finish(outcome.is_success()).await
        });
    bind!(services, OrderTable => dyn Orders).scoped();
    bind!(services, OutboxTable::new => dyn Outbox)
        .scoped()
        .after_success(OutboxTable::wake_sender);
}
