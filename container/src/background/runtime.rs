//! The async runtime that a job began in, if it is one that this crate can spawn on.

#[cfg(not(feature = "tokio"))]
pub(super) use none::Runtime;
#[cfg(feature = "tokio")]
pub(super) use with_tokio::Runtime;

use super::Attendance;
use crate::stop::Stop;

#[cfg(feature = "tokio")]
mod with_tokio {
    use tokio::runtime::Handle;

    use super::{Attendance, Stop};
    use crate::background::Interest;

    #[derive(Clone)]
    pub struct Runtime(Option<Handle>);

    /// It counts from before it is spawned, so that no bystander is woken meanwhile.
    struct Driver(Attendance);

    impl Drop for Driver {
        fn drop(&mut self) {
            self.0.0.state.lock().waiters.drivers -= 1;
            self.0.0.call_for_polling();
        }
    }

    impl Runtime {
        pub fn current() -> Self {
            Self(Handle::try_current().ok())
        }

        pub fn is_current() -> bool {
            Handle::try_current().is_ok()
        }

        /// A job may need its runtime's timers, though it is polled from outside.
        pub fn around<R>(&self, poll: impl FnOnce() -> R) -> R {
            let _entered = self.0.as_ref().filter(|_| !Self::is_current()).map(Handle::enter);
            poll()
        }

        /// Calls `start`, and has jobs polled until `ended`.
        pub(in crate::background) fn spawn_driver(
            &self,
            attendance: Attendance,
            ended: &Stop,
            start: impl FnOnce(),
        ) {
            let Some(runtime) = &self.0 else { return start() };
            attendance.0.state.lock().waiters.drivers += 1;
            let (driver, ended) = (Driver(attendance), ended.requested());
            start();
            runtime.spawn(async move {
                let driver = driver;
                driver.0.0.attend(Interest::Driver, ended).await;
            });
        }
    }
}

#[cfg(not(feature = "tokio"))]
mod none {
    use super::{Attendance, Stop};

    #[derive(Clone)]
    pub struct Runtime;

    impl Runtime {
        pub fn current() -> Self {
            Self
        }

        pub fn is_current() -> bool {
            false
        }

        pub fn around<R>(&self, poll: impl FnOnce() -> R) -> R {
            poll()
        }

        pub(in crate::background) fn spawn_driver(
            &self,
            _attendance: Attendance,
            _: &Stop,
            start: impl FnOnce(),
        ) {
            start();
        }
    }
}
