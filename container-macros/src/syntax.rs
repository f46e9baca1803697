//! Helpers for parsing and generating code, shared by all three macros.

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::spanned::Spanned;
use syn::{Attribute, Error, Ident, Meta, Result, Type, parse_quote};

/// Returns the absolute path of the `container` crate, even if the user's `Cargo.toml` renames it.
pub fn find_crate() -> TokenStream {
    let name = match crate_name("container") {
        Ok(FoundCrate::Name(renamed)) => format_ident!("{renamed}"),
        _ => format_ident!("container"),
    };
    quote!(::#name)
}

/// Returns a name for a local variable in generated code, which cannot clash with the user's names.
pub fn hygienic_ident(name: &str) -> Ident {
    format_ident!("__{name}", span = Span::mixed_site())
}

/// Returns a span for generated code that makes compiler errors point to the user's `tokens`.
///
/// Lints still treat code with this span as the output of a macro, so the user gets no warnings
/// about it.
pub fn error_span(tokens: &impl ToTokens) -> Span {
    Span::call_site().located_at(tokens.span())
}

/// Returns a copy of `tokens` whose source location is `span`, so that compiler errors point there.
/// The hygiene of the tokens does not change.
pub fn relocate(span: Span, tokens: &TokenStream) -> TokenStream {
    let mut relocated = TokenStream::new();
    for mut token in tokens.clone() {
        token.set_span(token.span().located_at(span));
        relocated.extend([token]);
    }
    relocated
}

/// Returns the type without enclosing parentheses, including the invisible group that `macro_rules!`
/// puts around a `$ty`.
pub fn strip_parens(ty: &Type) -> &Type {
    match ty {
        Type::Group(inner) => strip_parens(&inner.elem),
        Type::Paren(inner) => strip_parens(&inner.elem),
        _ => ty,
    }
}

/// Returns whether the attribute is a `#[cfg(...)]`.
pub fn is_cfg(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg")
}

/// Returns an `#[allow(...)]` for each `#[allow]`, `#[expect]` and `#[deprecated]` in `attributes`.
///
/// Generated code repeats the user's types and calls the user's functions, so it has to allow the
/// same lints as the user's code.
pub fn lint_allowances<'a>(attributes: impl IntoIterator<Item = &'a Attribute>) -> Vec<Attribute> {
    let allowance = |attribute: &Attribute| match &attribute.meta {
        // `expect` becomes `allow`, because the generated code may not trigger the lint.
        Meta::List(list) if list.path.is_ident("allow") || list.path.is_ident("expect") => {
            let lints = &list.tokens;
            Some(parse_quote!(#[allow(#lints)]))
        }
        meta if meta.path().is_ident("deprecated") => Some(parse_quote!(#[allow(deprecated)])),
        _ => None,
    };
    attributes.into_iter().filter_map(allowance).collect()
}

/// Returns an `Err` with a compile error that points to `tokens`.
pub fn error_at<T>(tokens: impl ToTokens, message: &str) -> Result<T> {
    Err(Error::new_spanned(tokens, message))
}

/// Returns whether the type is written as the single identifier `name`, such as `Self` or `T`.
#[cfg(feature = "proxy")]
pub fn is_named<N: ?Sized>(ty: &Type, name: &N) -> bool
where
    Ident: PartialEq<N>,
{
    matches!(strip_parens(ty), Type::Path(ty) if ty.qself.is_none() && ty.path.is_ident(name))
}
