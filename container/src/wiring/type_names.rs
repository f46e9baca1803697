//! Reading the names that the compiler gives types. They are not exact, so only hints, warnings
//! and the check of handlers may rest on them.

/// The `T` of a `Result<T, E>`.
pub(crate) fn success(name: &str) -> Option<&str> {
    let arguments = name.strip_prefix("core::result::Result<")?;
    members(arguments.strip_suffix('>')?).next()
}

/// The types of a list with commas, however many brackets each has.
pub(crate) fn members(list: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut previous) = (0, ' ');
    let is_separator = move |next| {
        match (std::mem::replace(&mut previous, next), next) {
            ('-', '>') => {}
            (_, '<' | '(' | '[') => depth += 1,
            (_, '>' | ')' | ']') => depth -= 1,
            _ => {}
        }
        depth == 0 && next == ','
    };
    list.split(is_separator).map(str::trim).filter(|it| !it.is_empty())
}

pub(super) fn in_arc(name: &str) -> Option<&str> {
    name.strip_prefix("alloc::sync::Arc<")?.strip_suffix('>')
}

pub(crate) fn in_option(name: &str) -> Option<&str> {
    name.strip_prefix("core::option::Option<")?.strip_suffix('>')
}

/// The `T` of an `Option<T>` or a `Vec<T>`.
pub(super) fn in_collection(name: &str) -> Option<&str> {
    in_option(name).or_else(|| name.strip_prefix("alloc::vec::Vec<")?.strip_suffix('>'))
}

/// The `T` of an `Arc<T>` or a `Box<T>`.
pub(super) fn pointee(name: &str) -> Option<&str> {
    in_arc(name).or_else(|| name.strip_prefix("alloc::boxed::Box<")?.strip_suffix('>'))
}

/// The bare name of a type of this crate.
pub(super) fn own_type(name: &str) -> Option<&str> {
    let path = name.split('<').next()?.strip_prefix("container::")?;
    path.rsplit("::").next()
}

pub(super) fn is_number(name: &str) -> bool {
    let width = name.strip_prefix(['i', 'u', 'f']);
    matches!(width, Some("8" | "16" | "32" | "64" | "128" | "size"))
}

pub(super) fn is_text(name: &str) -> bool {
    matches!(name, "&str" | "str" | "alloc::string::String")
}

/// Splits a name into its paths and the punctuation between them, which together are the whole name.
pub(super) fn pieces(name: &str) -> impl Iterator<Item = &str> {
    let is_in_path = |it: char| it.is_alphanumeric() || "_:{}".contains(it);
    let mut rest = name;
    std::iter::from_fn(move || {
        let is_path = is_in_path(rest.chars().next()?);
        let end = rest.find(|it| is_in_path(it) != is_path).unwrap_or(rest.len());
        let piece;
        (piece, rest) = rest.split_at(end);
        Some(piece)
    })
}

/// A closure, or the future of an `async` function or block. Their names are alike.
pub(super) fn is_anonymous(name: &str) -> bool {
    name.ends_with("{{closure}}")
}

/// An anonymous type, a future from a library, or a boxed one.
pub(super) fn may_be_future(name: &str) -> bool {
    let unpinned =
        name.strip_prefix("core::pin::Pin<").and_then(|it| pointee(it.strip_suffix('>')?));
    let name = unpinned.unwrap_or(name);
    is_anonymous(name) || name.split('<').next().is_some_and(|path| path.contains("::future::"))
}

/// The bare name of a type or trait: no `dyn`, path, parameters or further bounds.
pub(super) fn stem(name: &str) -> &str {
    let name = name.strip_prefix("dyn ").unwrap_or(name);
    let path = name.split(['<', '(', ' ']).find(|it| !it.is_empty()).unwrap_or(name);
    path.rsplit(':').next().unwrap_or(path)
}

/// Every path between the angle brackets, at any depth.
pub(super) fn arguments(name: &str) -> Vec<&str> {
    let inside = name.split_once('<').and_then(|(_, rest)| rest.rsplit_once('>'));
    let is_separator = |it: char| !(it.is_alphanumeric() || "_:".contains(it));
    inside.map_or("", |it| it.0).split(is_separator).filter(|it| !it.is_empty()).collect()
}

/// The edit distance, ignoring case, if it is small enough for a slip of the hand.
pub(super) fn nearness(known: &str, asked: &str) -> Option<usize> {
    let allowed = known.len().div_ceil(4).min(known.len() / 2);
    (known.len().abs_diff(asked.len()) <= allowed)
        .then(|| strsim::osa_distance(&known.to_lowercase(), &asked.to_lowercase()))
        .filter(|&distance| distance <= allowed)
}
