//! Tests calling `run` or `run_async` more than once on the same scope.

use anyhow::{Result, anyhow};
use container::{Scope, Stop};
use futures_executor::block_on;
use futures_util::future::join;

use crate::prelude::*;

struct Transaction;

/// Builds a container with a scoped `Transaction`, whose dispose hook logs the outcome.
fn with_transaction(log: &Log) -> Container {
    build(|s| _ = s.register(|| Transaction).scoped().on_dispose_with(log.outcome()))
}

/// Begins the scope's transaction, and then returns an error.
fn fail(scope: Scope) -> Result<()> {
    scope.resolve::<Transaction>()?;
    Err(anyhow!("the work failed"))
}

/// Begins the scope's transaction, and then returns `Ok`.
fn succeed(scope: Scope) -> Result<()> {
    scope.resolve::<Transaction>()?;
    Ok(())
}

/// Asserts that `result` is the container's `Closed` error, and returns the error's message.
#[track_caller]
fn closed_error(result: Result<()>) -> String {
    fails(Closed, result.map_err(|error| error.downcast().unwrap()))
}

#[test]
fn a_run_on_a_closed_scope_is_refused_without_running_the_work() {
    type End = fn(&Scope);
    let endings: [(End, &str); 4] = [
        (|scope| drop(scope.run(fail).unwrap_err()), "Failed"),
        (|scope| drop(block_on(scope.run_async(async |s| fail(s))).unwrap_err()), "Failed"),
        (|scope| scope.run(succeed).unwrap(), "Success"),
        (
            |scope| {
                succeed(scope.clone()).unwrap();
                scope.close().unwrap();
            },
            "Success",
        ),
    ];
    for (end, outcome) in endings {
        let log = Log::default();
        let scope = with_transaction(&log).scope();
        end(&scope);
        closed_error(scope.run(|_| log.push_ok("ran")));
        closed_error(block_on(scope.run_async(|_| async { log.push_ok("ran") })));
        assert_eq!(log.take(), [outcome]);
    }
}

#[test]
fn a_future_that_was_created_before_the_close_does_not_run_the_work() {
    let log = Log::default();
    let scope = with_transaction(&log).scope();
    let second = scope.run_async(|_| async { log.push_ok("ran") });
    scope.run(fail).unwrap_err();
    closed_error(block_on(second));
    assert_eq!(log.take(), ["Failed"]);
}

#[test]
fn a_run_reports_that_a_concurrent_run_has_rolled_the_scope_back() {
    let log = Log::default();
    let scope = with_transaction(&log).scope();
    let has_failed = Stop::new();
    let slow = scope.run_async(async |scope| {
        succeed(scope)?;
        has_failed.requested().await;
        Ok(())
    });
    let failing = async {
        scope.run_async(async |scope| fail(scope)).await.unwrap_err();
        has_failed.request();
    };
    let (slow_result, ()) = block_on(join(slow, failing));
    closed_error(slow_result);
    assert_eq!(log.take(), ["Failed"]);
}

#[test]
fn a_run_reports_that_a_nested_run_has_rolled_the_scope_back() {
    let log = Log::default();
    let app = with_transaction(&log);
    let ignore_inner_failure = |inner: fn(Scope) -> Scope| {
        app.scope().run(|scope| {
            succeed(scope.clone())?;
            inner(scope).run(fail).unwrap_err();
            Ok(())
        })
    };
    says(&closed_error(ignore_inner_failure(|scope| scope)), &["help: ", "scope.scope()"]);
    assert_eq!(log.take(), ["Failed"]);

    ignore_inner_failure(|scope| scope.scope()).unwrap();
    assert_eq!(log.take(), ["Failed", "Success"]);
}

#[test]
fn work_may_call_run_on_its_own_scope_or_close_the_scope() {
    let log = Log::default();
    let app = with_transaction(&log);
    app.scope().run(|scope| scope.run(succeed)).unwrap();
    block_on(app.scope().run_async(|scope| scope.run_async(async |s| succeed(s)))).unwrap();
    let roll_back_on_purpose = |scope: Scope| {
        succeed(scope.clone())?;
        scope.mark_failed();
        anyhow::Ok(scope.close()?)
    };
    app.scope().run(roll_back_on_purpose).unwrap();
    assert_eq!(log.take(), ["Success", "Success", "Failed"]);
}
