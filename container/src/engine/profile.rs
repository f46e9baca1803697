use std::sync::Arc;

use rustc_hash::FxHashSet;
use tracing::Span;

use super::{AnyProvider, Linker};
use crate::builder::Kind;
use crate::check::short_name;
use crate::key::{Name, Type};
use crate::resolve::{Context, Id};
use crate::storage::{Lifetime, is_cached};

/// What is known about a linked service apart from its type.
pub(crate) struct Profile {
    pub id: Id,
    pub lifetime: Lifetime,
    pub service: Type,
    pub name: Option<Name>,
    pub kind: Kind,
    /// The providers that its constructor calls. Known only if building it could need awaiting.
    pub awaited: Option<Vec<Arc<dyn AnyProvider>>>,
}

impl Profile {
    pub(super) fn calling(self, linker: Linker<'_>) -> Self {
        Self { awaited: linker.called, ..self }
    }

    /// Whether building it now would run an async constructor. If not, async callers take the sync
    /// path, and sync callers can safely wait for them.
    pub fn must_await(&self, cx: &Context<'_>) -> bool {
        if self.awaited.is_none() {
            return false;
        }
        let mut seen = FxHashSet::default();
        let mut open = vec![self];
        while let Some(profile) = open.pop() {
            if profile.kind == Kind::Async {
                return true;
            }
            let called = profile.awaited.iter().flatten().map(|provider| provider.profile());
            open.extend(
                called
                    .filter(|it| it.awaited.is_some() && seen.insert(it.id) && !is_cached(it, cx)),
            );
        }
        false
    }

    /// Whether anybody may be listening for spans. It is one load.
    #[inline]
    pub fn is_traced(&self) -> bool {
        tracing::Level::DEBUG <= tracing::level_filters::LevelFilter::current()
    }

    /// The span around building a cached instance.
    pub fn span(&self) -> Option<Span> {
        (self.is_traced() && !matches!(self.kind, Kind::Instance | Kind::Input)).then(|| {
            tracing::debug_span!(
                "build",
                service = short_name(self.service.name()),
                name = self.name.as_deref(),
                lifetime = %self.lifetime,
            )
        })
    }
}
