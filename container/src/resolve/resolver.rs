use std::fmt;
use std::sync::Arc;

use super::lookup::{Lookup, lookup_methods};
use crate::engine::{Context, PerResolve, Root};
use crate::trail::{self, ServiceId};

/// What a [delegate](crate::Builder::delegate) resolves its dependencies through. It continues the
/// resolve that called the delegate, in the same scope.
///
/// ```
/// use container::Container;
/// use std::{fmt::Display, sync::Arc};
///
/// let mut services = Container::builder();
/// services.instance(Arc::new(8080_u16));
/// services.delegate::<dyn Display + Send + Sync>(|it| {
///     Ok(Arc::new(format!("localhost:{}", it.resolve::<u16>()?)))
/// });
/// let address = services.build()?.resolve::<dyn Display + Send + Sync>()?;
/// assert_eq!(address.to_string(), "localhost:8080");
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Resolver<'a> {
    /// The last step of the trail.
    delegate: ServiceId,
    cx: &'a Context<'a>,
    /// The delegate may lend this to other threads, which then work on its behalf.
    trail: trail::Steps,
}

impl<'a> Resolver<'a> {
    pub(crate) fn new(cx: &'a Context<'a>) -> Self {
        let trail = trail::steps();
        Self { delegate: trail[trail.len() - 1], cx, trail }
    }
}

impl Lookup for Resolver<'_> {
    fn root(&self) -> &Arc<Root> {
        self.cx.root
    }

    fn is_open(&self) -> bool {
        self.cx.is_open()
    }

    fn context<'a>(&'a self, _: &'a PerResolve) -> Context<'a> {
        let origin = if self.cx.origin.is_empty() { &self.trail } else { self.cx.origin };
        Context { origin, ..*self.cx }
    }

    fn asking(&self) -> Option<usize> {
        self.cx.root.plan.ids.node(self.delegate)
    }

    fn rejoin(&self) -> Option<trail::Step> {
        Some(trail::rejoin(&self.trail))
    }
}

lookup_methods!(Resolver<'_>);

impl fmt::Debug for Resolver<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resolver").finish_non_exhaustive()
    }
}
