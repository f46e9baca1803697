//! A database transaction that all the services of one scope share.
//!
//! You can copy this file into your own project. It needs the crates anyhow, async-stream, futures-util,
//! sqlx and tokio (with the features `rt`, `sync` and `time`). `docs/databases.md` explains the design.

use std::error::Error;
use std::future::{Future, poll_fn};
use std::hash::{BuildHasher, RandomState};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use std::{any, fmt, mem};

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::task::AtomicWaker;
use sqlx::any::AnyConnectOptions;
use sqlx::{Any, Database, Describe, Either, Execute, Executor, Pool, SqlStr};
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::{Instant, sleep, timeout};

/// A database transaction that several services can share. `&Transaction` implements sqlx's [`Executor`],
/// so you can write `query_as(..).fetch_one(&*transaction)`.
///
/// The transaction begins at its first statement, so a request holds no connection before it needs one.
/// The transaction rolls back and refuses to commit if a statement fails or is cancelled, or if a row
/// stream is dropped before its end.
pub struct Transaction<DB: Database = Any> {
    pool: Pool<DB>,
    /// The transaction's progress. A statement holds this lock while it runs, so statements run one at a time.
    state: Mutex<State<DB>>,
    /// Whether a rollback has been requested. The flag is outside `state` so that it can be set while a
    /// statement holds that lock.
    is_abandoned: AtomicBool,
    /// The number of times that this transaction's statements have been polled. A waiting statement uses the
    /// count to tell a slow statement from a statement that its caller no longer polls.
    poll_count: AtomicUsize,
    /// Wakes the task that is running the current statement.
    statement_waker: AtomicWaker,
}

/// The progress of a [`Transaction`]: not begun, open or ended.
enum State<DB: Database> {
    NotBegun,
    /// The transaction has begun. Dropping sqlx's transaction rolls it back in the background.
    Open(sqlx::Transaction<'static, DB>),
    Ended(EndReason),
}

/// The reason why a transaction has ended. Later statements repeat the reason in their errors, because
/// the caller may never see the error of the statement that failed first.
#[derive(Clone, Copy)]
enum EndReason {
    /// The database aborted the transaction because it conflicted with another transaction.
    Conflict,
    /// The pool had no free connection to begin the transaction on.
    PoolTimedOut,
    /// The transaction was committed or rolled back, or a statement was cancelled or failed in another way.
    Other,
}

/// The error message for a statement that runs after a conflict. [`is_conflict`] recognizes this text.
const CONFLICT_MESSAGE: &str = "the transaction has ended, since it lost to another one";

impl EndReason {
    fn of(error: &sqlx::Error) -> Self {
        match error {
            sqlx::Error::PoolTimedOut => Self::PoolTimedOut,
            _ if is_conflict(error) => Self::Conflict,
            _ => Self::Other,
        }
    }

    /// Returns the error for a statement or commit that is attempted after the transaction has ended.
    fn to_error(self) -> sqlx::Error {
        match self {
            Self::Conflict => invalid_use(CONFLICT_MESSAGE),
            Self::PoolTimedOut => sqlx::Error::PoolTimedOut,
            Self::Other => invalid_use("the transaction has ended"),
        }
    }
}

/// Exclusive use of the open transaction by one statement. Dropping this value without calling `end`
/// rolls the transaction back, which is what happens when a statement is cancelled.
struct ActiveStatement<'a, DB: Database> {
    open: sqlx::Transaction<'static, DB>,
    state: MutexGuard<'a, State<DB>>,
    is_abandoned: &'a AtomicBool,
}

impl<DB: Database> ActiveStatement<'_, DB> {
    /// Records the statement's result and releases the lock. The transaction stays open only if the
    /// statement succeeded and no rollback was requested while it ran.
    fn end<R>(mut self, result: sqlx::Result<R>) -> sqlx::Result<R> {
        *self.state = match &result {
            Err(error) => State::Ended(EndReason::of(error)),
            Ok(_) if self.is_abandoned.load(SeqCst) => State::Ended(EndReason::Other),
            Ok(_) => State::Open(self.open),
        };
        result
    }
}

impl<DB: Database> Transaction<DB> {
    /// Creates a transaction that takes a connection from `pool` when its first statement runs.
    pub fn new(pool: &Pool<DB>) -> Self {
        Self {
            pool: pool.clone(),
            state: Mutex::new(State::NotBegun),
            is_abandoned: AtomicBool::new(false),
            poll_count: AtomicUsize::new(0),
            statement_waker: AtomicWaker::new(),
        }
    }

    /// Runs one statement in the transaction, and returns all its rows.
    pub async fn run<'q>(&self, statement: impl Execute<'q, DB> + 'q) -> Result<Vec<DB::Row>>
    where
        for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
    {
        Ok(self.fetch_all(statement).await?)
    }

    /// Commits the transaction if `commit` is true. Otherwise starts a rollback, and does not wait for it.
    pub async fn finish(&self, commit: bool) -> Result<()> {
        if !commit {
            self.abandon();
            return Ok(());
        }
        // The lock is released before the commit, so a later statement fails without waiting for the commit.
        let taken = self.take_state(&mut *self.lock_state().await?);
        match taken {
            State::NotBegun => Ok(()),
            State::Open(open) => Ok(open.commit().await?),
            State::Ended(reason) => Err(reason.to_error())
                .context("nothing was stored, since a statement failed or was cancelled"),
        }
    }

    /// Rolls the transaction back. If a statement is running, the rollback happens when that statement ends.
    fn abandon(&self) {
        self.is_abandoned.store(true, SeqCst);
        if let Ok(mut state) = self.state.try_lock() {
            *state = State::Ended(EndReason::Other);
        }
    }

    /// Awaits `work`, which is part of the running statement, and counts each poll so that waiting statements
    /// can tell that the running statement is still being polled.
    async fn track_polls<R>(&self, work: impl Future<Output = R>) -> R {
        let mut work = pin!(work);
        let poll = poll_fn(|cx| {
            self.poll_count.fetch_add(1, SeqCst);
            self.statement_waker.register(cx.waker());
            work.as_mut().poll(cx)
        });
        poll.await
    }

    /// Locks the transaction's state, waiting for the running statement however slow that statement is.
    ///
    /// Returns an error and rolls back if nothing polls the running statement for the pool's `acquire_timeout`.
    /// That prevents a deadlock when a caller starts a statement while it holds an unfinished row stream.
    async fn lock_state(&self) -> sqlx::Result<MutexGuard<'_, State<DB>>> {
        if let Ok(state) = self.state.try_lock() {
            return Ok(state);
        }
        let mut lock = pin!(self.state.lock());
        loop {
            // Wake the running statement. If its caller is still awaiting it, it will be polled and counted.
            let polls_before = self.poll_count.load(SeqCst);
            self.statement_waker.wake();
            if let Ok(state) = timeout(self.pool.options().get_acquire_timeout(), &mut lock).await {
                return Ok(state);
            }
            if self.poll_count.load(SeqCst) == polls_before {
                break;
            }
        }
        self.abandon();
        Err(invalid_use("an earlier statement is unfinished; read its stream to the end first"))
    }

    /// Moves the state out of the lock and leaves `Ended` behind, so that the transaction stays ended if the
    /// caller is cancelled. Returns `Ended` if a rollback has been requested.
    fn take_state(&self, state: &mut State<DB>) -> State<DB> {
        let taken = match *state {
            State::Ended(reason) => State::Ended(reason),
            _ => mem::replace(state, State::Ended(EndReason::Other)),
        };
        if self.is_abandoned.load(SeqCst) { State::Ended(EndReason::Other) } else { taken }
    }

    /// Waits for exclusive use of the transaction, and begins the transaction if this is its first statement.
    async fn begin_statement(&self) -> sqlx::Result<ActiveStatement<'_, DB>> {
        let mut state = self.lock_state().await?;
        let open = match self.take_state(&mut state) {
            State::NotBegun => self.track_polls(self.begin()).await,
            State::Open(open) => Ok(open),
            State::Ended(reason) => Err(reason.to_error()),
        };
        match open {
            Ok(open) => Ok(ActiveStatement { open, state, is_abandoned: &self.is_abandoned }),
            Err(error) => {
                *state = State::Ended(EndReason::of(&error));
                Err(error)
            }
        }
    }

    /// Takes a connection from the pool and sends `BEGIN`.
    ///
    /// sqlx 0.9.1 rolls back a `BEGIN` that is cancelled. With sqlx 0.8, wrap the pool calls in `tokio::spawn`.
    async fn begin(&self) -> sqlx::Result<sqlx::Transaction<'static, DB>> {
        // If an SQLite transaction reads and then writes while another is writing, it fails at once. With
        // `BEGIN IMMEDIATE` it waits for the other writer instead, so a retry uses that form.
        let is_retry = IS_RETRY.try_with(|&is_retry| is_retry).unwrap_or(false);
        if is_retry && self.is_sqlite() {
            self.pool.begin_with("BEGIN IMMEDIATE").await
        } else {
            self.pool.begin().await
        }
    }

    fn is_sqlite(&self) -> bool {
        let options = self.pool.connect_options();
        match (&*options as &dyn any::Any).downcast_ref::<AnyConnectOptions>() {
            // An `AnyPool` chooses its driver at run time, from the URL.
            Some(any_options) => any_options.database_url.scheme() == "sqlite",
            None => DB::NAME == "SQLite",
        }
    }
}

fn invalid_use(message: &str) -> sqlx::Error {
    sqlx::Error::InvalidArgument(message.into())
}

impl<'t, DB: Database> Executor<'t> for &'t Transaction<DB>
where
    for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
{
    type Database = DB;

    fn fetch_many<'e, 'q: 'e, E: 'q + Execute<'q, DB>>(
        self,
        query: E,
    ) -> BoxStream<'e, sqlx::Result<Either<DB::QueryResult, DB::Row>>>
    where
        't: 'e,
    {
        Box::pin(async_stream::stream! {
            let result = match self.begin_statement().await {
                Err(error) => Err(error),
                Ok(mut statement) => {
                    let mut items = statement.open.fetch_many(query);
                    let result = loop {
                        match self.track_polls(items.try_next()).await {
                            Ok(Some(item)) => yield Ok(item),
                            Ok(None) => break Ok(()),
                            Err(error) => break Err(error),
                        }
                    };
                    drop(items);
                    statement.end(result)
                }
            };
            // Yield the error only after `end`, so that the rollback starts even if the caller keeps the stream.
            if let Err(error) = result {
                yield Err(error);
            }
        })
    }

    /// Returns the first row, but reads all the rows, because a statement can still fail after its first row.
    fn fetch_optional<'e, 'q: 'e, E: 'q + Execute<'q, DB>>(
        self,
        query: E,
    ) -> BoxFuture<'e, sqlx::Result<Option<DB::Row>>>
    where
        't: 'e,
    {
        Box::pin(self.fetch(query).try_fold(None, async |first, row| Ok(first.or(Some(row)))))
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [DB::TypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<DB::Statement>>
    where
        't: 'e,
    {
        Box::pin(async move {
            let mut statement = self.begin_statement().await?;
            let prepared = self.track_polls(statement.open.prepare_with(sql, parameters)).await;
            statement.end(prepared)
        })
    }

    // Delete this method if you have turned off sqlx's default feature `macros`.
    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<DB>>>
    where
        't: 'e,
    {
        Box::pin(async move {
            let mut statement = self.begin_statement().await?;
            let described = self.track_polls(statement.open.describe(sql)).await;
            statement.end(described)
        })
    }
}

impl<DB: Database> fmt::Debug for Transaction<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

tokio::task_local! {
    /// Whether [`retry`] is running its second or a later attempt on this task.
    static IS_RETRY: bool;
}

/// Calls `work`, and calls it again whenever it fails because of a conflict with another transaction.
/// Gives up once at least five attempts have been made and ten seconds have passed.
///
/// Each call of `work` must use a new transaction.
pub async fn retry<R, F: Future<Output = Result<R>>>(mut work: impl FnMut() -> F) -> Result<R> {
    let start = Instant::now();
    let mut attempts = 0;
    loop {
        attempts += 1;
        match IS_RETRY.scope(attempts > 1, work()).await {
            Ok(value) => return Ok(value),
            Err(error) => {
                let may_retry = attempts < 5 || start.elapsed() < Duration::from_secs(10);
                if !may_retry || !is_conflict(error.as_ref()) {
                    return Err(error);
                }
            }
        }
        // Pause for a random time, because transactions that pause equally long would conflict again.
        // The longest pause doubles with each attempt, from 2 ms to 256 ms.
        let longest_micros = 1000 << attempts.min(8);
        let random = RandomState::new().hash_one(());
        sleep(Duration::from_micros(random % longest_micros)).await;
    }
}

/// Returns whether `error` means that a transaction conflicted with another transaction. After such an
/// error nothing has been stored, so the work is safe to retry.
pub fn is_conflict(error: &(dyn Error + 'static)) -> bool {
    // PostgreSQL's codes for a serialization failure and a deadlock.
    const POSTGRES: [&str; 2] = ["40001", "40P01"];
    // `SQLITE_BUSY` and `SQLITE_LOCKED`, each with its extended codes.
    const SQLITE: [&str; 7] = ["5", "261", "517", "773", "6", "262", "518"];
    match sqlx_cause(error) {
        Some(sqlx::Error::Database(cause)) => {
            cause.code().is_some_and(|code| POSTGRES.contains(&&*code) || SQLITE.contains(&&*code))
        }
        Some(sqlx::Error::InvalidArgument(message)) => message == CONFLICT_MESSAGE,
        _ => false,
    }
}

/// Finds the sqlx error in the chain of causes of `error`. The whole chain is searched because the error
/// of a failed commit is wrapped in a `container::Error`.
pub fn sqlx_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a sqlx::Error> {
    anyhow::Chain::new(error).find_map(|cause| cause.downcast_ref())
}
