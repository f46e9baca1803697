//! Follows the advice on background tasks, and on services that are built at start-up, exactly as
//! it is written. A partial mock is a mock that replaces only some of the types that a service
//! provides.

use container::Stop;

use crate::prelude::*;
use crate::support::advice::{Reader, Writer, check_advice, idle};
use crate::support::hints::Wire;

/// Returns whether any service of the container has a background task.
fn has_task(app: &Container) -> bool {
    app.graph().nodes().iter().any(|node| node.has_task)
}

#[test]
fn advice_removes_the_task_that_a_partial_mock_leaves_running() {
    fn partial_mock(s: &mut Builder) {
        container::bind!(s, || 1_u8 => dyn Reader, dyn Writer).singleton().task(idle);
        s.replace::<dyn Reader>(Arc::new(2_u8));
    }
    check_advice(
        partial_mock,
        &[
            ("replace all that it is offered as", |s| {
                partial_mock(s);
                s.replace::<dyn Writer>(Arc::new(2_u8));
            }),
            (".remove::<u8>()", |s| {
                container::bind!(s, || 1_u8 => dyn Reader, dyn Writer).singleton().task(idle);
                s.remove::<u8>();
                s.instance::<dyn Reader>(Arc::new(2_u8));
            }),
        ],
        |app| !has_task(app) && app.contains::<dyn Reader>(),
    );
}

#[test]
fn advice_removes_the_service_that_would_still_start_after_a_partial_mock() {
    fn eager(s: &mut Builder) {
        container::bind!(s, || 1_u8 => dyn Reader).as_self().singleton().eager();
    }
    fn awaited(s: &mut Builder) {
        container::bind!(s, async || async { anyhow::Ok(1_u8) } => dyn Reader)
            .as_self()
            .singleton();
    }
    fn mock(s: &mut Builder) {
        s.replace::<dyn Reader>(Arc::new(2_u8));
    }
    fn remove(s: &mut Builder) {
        s.remove::<u8>();
        s.instance::<dyn Reader>(Arc::new(2_u8));
    }
    let only_mocks = |app: &Container| {
        app.graph().nodes().iter().all(|node| node.kind == container::graph::NodeKind::Instance)
    };
    let fix = ".remove::<u8>() and give the mock to instance";
    check_advice(
        |s| {
            eager(s);
            mock(s);
        },
        &[
            ("replace all that it is offered as", |s| {
                eager(s);
                mock(s);
                s.replace(Arc::new(2_u8));
            }),
            (fix, |s| {
                eager(s);
                remove(s);
            }),
        ],
        only_mocks,
    );
    check_advice(
        |s| {
            awaited(s);
            mock(s);
        },
        &[(fix, |s| {
            awaited(s);
            remove(s);
        })],
        only_mocks,
    );
}

#[test]
fn advice_makes_a_server_stop_before_a_task_that_its_requests_use() {
    struct Server(
        #[expect(dead_code, reason = "a service with this field counts as a server")] ScopeFactory,
        Arc<Log>,
    );
    struct Mailer(Arc<Log>);

    fn server(s: &mut Builder) {
        s.register(Server).singleton().task(|server, stop| async move {
            stop.requested().await;
            server.1.push_ok("server")
        });
    }
    fn mailer(s: &mut Builder) {
        s.register(Log::default).singleton();
        s.register(Mailer).singleton().task(|mailer, stop| async move {
            stop.requested().await;
            mailer.0.push_ok("mailer")
        });
        s.register(|_: Arc<Mailer>| B).scoped();
    }
    check_advice(
        |s| {
            server(s);
            mailer(s);
        },
        &[("so that it stops first", |s| {
            mailer(s);
            server(s);
        })],
        |app| {
            let log = app.resolve::<Log>().unwrap();
            futures_executor::block_on(app.run(async {})).unwrap();
            log.take() == ["server", "mailer"]
        },
    );
}

#[test]
fn advice_merges_the_worker_tasks_of_a_loop_into_a_single_task() {
    /// Runs two workers inside a single task.
    fn pool<T>(_: Arc<T>, stop: Stop) -> impl Future<Output = anyhow::Result<()>> {
        let workers = [stop.clone(), stop].map(|stop| idle(Arc::new(A), stop));
        futures_util::TryFutureExt::map_ok(futures_util::future::try_join_all(workers), drop)
    }
    let has_one_task =
        |app: &Container| app.graph().nodes().iter().filter(|node| node.has_task).count() == 1;
    let single_task: Wire = |s| _ = s.register(|| A).singleton().task(pool);
    let mistakes: [Wire; 2] = [
        |s| {
            for number in 0..3_u8 {
                s.register(move || number).singleton().task(idle);
            }
        },
        |s| {
            for _ in 0..2 {
                s.register(|| A).singleton().task(idle);
            }
        },
    ];
    for mistake in mistakes {
        check_advice(
            mistake,
            &[("as one task, and give each a clone of its Stop", single_task)],
            has_one_task,
        );
    }
}
