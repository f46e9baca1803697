//! Advice on an `.if_absent()` fallback that is still the default, although a real implementation is registered.

use super::Advice;
use crate::wiring::{Candidates, Wiring};

impl Wiring {
    /// Finds each named registration that nothing uses, while a fallback is the default of its type. A fallback
    /// yields only to a registration with the same name, so an unnamed fallback stays beside a named service.
    ///
    /// Returns the node of each such registration with its advice. `is_used` is the result of
    /// [`used_registrations`](Self::used_registrations).
    pub(super) fn hidden_by_fallbacks(&self, is_used: &[bool]) -> Vec<(usize, Advice)> {
        let lists = self.catalog.candidate_lists.iter();
        lists.filter_map(|candidates| self.hidden_by_fallback(candidates, is_used)).collect()
    }

    /// Returns advice if the default among `candidates` is an unnamed `.if_absent()` fallback, and the only real
    /// registration among them is unused. The advice is paired with the node of the real registration.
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
