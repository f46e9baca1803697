//! Closes that meet other work, or a cancellation, half way.

use std::pin::pin;

use container::Stop;
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;

#[test]
fn a_handle_that_was_made_by_hand_is_no_dispose_hook() {
    let (log, seen) = (Log::default(), Log::default());
    let (entered, release) = (Stop::new(), Stop::new());
    let (inside, gate) = (entered.clone(), release.clone());
    let app = build(|s| {
        s.register(|| A).scoped().on_dispose(log.hook("job"));
        s.register(|| B).scoped().on_dispose_async(move |_| {
            inside.request();
            gate.requested().map(Ok)
        });
    });
    // The container's close waits for this scope, and stays open meanwhile.
    let closing = app.scope();
    closing.resolve::<B>().unwrap();
    let mut close = pin!(closing.close_async());
    assert!(close.as_mut().now_or_never().is_none());
    let mut run = pin!(app.run(async {}));
    assert!(run.as_mut().now_or_never().is_none());

    let (jobs, results) = (app.get::<ScopeFactory<A>>().unwrap(), seen.clone());
    let by_hand = Factory::from_fn(move || {
        results.push(format!("{:?}", jobs.open().map(drop).map_err(|it| it.kind())));
        Ok(Arc::new(C))
    });
    by_hand.create().unwrap();
    assert_eq!(seen.take(), ["Err(Closed)"]);
    release.request();
    block_on(close).and(block_on(run)).unwrap();
}
