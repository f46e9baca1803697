//! One database transaction for each scope. This file is meant to be copied; `docs/databases.md` gives
//! the reason for each rule. It needs the crates anyhow, async-stream, futures-util, sqlx and tokio.

use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{fmt, mem};

use anyhow::{Result, bail};
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use sqlx::{Any, Database, Describe, Either, Execute, Executor, Pool, SqlStr};
use tokio::sync::{Mutex, MutexGuard};

/// An sqlx [`Executor`] by reference, as in `query_as(..).fetch_one(&*transaction)`.
///
/// It begins at its first statement, so that a request holds no connection before it needs one. If a
/// statement fails or is cancelled, or its stream is dropped before the end, the transaction has ended.
pub struct Transaction<DB: Database = Any> {
    pool: Pool<DB>,
    state: Mutex<State<DB>>,
    /// Ends the transaction while a statement holds the lock on `state`.
    is_abandoned: AtomicBool,
}

enum State<DB: Database> {
    NotBegun,
    /// Dropping an open transaction rolls it back, in the background.
    Open(sqlx::Transaction<'static, DB>),
    Ended,
}

/// The open transaction, while one statement uses it. Dropping this without `succeeded` rolls back.
struct InUse<'a, DB: Database> {
    open: sqlx::Transaction<'static, DB>,
    state: MutexGuard<'a, State<DB>>,
    is_abandoned: &'a AtomicBool,
}

impl<DB: Database> InUse<'_, DB> {
    fn succeeded(mut self) {
        if !self.is_abandoned.load(SeqCst) {
            *self.state = State::Open(self.open);
        }
    }
}

impl<DB: Database> Transaction<DB> {
    /// Takes nothing from the pool yet.
    pub fn new(pool: &Pool<DB>) -> Self {
        Self { pool: pool.clone(), state: Mutex::new(State::NotBegun), is_abandoned: false.into() }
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
        match self.take_state().await?.0 {
            State::NotBegun => Ok(()),
            State::Open(open) => Ok(open.commit().await?),
            State::Ended => bail!("nothing was stored, since a statement failed or was cancelled"),
        }
    }

    /// Rolls back now, or when the statement in progress ends.
    fn abandon(&self) {
        self.is_abandoned.store(true, SeqCst);
        if let Ok(mut state) = self.state.try_lock() {
            *state = State::Ended;
        }
    }

    /// Waits for the statement in progress, and leaves `Ended` in place of the state. The wait has the
    /// pool's limit, since the caller itself may be holding a stream of rows that it has not finished.
    async fn take_state(&self) -> sqlx::Result<(State<DB>, MutexGuard<'_, State<DB>>)> {
        let limit = self.pool.options().get_acquire_timeout();
        let Ok(mut state) = tokio::time::timeout(limit, self.state.lock()).await else {
            self.abandon();
            return Err(misuse(
                "an earlier statement is unfinished; read its stream to the end first",
            ));
        };
        let taken = mem::replace(&mut *state, State::Ended);
        Ok((if self.is_abandoned.load(SeqCst) { State::Ended } else { taken }, state))
    }

    async fn begin_statement(&self) -> sqlx::Result<InUse<'_, DB>> {
        let (taken, state) = self.take_state().await?;
        let open = match taken {
            // sqlx 0.9.1 rolls back a `BEGIN` that is cancelled. With 0.8, spawn this call.
            State::NotBegun => self.pool.begin().await?,
            State::Open(open) => open,
            State::Ended => return Err(misuse("the transaction has ended")),
        };
        Ok(InUse { open, state, is_abandoned: &self.is_abandoned })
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
            let failure = match self.begin_statement().await {
                Err(error) => error,
                Ok(mut in_use) => {
                    let mut steps = in_use.open.fetch_many(query);
                    loop {
                        match steps.try_next().await {
                            Ok(Some(step)) => yield Ok(step),
                            Ok(None) => {
                                drop(steps);
                                return in_use.succeeded();
                            }
                            Err(error) => break error,
                        }
                    }
                }
            };
            // The transaction has been dropped by now, even if the caller keeps the stream.
            yield Err(failure);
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
            in_use.open.prepare_with(sql, parameters).await.inspect(|_| in_use.succeeded())
        })
    }

    // Delete this method if you have turned off sqlx's default feature `macros`.
    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<DB>>>
    where
        't: 'e,
    {
        Box::pin(async move {
            let mut in_use = self.begin_statement().await?;
            in_use.open.describe(sql).await.inspect(|_| in_use.succeeded())
        })
    }
}

impl<DB: Database> fmt::Debug for Transaction<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

/// Runs a whole unit of work again, a few times, while it loses to concurrent transactions.
pub async fn retry<R, F: Future<Output = Result<R>>>(mut unit: impl FnMut() -> F) -> Result<R> {
    for pause in [1, 5, 25, 125].map(Duration::from_millis) {
        match unit().await {
            Err(error) if is_conflict(error.as_ref()) => tokio::time::sleep(pause).await,
            result => return result,
        }
    }
    unit().await
}

/// Whether the transaction lost to another one, after which nothing has been stored.
pub fn is_conflict(error: &(dyn Error + 'static)) -> bool {
    // A serialization failure, and a deadlock.
    const POSTGRES: [&str; 2] = ["40001", "40P01"];
    // `SQLITE_BUSY` and `SQLITE_LOCKED`, each with its extended codes.
    const SQLITE: [&str; 7] = ["5", "261", "517", "773", "6", "262", "518"];
    let code = sqlx_cause(error).and_then(|cause| cause.as_database_error()?.code());
    code.is_some_and(|code| POSTGRES.contains(&&*code) || SQLITE.contains(&&*code))
}

/// Looks through all the causes, since a failed commit arrives inside a `container::Error`.
pub fn sqlx_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a sqlx::Error> {
    anyhow::Chain::new(error).find_map(|cause| cause.downcast_ref())
}
