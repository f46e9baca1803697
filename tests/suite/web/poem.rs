//! Serves requests on loopback with the manual's recipe for poem, a framework that the crate has no
//! feature for. `build.rs` extracts the recipe from `docs/web.md`.

include!(concat!(env!("OUT_DIR"), "/poem.rs"));

mod on_loopback {
    use std::io;
    use std::net::SocketAddr;

    use container::{ErrorKind, Outcome};
    use poem::web::{Data, Path};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpStream;
    use tokio::sync::{Notify, mpsc, oneshot};

    use super::{Endpoint, EndpointExt, Inject, StatusCode, TcpListener, add_server, in_scope};
    use crate::prelude::*;

    /// A scoped service whose commit fails if the handler has recorded a conflict.
    #[derive(Default)]
    struct Transaction {
        conflicts: Counter,
    }

    /// Pauses the handler of `/slow` until the test lets the handler continue.
    #[derive(Default)]
    struct Gate {
        entered: Notify,
        opened: Notify,
    }

    #[poem::handler]
    async fn handler(
        Path(ending): Path<String>,
        Inject(transaction): Inject<Transaction>,
        Data(gate): Data<&Arc<Gate>>,
    ) -> poem::Result<()> {
        match &*ending {
            "refused" => return Err(StatusCode::BAD_REQUEST.into()),
            "failing-commit" => {
                transaction.conflicts.bump();
            }
            "slow" => {
                gate.entered.notify_one();
                gate.opened.notified().await;
            }
            _ => {}
        }
        Ok(())
    }

    fn routes(gate: &Arc<Gate>) -> impl Endpoint + use<> {
        poem::Route::new().at("/:ending", handler).data(gate.clone())
    }

    /// Connects to the server and sends a request, without reading the response.
    async fn send(address: SocketAddr, ending: &str) -> TcpStream {
        let mut client = TcpStream::connect(address).await.unwrap();
        let request = format!("GET /{ending} HTTP/1.1\r\nhost: test\r\n\r\n");
        client.write_all(request.as_bytes()).await.unwrap();
        client
    }

    /// Reads the status code from the start of a response, such as `HTTP/1.1 200`.
    async fn read_status(mut client: TcpStream) -> u16 {
        let mut start = [0; 12];
        client.read_exact(&mut start).await.unwrap();
        str::from_utf8(&start[9..]).unwrap().parse().unwrap()
    }

    /// Yields until the other tasks of the single-threaded runtime have done all that they can.
    async fn let_other_tasks_run() {
        for _ in 0..100 {
            tokio::task::yield_now().await;
        }
    }

    fn run_on_one_thread(test: impl Future<Output = ()> + Send + 'static) {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        watchdog(move || runtime.enable_all().build().unwrap().block_on(test));
    }

    #[test]
    fn each_ending_of_a_request_reaches_its_hook_and_the_shutdown_loses_none() {
        run_on_one_thread(async {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let address = listener.local_addr().unwrap();
            let gate = Arc::<Gate>::default();
            let (outcome_sender, mut outcomes) = mpsc::unbounded_channel();
            let mut services = Container::builder();
            services.require::<Transaction>();
            add_server(&mut services, listener, routes(&gate));
            assert_eq!(services.graph().problems()[0].kind(), ErrorKind::Missing);
            services.register(Transaction::default).scoped().on_dispose_async_with(
                move |transaction, outcome| {
                    let outcome_sender = outcome_sender.clone();
                    async move {
                        outcome_sender.send(outcome)?;
                        anyhow::ensure!(transaction.conflicts.get() == 0, "the commit failed");
                        Ok(())
                    }
                },
            );
            let (signal, signalled) = oneshot::channel::<()>();
            let app = services.build().unwrap();
            let run = tokio::spawn(app.run(signalled));

            for (ending, status, outcome) in [
                ("ok", 200, Outcome::Success),
                ("refused", 400, Outcome::Failed),
                ("failing-commit", 500, Outcome::Success),
            ] {
                assert_eq!(read_status(send(address, ending).await).await, status);
                assert_eq!(outcomes.try_recv(), Ok(outcome));
            }

            // poem keeps running a handler whose HTTP/1 client has disconnected, so the test drops
            // this request's future itself.
            let request = poem::Request::builder().uri_str("/slow").finish();
            tokio::select! {
                _ = in_scope(app.get().unwrap(), routes(&gate), request) => panic!("the gate is shut"),
                () = gate.entered.notified() => {}
            }
            assert_eq!(outcomes.recv().await, Some(Outcome::Dropped));

            let slow_client = send(address, "slow").await;
            gate.entered.notified().await;
            signal.send(()).unwrap();
            let_other_tasks_run().await;
            assert!(!run.is_finished());
            gate.opened.notify_one();
            assert_eq!(read_status(slow_client).await, 200);
            run.await.unwrap().unwrap();
            assert_eq!(outcomes.try_recv(), Ok(Outcome::Success));
        });
    }

    #[test]
    fn a_new_connection_is_refused_while_the_shutdown_waits_for_a_request() {
        run_on_one_thread(async {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let address = listener.local_addr().unwrap();
            let gate = Arc::<Gate>::default();
            let mut services = Container::builder();
            services.register(Transaction::default).scoped();
            add_server(&mut services, listener, routes(&gate));
            let (signal, signalled) = oneshot::channel::<()>();
            let app = services.build().unwrap();
            let run = tokio::spawn(app.run(signalled));

            let slow_client = send(address, "slow").await;
            gate.entered.notified().await;
            signal.send(()).unwrap();
            let_other_tasks_run().await;

            let error = TcpStream::connect(address).await.expect_err("the port is still open");
            assert_eq!(error.kind(), io::ErrorKind::ConnectionRefused);
            assert!(!run.is_finished());

            gate.opened.notify_one();
            assert_eq!(read_status(slow_client).await, 200);
            run.await.unwrap().unwrap();
        });
    }
}
