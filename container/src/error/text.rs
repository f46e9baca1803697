//! How types, lists and chains are written, in the messages of `build` and of a resolve alike.

use std::panic::Location;

use super::{Error, ErrorKind};

/// How many items of a list or chain a message shows.
pub(crate) const SHOWN: usize = 24;

/// The longest chain of services that may be under construction at once.
pub(crate) const MAX_DEPTH: usize = 256;

pub(crate) fn at(site: &Location<'_>) -> String {
    format!("{}:{}", site.file(), site.line())
}

/// Strips the module path from every name in a type. A closure or future keeps its function's name.
pub(crate) fn short_name(full: &str) -> String {
    let mut short = String::with_capacity(full.len());
    let mut pieces = full.split("::").peekable();
    while let Some(piece) = pieces.next() {
        let kept = piece.trim_end_matches(|c: char| c.is_alphanumeric() || "_{}".contains(c));
        match pieces.peek() {
            None => short.push_str(piece),
            Some(next) if next.starts_with('{') || kept.len() == piece.len() => {
                short.extend([piece, "::"])
            }
            Some(_) => short.push_str(kept),
        }
    }
    short
}

fn joined(items: impl ExactSizeIterator<Item = String>, separator: &str) -> String {
    let hidden = items.len().saturating_sub(SHOWN);
    let more = (hidden > 0).then(|| format!("... {hidden} more"));
    items.take(SHOWN).chain(more).collect::<Vec<_>>().join(separator)
}

pub(crate) fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    joined(items, ", ")
}

pub(crate) fn arrows(items: impl ExactSizeIterator<Item = String>) -> String {
    joined(items, " -> ")
}

/// A cycle of at least one member, each given by its title and its label.
pub(crate) fn cycle(members: &[(String, String)]) -> Error {
    let titles = arrows(members.iter().map(|(title, _)| title.clone()));
    Error::new(ErrorKind::Cycle, format!("{titles} -> {}", members[0].0))
        .line(listed(members.iter().map(|(_, label)| label.clone())))
}

pub(crate) fn too_deep(chain: impl ExactSizeIterator<Item = String>) -> Error {
    Error::new(ErrorKind::TooDeep, format!("a chain of more than {MAX_DEPTH} services"))
        .line(arrows(chain))
        .help("break the chain with Lazy<_>, and use that handle only after construction")
}
