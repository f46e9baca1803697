//! Defines `Runtime`, which remembers the async runtime in which a background job was spawned. The
//! job can then use that runtime, whichever thread polls the job.
//!
//! Only tokio is supported. Without the `tokio` feature, [`Runtime`] has the same methods, and
//! behaves as if no code ever ran inside a runtime.

#[cfg(feature = "tokio")]
pub(super) use with_tokio::Runtime;
#[cfg(not(feature = "tokio"))]
pub(super) use without_tokio::Runtime;

/// The implementation of `Runtime` for builds with the `tokio` feature.
#[cfg(feature = "tokio")]
mod with_tokio {
    use tokio::runtime::Handle;

    /// The tokio runtime in which a background job was spawned, or `None` if the job was spawned
    /// outside any runtime.
    pub struct Runtime(Option<Handle>);

    impl Runtime {
        /// Captures the tokio runtime that the calling thread is in, if there is one.
        pub fn current() -> Self {
            Self(Handle::try_current().ok())
        }

        /// Returns whether the calling thread is inside any tokio runtime.
        pub fn is_inside_any() -> bool {
            Handle::try_current().is_ok()
        }

        /// Returns whether this value refers to a tokio runtime. The runtime may have shut down
        /// since this value was created.
        pub fn exists(&self) -> bool {
            self.0.is_some()
        }

        /// Returns whether the calling thread is inside the tokio runtime that this value refers
        /// to.
        pub fn is_current(&self) -> bool {
            let Some(own) = &self.0 else { return false };
            Handle::try_current().is_ok_and(|current| current.id() == own.id())
        }

        /// Calls `poll` inside the tokio runtime in which a background job was spawned, and returns
        /// the result. The job can then use that runtime's timers, whichever thread polls the job.
        ///
        /// Pass `false` for `is_running` if that runtime has shut down. `poll` then runs in the
        /// calling thread's current runtime, if there is one.
        pub fn in_context<R>(&self, is_running: bool, poll: impl FnOnce() -> R) -> R {
            // `is_running` is false once the runtime has dropped the task that polls the job. A
            // caller outside any runtime has no alternative, so it enters the job's runtime even
            // then.
            let should_enter = match Handle::try_current() {
                Ok(_) => is_running && !self.is_current(),
                // Entering a runtime panics once the thread has begun to destroy its thread-locals.
                Err(error) => !error.is_thread_local_destroyed(),
            };
            let _enter_guard = match &self.0 {
                Some(handle) if should_enter => Some(handle.enter()),
                _ => None,
            };
            poll()
        }

        /// Spawns `task` on the tokio runtime that this value refers to. If there is no runtime,
        /// `task` is dropped.
        pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
            if let Some(handle) = &self.0 {
                handle.spawn(task);
            }
        }
    }
}

/// The implementation of `Runtime` for builds without the `tokio` feature.
#[cfg(not(feature = "tokio"))]
mod without_tokio {
    /// A placeholder for an async runtime, in builds without the `tokio` feature. It always reports
    /// that there is no runtime, so the container's callers poll all background jobs.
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

        pub fn in_context<R>(&self, _is_running: bool, poll: impl FnOnce() -> R) -> R {
            poll()
        }

        pub fn spawn(&self, _task: impl Future<Output = ()>) {}
    }
}
