//! The manual's code for a framework that has no feature of ours, served on loopback.

include!(concat!(env!("OUT_DIR"), "/poem.rs"));

mod on_loopback {
    use std::net::SocketAddr;

    use container::{ErrorKind, Outcome};
    use poem::web::{Data, Path};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpStream;
    use tokio::sync::{Notify, mpsc, oneshot};

    use super::{EndpointExt, Inject, StatusCode, TcpListener, add_server, in_scope};
    use crate::prelude::*;

    #[derive(Default)]
    struct Transaction(Counter);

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
            "doomed" => _ = transaction.0.bump(),
            "slow" => {
                gate.entered.notify_one();
                gate.opened.notified().await;
            }
            _ => {}
        }
        Ok(())
    }

    async fn send(address: SocketAddr, ending: &str) -> TcpStream {
        let mut client = TcpStream::connect(address).await.unwrap();
        let request = format!("GET /{ending} HTTP/1.1\r\nhost: test\r\n\r\n");
        client.write_all(request.as_bytes()).await.unwrap();
        client
    }

    async fn status(mut client: TcpStream) -> u16 {
        let mut start = [0; 12];
        client.read_exact(&mut start).await.unwrap();
        str::from_utf8(&start[9..]).unwrap().parse().unwrap()
    }

    #[test]
    fn each_ending_of_a_request_reaches_its_hook_and_the_shutdown_loses_none() {
        let test = async {
            let socket = TcpListener::bind("127.0.0.1:0").unwrap();
            let (address, gate) = (socket.local_addr().unwrap(), Arc::<Gate>::default());
            let (ended, mut outcomes) = mpsc::unbounded_channel();
            let mut services = Container::builder();
            services.require::<Transaction>();
            let routes = || poem::Route::new().at("/:ending", handler).data(gate.clone());
            add_server(&mut services, socket, routes());
            assert_eq!(services.graph().problems()[0].kind(), ErrorKind::Missing);
            services.register(Transaction::default).scoped().on_dispose_async_with(
                move |transaction, outcome| {
                    let ended = ended.clone();
                    async move {
                        ended.send(outcome)?;
                        anyhow::ensure!(transaction.0.get() == 0, "the commit failed");
                        Ok(())
                    }
                },
            );
            let (signal, signalled) = oneshot::channel::<()>();
            let app = services.build().unwrap();
            let run = tokio::spawn(app.run(signalled));

            for (ending, expected, outcome) in [
                ("ok", 200, Outcome::Success),
                ("refused", 400, Outcome::Failed),
                ("doomed", 500, Outcome::Success),
            ] {
                assert_eq!(status(send(address, ending).await).await, expected);
                assert_eq!(outcomes.try_recv(), Ok(outcome));
            }

            // poem lets a handler go on when its HTTP/1 client leaves, so this request is dropped by hand.
            let request = poem::Request::builder().uri_str("/slow").finish();
            tokio::select! {
                _ = in_scope(app.get().unwrap(), routes(), request) => panic!("the gate is shut"),
                () = gate.entered.notified() => {}
            }
            assert_eq!(outcomes.recv().await, Some(Outcome::Dropped));

            let staying = send(address, "slow").await;
            gate.entered.notified().await;
            signal.send(()).unwrap();
            // This one thread lets the shutdown get as far as it can.
            for _ in 0..100 {
                tokio::task::yield_now().await;
            }
            assert!(!run.is_finished());
            gate.opened.notify_one();
            assert_eq!(status(staying).await, 200);
            run.await.unwrap().unwrap();
            assert_eq!(outcomes.try_recv(), Ok(Outcome::Success));
        };
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        watchdog(move || runtime.enable_all().build().unwrap().block_on(test));
    }
}
