//! Formats the type names, lists and dependency chains in error messages. Errors from `build()` and errors from
//! resolving a service both use this module, so that they look the same.

use std::panic::Location;

use super::{Error, ErrorKind};

/// The largest number of items that an error message shows from one list or dependency chain.
pub(crate) const SHOWN: usize = 24;

/// The largest number of services in a chain of dependencies. A longer chain is reported as `TooDeep`.
pub(crate) const MAX_DEPTH: usize = 256;

/// Formats a source location as `file:line`.
pub(crate) fn at(site: &Location<'_>) -> String {
    format!("{}:{}", site.file(), site.line())
}

/// Removes the module paths from a type's name. For example, `alloc::sync::Arc<shop::Mailer>` becomes `Arc<Mailer>`.
///
/// A closure or future keeps the name of its function, so `shop::connect::{{closure}}` becomes `connect::{{closure}}`.
pub(crate) fn short_name(full: &str) -> String {
    let mut short = String::with_capacity(full.len());
    let mut pieces = full.split("::").peekable();
    while let Some(piece) = pieces.next() {
        let Some(next) = pieces.peek() else {
            short.push_str(piece);
            break;
        };
        // A piece that is followed by `::` usually ends in a module's name, as `Arc<shop` does.
        let without_module =
            piece.trim_end_matches(|c: char| c.is_alphanumeric() || "_{}".contains(c));
        let precedes_closure = next.starts_with('{');
        // An example is `Pool<T>` in `Pool<T>::open`.
        let ends_in_punctuation = without_module.len() == piece.len();
        if precedes_closure || ends_in_punctuation {
            short.push_str(piece);
            short.push_str("::");
        } else {
            short.push_str(without_module);
        }
    }
    short
}

/// Joins the first [`SHOWN`] items with `separator`, and replaces any further items with a note such as `... 3 more`.
fn join_truncated(items: impl ExactSizeIterator<Item = String>, separator: &str) -> String {
    let hidden_count = items.len().saturating_sub(SHOWN);
    let mut parts: Vec<String> = items.take(SHOWN).collect();
    if hidden_count > 0 {
        parts.push(format!("... {hidden_count} more"));
    }
    parts.join(separator)
}

/// Formats a list for an error message as `A, B, C`. A long list is cut off after [`SHOWN`] items.
pub(crate) fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    join_truncated(items, ", ")
}

/// Formats a dependency chain for an error message as `A -> B -> C`. A long chain is cut off after [`SHOWN`] items.
pub(crate) fn arrows(items: impl ExactSizeIterator<Item = String>) -> String {
    join_truncated(items, " -> ")
}

/// Creates the `Cycle` error for services that depend on each other in a circle, such as `A -> B -> A`.
///
/// `members` must not be empty. Each pair has the short name of a service, followed by a longer description that says
/// where the service was registered.
pub(crate) fn cycle(members: &[(String, String)]) -> Error {
    let titles = arrows(members.iter().map(|(title, _)| title.clone()));
    let labels = listed(members.iter().map(|(_, label)| label.clone()));
    let (first_title, _) = &members[0];
    Error::new(ErrorKind::Cycle, format!("{titles} -> {first_title}")).line(labels)
}

/// Creates the `TooDeep` error for a chain of more than [`MAX_DEPTH`] services, given the names of those services.
pub(crate) fn too_deep(chain: impl ExactSizeIterator<Item = String>) -> Error {
    Error::new(ErrorKind::TooDeep, format!("a chain of more than {MAX_DEPTH} services"))
        .line(arrows(chain))
        .help("break the chain with Lazy<_>, and use that handle only after construction")
}
