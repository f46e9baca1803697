//! What all the macros need in reading code and in writing it.

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::spanned::Spanned;
use syn::{Attribute, Error, Ident, Meta, Result, Type, parse_quote};

pub fn find_crate() -> TokenStream {
    let name = match crate_name("container") {
        Ok(FoundCrate::Name(renamed)) => format_ident!("{renamed}"),
        _ => format_ident!("container"),
    };
    quote!(::#name)
}

pub fn hygienic_ident(name: &str) -> Ident {
    format_ident!("__{name}", span = Span::mixed_site())
}

/// Generated code, for lints; the user's token, for errors.
pub fn error_span(tokens: &impl ToTokens) -> Span {
    Span::call_site().located_at(tokens.span())
}

pub fn relocate(span: Span, tokens: &TokenStream) -> TokenStream {
    let moved = |mut token: TokenTree| {
        token.set_span(token.span().located_at(span));
        token
    };
    tokens.clone().into_iter().map(moved).collect()
}

/// The type without the parentheses around it, which a `macro_rules!` adds unseen.
pub fn strip_parens(ty: &Type) -> &Type {
    match ty {
        Type::Group(inner) => strip_parens(&inner.elem),
        Type::Paren(inner) => strip_parens(&inner.elem),
        _ => ty,
    }
}

pub fn is_cfg(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg")
}

/// The attributes that let generated code do what these let the user's own code do.
pub fn lint_allowances<'a>(attributes: impl IntoIterator<Item = &'a Attribute>) -> Vec<Attribute> {
    let allowance = |attribute: &Attribute| match &attribute.meta {
        // An expectation would go unmet in the generated code.
        Meta::List(it) if it.path.is_ident("allow") || it.path.is_ident("expect") => {
            let lints = &it.tokens;
            Some(parse_quote!(#[allow(#lints)]))
        }
        meta if meta.path().is_ident("deprecated") => Some(parse_quote!(#[allow(deprecated)])),
        _ => None,
    };
    attributes.into_iter().filter_map(allowance).collect()
}

pub fn error_at<T>(tokens: impl ToTokens, message: &str) -> Result<T> {
    Err(Error::new_spanned(tokens, message))
}

/// Whether the type is this one word, such as `Self` or a generic parameter.
#[cfg(feature = "proxy")]
pub fn is_named<N: ?Sized>(ty: &Type, name: &N) -> bool
where
    Ident: PartialEq<N>,
{
    matches!(strip_parens(ty), Type::Path(it) if it.qself.is_none() && it.path.is_ident(name))
}
