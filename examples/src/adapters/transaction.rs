//! One database transaction for each scope. This file is meant to be copied; `docs/databases.md` gives
//! the reason for each rule.

use std::error::Error;
use std::mem;
use std::time::Duration;

use anyhow::{Result, bail};
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::query::Query;
use sqlx::{Any, AnyPool};
use tokio::sync::Mutex;

/// Begins at its first statement, so that a request holds no connection before it needs one.
pub struct Transaction {
    pool: AnyPool,
    state: Mutex<State>,
}

enum State {
    NotBegun,
    /// Dropping it rolls back, in the background.
    Open(sqlx::Transaction<'static, Any>),
    Ended,
}

impl Transaction {
    /// Takes nothing from the pool yet.
    pub fn new(pool: &AnyPool) -> Self {
        Self { pool: pool.clone(), state: Mutex::new(State::NotBegun) }
    }

    /// Runs one statement. If that fails or is cancelled, the transaction has ended.
    pub async fn run(&self, statement: Query<'_, Any, AnyArguments>) -> Result<Vec<AnyRow>> {
        let mut state = self.state.lock().await;
        let mut open = match mem::replace(&mut *state, State::Ended) {
            // sqlx 0.9.1 rolls back a `BEGIN` that is cancelled. With 0.8, spawn this call.
            State::NotBegun => self.pool.begin().await?,
            State::Open(open) => open,
            State::Ended => bail!("the transaction has ended"),
        };
        let rows = statement.fetch_all(&mut *open).await?;
        *state = State::Open(open);
        Ok(rows)
    }

    /// Commits, or else rolls back without waiting for the database.
    pub async fn finish(&self, commit: bool) -> Result<()> {
        if !commit {
            // A spawned task may be in mid-statement. The rollback then comes when that lets go.
            if let Ok(mut state) = self.state.try_lock() {
                *state = State::Ended;
            }
            return Ok(());
        }
        let state = mem::replace(&mut *self.state.lock().await, State::Ended);
        match state {
            State::NotBegun => Ok(()),
            State::Open(open) => Ok(open.commit().await?),
            State::Ended => bail!("nothing was stored, since a statement failed or was cancelled"),
        }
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

/// Whether it is a serialization failure or a deadlock, after which nothing has been stored.
pub fn is_conflict(error: &(dyn Error + 'static)) -> bool {
    let code = sqlx_cause(error).and_then(|cause| cause.as_database_error()?.code());
    matches!(code.as_deref(), Some("40001" | "40P01"))
}

/// Looks through all the causes, since a failed commit arrives inside a `container::Error`.
pub fn sqlx_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a sqlx::Error> {
    anyhow::Chain::new(error).find_map(|cause| cause.downcast_ref())
}
