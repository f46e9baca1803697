//! Interceptors and stubs, for traits marked [`#[proxy]`](macro@crate::proxy). Needs the feature
//! `proxy`.
//!
//! ```
//! use container::Container;
//! use container::proxy::Traced;
//! use std::sync::Arc;
//!
//! #[container::proxy]
//! trait Prices: Send + Sync {
//!     fn cents(&self, item: &str) -> anyhow::Result<u32>;
//! }
//!
//! struct FlatRate;
//!
//! impl Prices for FlatRate {
//!     fn cents(&self, _item: &str) -> anyhow::Result<u32> {
//!         Ok(100)
//!     }
//! }
//!
//! let mut services = Container::builder();
//! services.instance::<dyn Prices>(Arc::new(FlatRate));
//! services.register_type::<Traced>();
//! services.intercept::<dyn Prices, Traced>();
//!
//! let app = services.build()?;
//! let prices = app.resolve::<dyn Prices>()?;
//! assert_eq!(prices.cents("tea")?, 100);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod call;
mod error_readers;
mod error_ref;
mod intercepted;
mod invocation;
mod limitations;
mod probes;
mod stub;
mod traced;

pub use call::{AsyncCall, Call, Interceptor, Method, Refuser, Reply};
pub use error_ref::ErrorRef;
pub use intercepted::Interceptable;
pub use stub::{Stub, Stubbable};
pub use traced::Traced;

/// What the code that `#[proxy]` generates refers to. Not public API.
#[doc(hidden)]
pub mod generated {
    pub use super::error_readers::*;
    pub use super::intercepted::{FromProxy, Intercepted};
    pub use super::invocation::{MethodInfo, forwarded, intercept, intercept_async};
    pub use super::limitations::Limitations;
    pub use super::probes::*;
    pub use super::stub::{FromStub, KnownStubs, expect_proxy};
}
