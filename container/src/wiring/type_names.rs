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

/// Whether a type is one of this crate's handles: `Lazy`, `Factory`, `Named` or `ScopeFactory`.
pub(super) fn is_handle(name: &str) -> bool {
    matches!(own_type(name), Some("Lazy" | "Factory" | "Named" | "ScopeFactory"))
}

/// Returns the text between the outermost angle brackets of a generic type.
fn argument_list(name: &str) -> Option<&str> {
    let (_path, rest) = name.split_once('<')?;
    let (list, _bounds) = rest.rsplit_once('>')?;
    Some(list)
}

/// Returns the `T` of a `Mutex<T>` or an `RwLock<T>` from any crate.
pub(super) fn in_lock(name: &str) -> Option<&str> {
    if name.starts_with("dyn ") || !matches!(stem(name), "Mutex" | "RwLock") {
        return None;
    }
    // The locks of `parking_lot` have another type argument before `T`.
    members(argument_list(name)?).last()
}

/// Whether a type is a trait object, or a lock around a trait object. Only `.implements` can provide such a type.
pub(super) fn is_trait(name: &str) -> bool {
    in_lock(name).unwrap_or(name).starts_with("dyn ")
}

/// A generic type that users put around a service type by mistake.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wrapper {
    Arc,
    Box,
    Option,
    Result,
    /// A future whose type name shows its output, such as `Ready<T>` or `Pin<Box<dyn Future<Output = T>>>`.
    Future,
    /// A `Vec` of pointers or handles. A `Vec` of plain values, such as `Vec<u8>`, is not a wrapper.
    Vec,
    /// A `Lazy`, `Factory`, `Named` or `ScopeFactory`.
    Handle,
}

/// Returns the outermost wrapper of a type and the type inside it, or `None` if the type is not a wrapper.
fn unwrap_once(name: &str) -> Option<(Wrapper, &str)> {
    if let Some(inner) = in_arc(name) {
        Some((Wrapper::Arc, inner))
    } else if let Some(inner) = pointee(name) {
        Some((Wrapper::Box, inner))
    } else if let Some(inner) = in_option(name) {
        Some((Wrapper::Option, inner))
    } else if let Some(inner) = success(name) {
        Some((Wrapper::Result, inner))
    } else if let Some(member) = in_collection(name) {
        (pointee(member).is_some() || is_handle(member)).then_some((Wrapper::Vec, member))
    } else if is_handle(name) {
        Some((Wrapper::Handle, members(argument_list(name)?).next()?))
    } else if may_be_future(name) && !is_anonymous(unpinned(name)) {
        let output = members(argument_list(unpinned(name))?).next()?;
        Some((Wrapper::Future, output.trim_start_matches("Output = ")))
    } else {
        None
    }
}

/// Returns the type inside all wrappers, such as the `T` of `Result<Arc<T>, E>`.
pub(super) fn innermost(mut name: &str) -> &str {
    while let Some((_, inner)) = unwrap_once(name) {
        name = inner;
    }
    name
}

/// Returns the wrappers that `outer` has around `inner`, outermost first, ignoring auto traits. Returns `None`
/// unless `outer` is `inner` inside at least one wrapper.
pub(super) fn wrappers_around(mut outer: &str, inner: &str) -> Option<Vec<Wrapper>> {
    let mut wrappers = Vec::new();
    loop {
        let (wrapper, content) = unwrap_once(outer)?;
        wrappers.push(wrapper);
        if same_but_for_auto_traits(content, inner) {
            return Some(wrappers);
        }
        outer = content;
    }
}

/// Returns the name of a type without the auto traits of its trait objects, such as `+ Send`.
pub(super) fn without_auto_traits(name: &str) -> String {
    const AUTO_TRAITS: [&str; 5] = [
        " + core::marker::Send",
        " + core::marker::Sync",
        " + core::marker::Unpin",
        " + core::panic::unwind_safe::UnwindSafe",
        " + core::panic::unwind_safe::RefUnwindSafe",
    ];
    let mut name = name.to_owned();
    for auto_trait in AUTO_TRAITS {
        name = name.replace(auto_trait, "");
    }
    name
}

/// Whether two type names are equal when auto traits such as `+ Send` are ignored.
pub(super) fn same_but_for_auto_traits(first: &str, second: &str) -> bool {
    // Comparing the stems first avoids the allocations for unrelated types.
    first == second
        || (stem(first) == stem(second)
            && without_auto_traits(first) == without_auto_traits(second))
}

/// Returns the path of the module that defines a type or trait.
pub(super) fn module(name: &str) -> Option<&str> {
    let path = name.trim_start_matches("dyn ").split(['<', '(', ' ']).next()?;
    let (module, _stem) = path.rsplit_once("::")?;
    Some(module)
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

/// Returns the `T` of a `Pin<Box<T>>` or a `Pin<Arc<T>>`. Returns any other type unchanged.
fn unpinned(name: &str) -> &str {
    let pointer = name.strip_prefix("core::pin::Pin<").and_then(|rest| rest.strip_suffix('>'));
    pointer.and_then(pointee).unwrap_or(name)
}

/// Whether a type may be a future: an anonymous type, a future from a library, or either of them pinned.
pub(super) fn may_be_future(name: &str) -> bool {
    let name = unpinned(name);
    is_anonymous(name) || name.split('<').next().is_some_and(|path| path.contains("::future::"))
}

/// Whether a type is that of `Box::pin(async { .. })`, which no code can name in order to resolve it.
pub(super) fn is_unnameable_future(name: &str) -> bool {
    !is_anonymous(name) && is_anonymous(unpinned(name))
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
