//! Handles: dependencies that resolve later. They hold their container or scope weakly, and each
//! can also be made by hand, for a unit test.

mod anchor;
mod factory;
mod forms;
mod lazy;
mod named;

pub use factory::Factory;
pub use forms::Handle;
pub(crate) use forms::handle;
pub use lazy::Lazy;
pub use named::Named;

use std::any::TypeId;
use std::sync::Arc;

use crate::engine::Argument;
use crate::error::Result;
use crate::trail::{self, ServiceId, faults};

/// The closure of a handle that was made by hand.
type Closure<T, A> = Arc<dyn Fn(A) -> anyhow::Result<Arc<T>> + Send + Sync>;

/// Runs such a closure under the same guards as a constructor.
fn run<T: ?Sized>(
    id: ServiceId,
    closure: impl FnOnce() -> anyhow::Result<Arc<T>>,
) -> Result<Arc<T>> {
    let _step = trail::enter(id)?;
    closure().map_err(|cause| faults::failed(id, cause))
}

/// `()` stands for no argument.
#[inline]
fn as_argument<A: Send + 'static>(slot: &mut Option<A>) -> Argument<'_> {
    (TypeId::of::<A>() != TypeId::of::<()>()).then_some(slot)
}
