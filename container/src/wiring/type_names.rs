//! Parses the strings that [`std::any::type_name`] returns.
//!
//! The compiler does not guarantee the format of those strings, and two types can have the same name. So these
//! functions may be used only for diagnostics (errors, hints, advice and warnings), and for checking the parameters of
//! web handlers.

/// Returns the name of `T` if `name` is the name of a `Result<T, E>`.
pub(crate) fn success(name: &str) -> Option<&str> {
    members(strip_generic(name, "core::result::Result<")?).next()
}

/// Splits a comma-separated list of type names, such as `A, Map<K, V>`. Commas inside brackets do not split.
pub(crate) fn members(list: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let mut previous = ' ';
    let is_separator = move |character: char| {
        match character {
            '<' | '(' | '[' => depth += 1,
            // The arrow of a function type closes no bracket.
            '>' if previous == '-' => {}
            '>' | ')' | ']' => depth -= 1,
            _ => {}
        }
        previous = character;
        depth == 0 && character == ','
    };
    list.split(is_separator).map(str::trim).filter(|member| !member.is_empty())
}

/// Returns the part of a type name between the prefix `opening`, such as `alloc::sync::Arc<`, and the final `>`.
fn strip_generic<'a>(name: &'a str, opening: &str) -> Option<&'a str> {
    name.strip_prefix(opening)?.strip_suffix('>')
}

/// Returns the name of `T` if `name` is the name of an `Arc<T>`.
pub(super) fn in_arc(name: &str) -> Option<&str> {
    strip_generic(name, "alloc::sync::Arc<")
}

/// Returns the name of `T` if `name` is the name of an `Option<T>`.
pub(crate) fn in_option(name: &str) -> Option<&str> {
    strip_generic(name, "core::option::Option<")
}

/// Returns the name of `T` if `name` is the name of an `Option<T>` or a `Vec<T>`.
pub(super) fn in_collection(name: &str) -> Option<&str> {
    in_option(name).or_else(|| strip_generic(name, "alloc::vec::Vec<"))
}

/// Returns the name of `T` if `name` is the name of an `Arc<T>` or a `Box<T>`.
pub(super) fn pointee(name: &str) -> Option<&str> {
    in_arc(name).or_else(|| strip_generic(name, "alloc::boxed::Box<"))
}

/// Returns the bare name of a type that this crate defines, such as `Lazy` for `container::Lazy<T>`. Returns `None` for
/// a type from another crate.
pub(super) fn own_type(name: &str) -> Option<&str> {
    let path = name.split('<').next()?.strip_prefix("container::")?;
    path.rsplit(':').next()
}

/// Returns whether a type is one of this crate's handles: `Lazy`, `Factory`, `Named` or `ScopeFactory`.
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

/// Returns whether a type is a trait object, or a lock around a trait object, such as `Mutex<dyn Store>`. A constructor
/// cannot return such a type, so a registration can provide it only through `.implements`.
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
    /// The wrapper is a future whose type name shows its output, such as `Ready<T>` or
    /// `Pin<Box<dyn Future<Output = T>>>`.
    Future,
    /// The service type is wrapped in a `Vec` whose elements are an `Arc`, a `Box`, or a handle such as `Lazy`. Any
    /// other `Vec`, such as `Vec<u8>`, is treated as a service type in its own right.
    Vec,
    /// The service type is wrapped in one of this crate's handles: `Lazy`, `Factory`, `Named` or `ScopeFactory`.
    Handle,
}

/// Splits a type such as `Arc<T>`, `Option<T>` or `Result<T, E>` into its outermost wrapper and the name of `T`.
/// Returns `None` if the type is not a known wrapper.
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

/// Returns the wrappers that the type `outer` has around the type `inner`, outermost first. For example,
/// `Option<Arc<T>>` has `Option` and `Arc` around `T`. Auto traits such as `+ Send` are ignored. Returns `None` unless
/// `outer` is `inner` inside at least one wrapper.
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

/// Returns whether two type names are equal when auto traits such as `+ Send` are ignored.
pub(super) fn same_but_for_auto_traits(first: &str, second: &str) -> bool {
    // Comparing the stems first avoids the allocations for unrelated types.
    first == second
        || (stem(first) == stem(second)
            && without_auto_traits(first) == without_auto_traits(second))
}

/// Returns the path of the module that defines a type or trait.
pub(super) fn module(name: &str) -> Option<&str> {
    let path = name.trim_start_matches("dyn ").split(['<', '(', ' ']).next()?;
    let (module, _stem) = path.rsplit_once(':')?;
    module.strip_suffix(':')
}

/// Returns whether a type is a primitive integer or floating-point type.
pub(super) fn is_number(name: &str) -> bool {
    let width = name.strip_prefix(['i', 'u', 'f']);
    matches!(width, Some("8" | "16" | "32" | "64" | "128" | "size"))
}

/// Returns whether a type is `str`, `&str` or `String`.
pub(super) fn is_text(name: &str) -> bool {
    matches!(name, "&str" | "str" | "alloc::string::String")
}

/// Splits a type name into paths and the punctuation between the paths. For example, `a::B<c::D>` becomes `a::B`,
/// `<`, `c::D` and `>`.
pub(super) fn pieces(name: &str) -> impl Iterator<Item = &str> {
    let is_in_path =
        |character: char| character.is_alphanumeric() || matches!(character, '_' | ':' | '{' | '}');
    let mut rest = name;
    std::iter::from_fn(move || {
        let is_path = is_in_path(rest.chars().next()?);
        let end = rest.find(|character| is_in_path(character) != is_path).unwrap_or(rest.len());
        let (piece, remainder) = rest.split_at(end);
        rest = remainder;
        Some(piece)
    })
}

/// Returns whether a type is a closure, or the future of an `async` function or block. The names of all those types end
/// in `{{closure}}`, so they cannot be told apart.
pub(super) fn is_anonymous(name: &str) -> bool {
    name.ends_with("{{closure}}")
}

/// Returns the `T` of a `Pin<Box<T>>` or a `Pin<Arc<T>>`. Returns any other type unchanged.
fn unpinned(name: &str) -> &str {
    let pointer = strip_generic(name, "core::pin::Pin<");
    pointer.and_then(pointee).unwrap_or(name)
}

/// Returns whether a type might be a future, judging by its name. The result is true for `async` blocks and for types
/// from a module named `future`. Closures count too, because their type names look like those of `async` blocks. An
/// enclosing `Pin<Box<_>>` or `Pin<Arc<_>>` is ignored.
pub(super) fn may_be_future(name: &str) -> bool {
    let name = unpinned(name);
    is_anonymous(name) || name.split('<').next().is_some_and(|path| path.contains("::future::"))
}

/// Returns whether `name` is the type of an expression such as `Box::pin(async { .. })`. Users cannot write that
/// type, so they cannot resolve it.
pub(super) fn is_unnameable_future(name: &str) -> bool {
    !is_anonymous(name) && is_anonymous(unpinned(name))
}

/// Returns the identifier of a type or trait, without `dyn`, its path, its type arguments or further bounds. For
/// example, the stem of `dyn app::Store<User> + Send` is `Store`.
pub(super) fn stem(name: &str) -> &str {
    let name = name.strip_prefix("dyn ").unwrap_or(name);
    let path = name.split(['<', '(', ' ']).find(|part| !part.is_empty()).unwrap_or(name);
    path.rsplit(':').next().unwrap_or(path)
}

/// Returns the paths of all types that appear in the type arguments of a generic type, at any depth. For example,
/// returns `alloc::vec::Vec` and `app::User` for `app::Store<alloc::vec::Vec<app::User>>`.
pub(super) fn arguments(name: &str) -> Vec<&str> {
    let is_separator =
        |character: char| !(character.is_alphanumeric() || matches!(character, '_' | ':'));
    let list = argument_list(name).unwrap_or_default();
    list.split(is_separator).filter(|path| !path.is_empty()).collect()
}

/// Returns the edit distance between two names, ignoring case, or `None` if `asked` is too different to be a
/// misspelling of `known`. About one edit is allowed for every four characters of `known`.
pub(super) fn typo_distance(known: &str, asked: &str) -> Option<usize> {
    let allowed = known.len().div_ceil(4).min(known.len() / 2);
    // Comparing the lengths first avoids the allocations for most pairs of names.
    if known.len().abs_diff(asked.len()) > allowed {
        return None;
    }
    let distance = strsim::osa_distance(&known.to_lowercase(), &asked.to_lowercase());
    (distance <= allowed).then_some(distance)
}
