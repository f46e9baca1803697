//! Tests the shop's web server through a real socket on localhost.

mod client;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use container::{Container, ErrorKind};
use parking_lot::Mutex;
use shop::config::Config;
use shop::ports::{Customer, Mailer, Orders};
use shop::web::Server;
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, JoinSet};

/// A mailer that counts its messages, and fails if a receipt is addressed to the wrong customer.
#[derive(Default)]
struct MockMailer(AtomicUsize);

impl Mailer for MockMailer {
    fn send(&self, to: &str, text: &str) -> anyhow::Result<()> {
        anyhow::ensure!(
            text.contains(&format!(" for {}: ", to.trim_end_matches("@example.com"))),
            "wrong customer"
        );
        self.0.fetch_add(1, SeqCst);
        Ok(())
    }
}

/// A list with one closure for each observed instance. The closure returns whether that instance is still alive.
type Probes = Arc<Mutex<Vec<Box<dyn Fn() -> bool + Send>>>>;

/// A running shop, with the values that a test needs to observe and stop it.
struct Shop {
    app: Container,
    address: SocketAddr,
    mailer: Arc<MockMailer>,
    probes: Probes,
    stop: oneshot::Sender<()>,
    server: JoinHandle<container::Result<()>>,
}

/// Returns a decorator that adds a liveness check to `probes` for each instance of `T`.
fn probe<T: ?Sized + Send + Sync + 'static>(probes: Probes) -> impl Fn(Arc<T>) -> Arc<T> {
    move |instance| {
        let weak = Arc::downgrade(&instance);
        probes.lock().push(Box::new(move || weak.strong_count() > 0));
        instance
    }
}

async fn start_shop() -> Shop {
    let mailer = Arc::<MockMailer>::default();
    let probes = Probes::default();
    let mut services = shop::wiring::web_services(Config::load(None::<&str>).unwrap(), 0);
    services.replace::<dyn Mailer>(mailer.clone());
    services.decorate(probe::<dyn Orders>(probes.clone()));
    services.decorate(probe::<Customer>(probes.clone()));
    let app = services.build().unwrap();
    let address = app.resolve_async::<Server>().await.unwrap().address;
    let (stop, stopped) = oneshot::channel();
    let server = tokio::spawn(app.run(stopped));
    Shop { app, address, mailer, probes, stop, server }
}

async fn request(address: SocketAddr, method: &str, customer: &str, form: &str) -> (u16, String) {
    client::request(address, method, customer, form).await.unwrap()
}

#[tokio::test]
async fn a_failed_request_stores_no_order() {
    let Shop { address, mailer, stop, server, .. } = start_shop().await;
    assert_eq!(request(address, "POST", "c1", "item=gold&cents=99999").await.0, 402);
    assert_eq!(request(address, "POST", "c2", "item=pen&cents=lots").await.0, 422);
    assert_eq!(request(address, "POST", "c3", "item=map&cents=250").await.0, 201);

    assert_eq!(
        request(address, "GET", "c4", "").await,
        (200, "\"c3\" bought \"map\" for 2.50\n".into())
    );
    stop.send(()).unwrap();
    client::with_timeout(server).await.unwrap().unwrap();
    assert_eq!(mailer.0.load(SeqCst), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn concurrent_requests_neither_share_nor_leak_scoped_instances() {
    let Shop { app, address, mailer, probes, stop, server } = start_shop().await;
    let mut clients = JoinSet::new();
    for client in 0..50 {
        clients.spawn(async move {
            for n in client * 40..(client + 1) * 40 {
                let (status, receipt) =
                    request(address, "POST", &format!("c{n}"), &format!("item=i{n}&cents=1")).await;
                assert!(
                    status == 201 && receipt.contains(&format!(" for c{n}: i{n}, ")),
                    "{status} {receipt}"
                );
            }
        });
    }
    clients.join_all().await;

    let mut stored: Vec<_> =
        request(address, "GET", "c", "").await.1.lines().map(String::from).collect();
    let mut expected: Vec<_> =
        (0..2000).map(|n| format!("\"c{n}\" bought \"i{n}\" for 0.01")).collect();
    stored.sort();
    expected.sort();
    assert_eq!(stored, expected);

    stop.send(()).unwrap();
    client::with_timeout(server).await.unwrap().unwrap();
    assert_eq!(mailer.0.load(SeqCst), 2000);
    // Each purchase resolves one `Orders`, and a `Customer` in both the request's scope and the purchase's scope.
    // The final `GET` resolves one more `Orders`.
    assert_eq!(probes.lock().len(), 3 * 2000 + 1);
    assert_eq!(probes.lock().iter().filter(|is_alive| is_alive()).count(), 0);
    assert_eq!(app.resolve::<Config>().unwrap_err().kind(), ErrorKind::Closed);
}
