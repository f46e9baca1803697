//! The async runtime that a job began in, if it is one that this crate can spawn on.

#[cfg(not(feature = "tokio"))]
pub(super) use none::Runtime;
#[cfg(feature = "tokio")]
pub(super) use with_tokio::Runtime;

#[cfg(feature = "tokio")]
mod with_tokio {
    use tokio::runtime::Handle;

    pub struct Runtime(Option<Handle>);

    impl Runtime {
        pub fn current() -> Self {
            Self(Handle::try_current().ok())
        }

        pub fn is_inside_any() -> bool {
            Handle::try_current().is_ok()
        }

        pub fn exists(&self) -> bool {
            self.0.is_some()
        }

        pub fn is_current(&self) -> bool {
            let own = self.0.as_ref().map(Handle::id);
            Handle::try_current().is_ok_and(|current| Some(current.id()) == own)
        }

        /// Polls a job in this runtime's context, since the job may need its timers. A runtime that has
        /// dropped the job's driver is used only if the caller has none.
        pub fn around<R>(&self, is_alive: bool, poll: impl FnOnce() -> R) -> R {
            let is_entered = match Handle::try_current() {
                Ok(_) => is_alive && !self.is_current(),
                // Entering panics once the thread has begun to end.
                Err(error) => !error.is_thread_local_destroyed(),
            };
            let _entered = self.0.as_ref().filter(|_| is_entered).map(Handle::enter);
            poll()
        }

        pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
            self.0.as_ref().map(|runtime| runtime.spawn(task));
        }
    }
}

#[cfg(not(feature = "tokio"))]
mod none {
    pub struct Runtime;

    impl Runtime {
        pub fn current() -> Self {
            Self
        }

        pub fn is_inside_any() -> bool {
            false
        }

        pub fn exists(&self) -> bool {
            false
        }

        pub fn is_current(&self) -> bool {
            false
        }

        pub fn around<R>(&self, _is_alive: bool, poll: impl FnOnce() -> R) -> R {
            poll()
        }

        pub fn spawn(&self, _task: impl Future<Output = ()>) {}
    }
}
