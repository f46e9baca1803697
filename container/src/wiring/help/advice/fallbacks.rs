//! Detects an `.if_absent()` fallback that is still the default although a real implementation is registered, and
//! advises the user how to override the fallback.

use super::Advice;
use crate::wiring::{Candidates, Wiring};

impl Wiring {
    /// Returns advice for each named registration that is unused because it failed to override an `.if_absent()`
    /// fallback.
    ///
    /// Only a registration with the same name overrides a fallback. An unnamed fallback therefore stays the default if
    /// the real implementation has a name, which the user probably did not expect.
    ///
    /// `is_used` says for each registration whether anything uses it. Each piece of advice is paired with the index of
    /// the unused registration.
    pub(super) fn hidden_by_fallbacks(&self, is_used: &[bool]) -> Vec<(usize, Advice)> {
        let lists = self.catalog.candidate_lists.iter();
        lists.filter_map(|candidates| self.hidden_by_fallback(candidates, is_used)).collect()
    }

    /// Checks one service type for a real implementation that failed to override an `.if_absent()` fallback. That
    /// happens if the implementation has a name and the fallback has none, so the fallback stays the default.
    ///
    /// If the type has exactly one real implementation and nothing uses it, returns that registration's index and
    /// advice for the user. `candidates` lists all registrations of the type.
    fn hidden_by_fallback(
        &self,
        candidates: &Candidates,
        is_used: &[bool],
    ) -> Option<(usize, Advice)> {
        let default_id = candidates.default().ok()?;
        let default = self.binding(default_id);
        // A fallback that is marked `.as_default()`, or selected by its name, was chosen on purpose.
        if !default.is_fallback || default.is_default || default.name.is_some() {
            return None;
        }
        let mut real =
            candidates.all.iter().filter(|&&binding_id| !self.binding(binding_id).is_fallback);
        let node = self.catalog.indexed_bindings[*real.next()?].descriptor;
        if real.next().is_some() || is_used[node] {
            return None;
        }
        let fallback = self.descriptor(self.catalog.indexed_bindings[default_id].descriptor);
        let predicate = format!(
            "is used by nothing, because it has a name, so the .if_absent() fallback {} is still the default {}",
            self.descriptor_label(fallback),
            self.wanted(&candidates.key, None)
        );
        let fix = "remove its name so that the fallback yields to it, or add .as_default()";
        Some((node, self.advise(self.descriptor(node), &predicate, fix.into())))
    }
}
