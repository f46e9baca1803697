//! Tests `after_success` hooks, which run once a scope has committed.

use std::future::ready;

use anyhow::anyhow;
use container::{Outcome, Scope};
use futures_util::FutureExt;

use crate::prelude::*;

struct Transaction;
struct Mails;

/// Builds a container with a scoped `Transaction`, and scoped `Mails` that are sent after the commit.
///
/// The mails are built after the transaction, so a dispose hook would send the mails before the
/// commit. The first `after_success` hook panics, which must not affect the other two.
fn shop(log: &Log, commit_fails: bool) -> Container {
    let committed = log.clone();
    let sent = log.clone();
    build(|s| {
        s.register(|| Transaction).scoped().on_dispose_async_with(move |_, outcome: Outcome| {
            let log = committed.clone();
            async move {
                pause().await;
                log.push(format!("{outcome:?}"));
                if commit_fails { Err(anyhow!("conflict")) } else { Ok(()) }
            }
        });
        let send = move |_| {
            let log = sent.clone();
            pause().map(move |()| log.push_ok("sent"))
        };
        let mails = s.register(|_: &Transaction| Mails).scoped().after_success(|_| panic!("lost"));
        mails.after_success_async(send).after_success(log.hook("woken"));
    })
}

#[test]
fn after_success_hooks_run_only_after_a_commit_and_do_not_change_the_result() {
    everywhere(|| async {
        let cases: [(_, _, &[&str]); 3] = [
            (true, false, &["Success", "sent", "woken"]),
            (true, true, &["Success"]),
            (false, false, &["Failed"]),
        ];
        for (is_ok, commit_fails, expected) in cases {
            let log = Log::default();
            let app = shop(&log, commit_fails);
            let work = |_| ready(if is_ok { Ok(()) } else { Err(anyhow!("no")) });
            let result = app.get::<ScopeFactory<Mails>>().unwrap().run_async(work).await;
            assert_eq!(result.is_ok(), is_ok && !commit_fails);
            assert_eq!(log.take(), expected);
        }
    });
}

#[test]
fn after_success_hooks_run_even_if_the_caller_is_cancelled_during_the_commit() {
    type End = fn(Scope) -> futures_util::future::BoxFuture<'static, container::Result<()>>;
    everywhere(|| async {
        let as_unit: End = |scope| scope.run_async(|_| ready(Ok(()))).boxed();
        let by_hand: End = |scope| async move { scope.close_async().await }.boxed();
        for (end, polls) in [(as_unit, 1), (as_unit, 2), (by_hand, 2)] {
            let log = Log::default();
            let app = shop(&log, false);
            let scope = app.scope();
            scope.resolve::<Mails>().unwrap();
            let mut caller = end(scope);
            for _ in 0..polls {
                assert!(caller.as_mut().now_or_never().is_none());
            }
            drop(caller);
            app.close_async().await.unwrap();
            assert_eq!(log.take(), ["Success", "sent", "woken"]);
        }
    });
}

#[test]
fn an_async_after_success_hook_requires_an_async_close_only_on_success() {
    let log = Log::default();
    let app = build(|s| _ = s.register(|| A).after_success_async(log.async_hook("sent")));
    let scope = app.scope();
    scope.resolve::<A>().unwrap();
    fails(AsyncRequired, scope.close());
    scope.mark_failed();
    scope.close().unwrap();
    assert!(log.take().is_empty());
    fails(ScopeRequired, app.resolve::<A>());
}

#[test]
fn after_success_is_rejected_on_a_singleton() {
    let text =
        problem(InvalidOption, |s| _ = s.register(|| A).singleton().after_success(|_| Ok(())));
    says(&text, &["is singleton", ".after_success", "make it .scoped()"]);
}

#[test]
fn after_success_hooks_can_be_declared_with_inject_and_are_kept_by_forks() {
    #[derive(container::Inject)]
    #[inject(scoped, after_success = Self::tell, after_success_async = |teller| ready(teller.tell()))]
    struct Teller(Arc<Log>);

    impl Teller {
        fn tell(&self) -> anyhow::Result<()> {
            self.0.push_ok("told")
        }
    }

    let log = Log::default();
    let app = build(|s| {
        s.instance(Arc::new(log.clone()));
        s.register_type::<Teller>();
    });
    let unit =
        app.fork().build().unwrap().scope().run_async(|scope| ready(scope.resolve::<Teller>()));
    futures_executor::block_on(unit).unwrap();
    assert_eq!(log.take(), ["told"; 2]);
}
