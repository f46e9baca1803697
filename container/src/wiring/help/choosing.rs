//! The message for rivals of which none is the default, and the ways to choose among them.

use rustc_hash::FxHashSet;

use crate::error::text::listed;
use crate::error::{Error, ErrorKind};
use crate::key::Key;
use crate::registrations::{Entry, Form};
use crate::wiring::{Candidates, Wiring};

impl Wiring {
    pub fn ambiguous(&self, key: &Key) -> Error {
        let labels = self
            .contenders(key)
            .iter()
            .map(|&offer_id| self.label(self.catalog.indexed_offers[offer_id].entry));
        Error::new(ErrorKind::Ambiguous, self.wanted(key, None))
            .line(format!("candidates: {}", listed(labels)))
    }

    /// Rivals that one line has registered mostly come from a module that has run twice. The line may
    /// be in a loop instead, and then `help` applies.
    pub(in crate::wiring) fn unless_repeated(&self, rivals: &[usize], help: String) -> String {
        let entry = |&offer_id: &usize| self.entry(self.catalog.indexed_offers[offer_id].entry);
        let mut seen = FxHashSet::default();
        let is_repeat = |it: &&Entry| {
            !seen.insert((it.site, it.product, it.stateless.map(|id| id()), it.name.clone()))
        };
        let Some(again) = rivals.iter().map(entry).find(is_repeat) else { return help };
        let include = "one line has run more than once; if it is in a module, replace each call of that module with services.include(module)";
        let is_sure = again.stateless.is_some() && !self.declared.included.is_empty();
        if is_sure { include.into() } else { format!("{include}; otherwise {help}") }
    }

    /// `form` is how a constructor asked, if one did.
    pub fn how_to_choose(&self, key: &Key, form: Option<Form>) -> String {
        self.unless_repeated(self.contenders(key), self.how_to_mark_or_name(key, form))
    }

    pub(in crate::wiring) fn contenders(&self, key: &Key) -> &[usize] {
        self.catalog.candidates(key).map_or(&[], Candidates::contenders)
    }

    fn how_to_mark_or_name(&self, key: &Key, form: Option<Form>) -> String {
        let [service, argument] = [key.service, key.argument].map(|it| self.type_name(it));
        let by_name =
            if self.contenders_have_names(key) { "choose by name" } else { "name them and choose" };
        if self.has_defaults(key) {
            return format!(
                "keep .as_default() on one of them, or {by_name} with select::<{service}>(name)"
            );
        }
        let using = form.map_or("", |_| " or .using");
        let each = match form {
            _ if key.takes_argument() => format!("Factory<{service}, {argument}>"),
            Some(Form::Lazy) => format!("Lazy<{service}>"),
            Some(Form::Factory) => format!("Factory<{service}>"),
            Some(Form::ScopeFactory) => format!("ScopeFactory<{service}>"),
            _ => format!("Arc<{service}>"),
        };
        format!("mark one .as_default(), {by_name} with select{using}, or take all as Vec<{each}>")
    }

    fn has_defaults(&self, key: &Key) -> bool {
        self.catalog.candidates(key).is_some_and(|it| !it.defaults.is_empty())
    }

    fn contenders_have_names(&self, key: &Key) -> bool {
        self.contenders(key).iter().all(|&it| self.offer(it).name.is_some())
    }

    pub(in crate::wiring) fn how_to_replace_one(&self, key: &Key) -> String {
        let replace_all = format!(
            "remove::<{}>() first and register this without replacing",
            self.type_name(key.service)
        );
        match (self.has_defaults(key), self.contenders_have_names(key)) {
            (true, _) => format!("keep .as_default() on one of them, or {replace_all}"),
            (false, true) => {
                "say which one it replaces with .named(name), or make one .as_default()".into()
            }
            (false, false) => format!(
                "make one .as_default(), name them and choose with .named(name), or {replace_all}"
            ),
        }
    }
}
