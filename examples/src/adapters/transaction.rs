//! One database transaction for each scope. This file is meant to be copied; `docs/databases.md` gives
//! the reason for each rule. It needs the crates anyhow, async-stream, futures-util, sqlx and tokio,
//! the last with its features `rt`, `sync` and `time`.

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

/// An sqlx [`Executor`] by reference, as in `query_as(..).fetch_one(&*transaction)`.
///
/// It begins at its first statement, so that a request holds no connection before it needs one. If a
/// statement fails or is cancelled, or its stream is dropped before the end, the transaction has ended.
pub struct Transaction<DB: Database = Any> {
    pool: Pool<DB>,
    state: Mutex<State<DB>>,
    /// Ends the transaction while a statement holds the lock on `state`.
    is_abandoned: AtomicBool,
    /// How often the statements that have held the lock were polled, and the way to ask for one more poll.
    polls: AtomicUsize,
    holder: AtomicWaker,
}

enum State<DB: Database> {
    NotBegun,
    /// Dropping an open transaction rolls it back, in the background.
    Open(sqlx::Transaction<'static, DB>),
    Ended(Cause),
}

/// Why a transaction has ended. Later statements report it, since the caller may see only their error.
#[derive(Clone, Copy)]
enum Cause {
    Conflict,
    PoolTimedOut,
    Other,
}

const LOST_CONFLICT: &str = "the transaction has ended, since it lost to another one";

impl Cause {
    fn of(error: &sqlx::Error) -> Self {
        match error {
            sqlx::Error::PoolTimedOut => Self::PoolTimedOut,
            _ if is_conflict(error) => Self::Conflict,
            _ => Self::Other,
        }
    }

    fn error(self) -> sqlx::Error {
        match self {
            Self::Conflict => misuse(LOST_CONFLICT),
            Self::PoolTimedOut => sqlx::Error::PoolTimedOut,
            Self::Other => misuse("the transaction has ended"),
        }
    }
}

/// The open transaction, while one statement uses it. Dropping this without `end` rolls back.
struct InUse<'a, DB: Database> {
    open: sqlx::Transaction<'static, DB>,
    state: MutexGuard<'a, State<DB>>,
    is_abandoned: &'a AtomicBool,
}

impl<DB: Database> InUse<'_, DB> {
    fn end<R>(mut self, result: sqlx::Result<R>) -> sqlx::Result<R> {
        *self.state = match &result {
            Err(error) => State::Ended(Cause::of(error)),
            Ok(_) if self.is_abandoned.load(SeqCst) => State::Ended(Cause::Other),
            Ok(_) => State::Open(self.open),
        };
        result
    }
}

impl<DB: Database> Transaction<DB> {
    /// Takes nothing from the pool yet.
    pub fn new(pool: &Pool<DB>) -> Self {
        Self {
            pool: pool.clone(),
            state: Mutex::new(State::NotBegun),
            is_abandoned: AtomicBool::new(false),
            polls: AtomicUsize::new(0),
            holder: AtomicWaker::new(),
        }
    }

    /// Runs one statement, and gives all its rows.
    pub async fn run<'q>(&self, statement: impl Execute<'q, DB> + 'q) -> Result<Vec<DB::Row>>
    where
        for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
    {
        Ok(self.fetch_all(statement).await?)
    }

    /// Commits, or else rolls back without waiting for the database.
    pub async fn finish(&self, commit: bool) -> Result<()> {
        if !commit {
            self.abandon();
            return Ok(());
        }
        let taken = self.take_state().await?.0;
        match taken {
            State::NotBegun => Ok(()),
            State::Open(open) => Ok(open.commit().await?),
            State::Ended(cause) => Err(cause.error())
                .context("nothing was stored, since a statement failed or was cancelled"),
        }
    }

    /// Rolls back now, or when the statement in progress ends.
    fn abandon(&self) {
        self.is_abandoned.store(true, SeqCst);
        if let Ok(mut state) = self.state.try_lock() {
            *state = State::Ended(Cause::Other);
        }
    }

    /// Awaits one step of the statement that holds the lock, and shows the others that it is being polled.
    async fn step<R>(&self, work: impl Future<Output = R>) -> R {
        let mut work = pin!(work);
        let poll = poll_fn(|cx| {
            self.polls.fetch_add(1, SeqCst);
            self.holder.register(cx.waker());
            work.as_mut().poll(cx)
        });
        poll.await
    }

    /// Waits for the statement in progress, however slow it is. But its caller may have stopped polling it, and
    /// may be the very code that is waiting here. So the statement is woken, and has the pool's limit to respond.
    async fn lock(&self) -> sqlx::Result<MutexGuard<'_, State<DB>>> {
        if let Ok(state) = self.state.try_lock() {
            return Ok(state);
        }
        let mut lock = pin!(self.state.lock());
        loop {
            let polls = self.polls.load(SeqCst);
            self.holder.wake();
            match timeout(self.pool.options().get_acquire_timeout(), &mut lock).await {
                Ok(state) => return Ok(state),
                Err(_) if self.polls.load(SeqCst) != polls => {}
                Err(_) => break,
            }
        }
        self.abandon();
        Err(misuse("an earlier statement is unfinished; read its stream to the end first"))
    }

    /// Leaves `Ended` in place of the state.
    async fn take_state(&self) -> sqlx::Result<(State<DB>, MutexGuard<'_, State<DB>>)> {
        let mut state = self.lock().await?;
        let taken = match *state {
            State::Ended(cause) => State::Ended(cause),
            _ => mem::replace(&mut *state, State::Ended(Cause::Other)),
        };
        Ok((if self.is_abandoned.load(SeqCst) { State::Ended(Cause::Other) } else { taken }, state))
    }

    async fn begin_statement(&self) -> sqlx::Result<InUse<'_, DB>> {
        let (taken, mut state) = self.take_state().await?;
        let open = match taken {
            State::NotBegun => self.step(self.begin()).await,
            State::Open(open) => Ok(open),
            State::Ended(cause) => Err(cause.error()),
        };
        let open = open.inspect_err(|error| *state = State::Ended(Cause::of(error)))?;
        Ok(InUse { open, state, is_abandoned: &self.is_abandoned })
    }

    // sqlx 0.9.1 rolls back a `BEGIN` that is cancelled. With 0.8, spawn these calls.
    async fn begin(&self) -> sqlx::Result<sqlx::Transaction<'static, DB>> {
        // SQLite refuses at once to turn a reader into a second writer, but lets a writer wait for its turn.
        match IS_RETRY.try_with(|&it| it) == Ok(true) && self.is_sqlite() {
            true => self.pool.begin_with("BEGIN IMMEDIATE").await,
            false => self.pool.begin().await,
        }
    }

    fn is_sqlite(&self) -> bool {
        let options = self.pool.connect_options();
        let of_any_pool = (&*options as &dyn any::Any).downcast_ref::<AnyConnectOptions>();
        of_any_pool.map_or(DB::NAME == "SQLite", |it| it.database_url.scheme() == "sqlite")
    }
}

fn misuse(message: &str) -> sqlx::Error {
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
                Ok(mut in_use) => {
                    let mut steps = in_use.open.fetch_many(query);
                    let result = loop {
                        match self.step(steps.try_next()).await {
                            Ok(Some(step)) => yield Ok(step),
                            last => break last.map(drop),
                        }
                    };
                    drop(steps);
                    in_use.end(result)
                }
            };
            // The transaction has been dropped by now, even if the caller keeps the stream.
            if let Err(error) = result {
                yield Err(error);
            }
        })
    }

    /// Reads past the first row, since a statement can still fail after it.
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
            let mut in_use = self.begin_statement().await?;
            let prepared = self.step(in_use.open.prepare_with(sql, parameters)).await;
            in_use.end(prepared)
        })
    }

    // Delete this method if you have turned off sqlx's default feature `macros`.
    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<DB>>>
    where
        't: 'e,
    {
        Box::pin(async move {
            let mut in_use = self.begin_statement().await?;
            let described = self.step(in_use.open.describe(sql)).await;
            in_use.end(described)
        })
    }
}

impl<DB: Database> fmt::Debug for Transaction<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

tokio::task_local!(static IS_RETRY: bool);

/// Runs a whole unit of work again while it loses to concurrent transactions: for ten seconds, and at least
/// five times.
pub async fn retry<R, F: Future<Output = Result<R>>>(mut unit: impl FnMut() -> F) -> Result<R> {
    let (start, mut attempts) = (Instant::now(), 0);
    loop {
        attempts += 1;
        let may_retry = || attempts < 5 || start.elapsed() < Duration::from_secs(10);
        match IS_RETRY.scope(attempts > 1, unit()).await {
            Err(error) if is_conflict(error.as_ref()) && may_retry() => {}
            result => return result,
        }
        // Up to 2 ms at first, and up to 256 ms later. Units that paused alike would collide again.
        let longest_micros = 1000 << attempts.min(8);
        sleep(Duration::from_micros(RandomState::new().hash_one(()) % longest_micros)).await;
    }
}

/// Whether the transaction lost to another one, after which nothing has been stored.
pub fn is_conflict(error: &(dyn Error + 'static)) -> bool {
    // A serialization failure, and a deadlock.
    const POSTGRES: [&str; 2] = ["40001", "40P01"];
    // `SQLITE_BUSY` and `SQLITE_LOCKED`, each with its extended codes.
    const SQLITE: [&str; 7] = ["5", "261", "517", "773", "6", "262", "518"];
    match sqlx_cause(error) {
        Some(sqlx::Error::Database(cause)) => {
            cause.code().is_some_and(|code| POSTGRES.contains(&&*code) || SQLITE.contains(&&*code))
        }
        Some(sqlx::Error::InvalidArgument(message)) => message == LOST_CONFLICT,
        _ => false,
    }
}

/// Looks through all the causes, since a failed commit arrives inside a `container::Error`.
pub fn sqlx_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a sqlx::Error> {
    anyhow::Chain::new(error).find_map(|cause| cause.downcast_ref())
}
