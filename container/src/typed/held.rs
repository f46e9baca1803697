//! How the containers that are linked from one registration share its function.

use std::sync::Arc;

/// An `Arc` of each function would cost each of them seven more functions to compile. Nearly all
/// capture nothing, and a reference to such a function takes no memory, so it can last for ever.
pub(super) trait Held: Send + Sync + 'static {
    type Function;

    fn function(&self) -> &Self::Function;
    fn share(&self) -> Self;
}

pub(crate) const fn captures_nothing<F>() -> bool {
    size_of::<F>() == 0 && !std::mem::needs_drop::<F>()
}

impl<F: Sync> Held for &'static F {
    type Function = F;

    #[inline(always)]
    fn function(&self) -> &F {
        self
    }

    #[inline(always)]
    fn share(&self) -> Self {
        self
    }
}

impl<F: Send + Sync + 'static> Held for Arc<F> {
    type Function = F;

    #[inline(always)]
    fn function(&self) -> &F {
        self
    }

    #[inline(always)]
    fn share(&self) -> Self {
        self.clone()
    }
}
