//! Reads from the way that a reply is written whether its error may borrow, and what is generic in it.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{
    GenericArgument, Ident, PathArguments, Type, TypeParamBound, WherePredicate, parse_quote,
};

use super::lifetimes::{ELIDED, STATIC, lifetimes_in};
use super::model::ProxiedTrait;
use crate::syntax::{is_named, strip_parens};

/// A type with the reply's error and no named lifetime, or `()` if the error may have one. The
/// compiler is asked about those that are elided.
pub fn static_error_type(proxied: &ProxiedTrait<'_>, reply: Option<&Type>) -> TokenStream {
    let Some(mut reply) = reply.map(strip_parens).cloned() else { return quote!(()) };
    let parameters = proxied.declared.generics.type_params().map(|it| &it.ident);
    let fleeting: Vec<_> = parameters.filter(|it| !proxied.is_static(it)).collect();
    let may_borrow = |ty: &Type| has_named_lifetime(ty) || mentions(ty, &fleeting);

    if let Some((value, has_own_error)) = value_of_result(&mut reply) {
        // An alias with one argument may use it in its error, and have bounds on it.
        if has_own_error || may_borrow(value) || !lifetimes_in(value).is_empty() {
            *value = parse_quote!(());
        }
    }
    if may_borrow(&reply) { quote!(()) } else { reply.into_token_stream() }
}

/// The `T` of a `Result<T>` or `Result<T, E>`, and which of the two it is.
fn value_of_result(ty: &mut Type) -> Option<(&mut Type, bool)> {
    let Type::Path(path) = ty else { return None };
    let last = path.path.segments.last_mut().filter(|it| it.ident == "Result")?;
    let PathArguments::AngleBracketed(list) = &mut last.arguments else { return None };
    let has_own_error = list.args.len() == 2;
    match list.args.first_mut()? {
        GenericArgument::Type(value) => Some((value, has_own_error)),
        _ => None,
    }
}

/// Whether the type is written with one of these names.
pub fn mentions(ty: &Type, names: &[&Ident]) -> bool {
    any_token(ty.to_token_stream(), &|_, word| names.contains(&word))
}

pub fn has_named_lifetime(ty: &Type) -> bool {
    any_token(ty.to_token_stream(), &|is_lifetime, word| {
        is_lifetime && word != STATIC && word != ELIDED
    })
}

/// `test` is given each word, and whether it follows a `'`.
fn any_token(tokens: TokenStream, test: &dyn Fn(bool, &Ident) -> bool) -> bool {
    let mut follows_quote = false;
    tokens.into_iter().any(|token| {
        let is_quote = matches!(&token, TokenTree::Punct(it) if it.as_char() == '\'');
        match (std::mem::replace(&mut follows_quote, is_quote), token) {
            (is_lifetime, TokenTree::Ident(word)) => test(is_lifetime, &word),
            (_, TokenTree::Group(group)) => any_token(group.stream(), test),
            _ => false,
        }
    })
}

impl ProxiedTrait<'_> {
    /// Whether the proxy's impl knows that a parameter of the trait is `'static`.
    fn is_static(&self, parameter: &Ident) -> bool {
        let generics = &self.declared.generics;
        let inline =
            generics.type_params().filter(|it| it.ident == *parameter).map(|it| &it.bounds);
        let predicates = generics.where_clause.iter().flat_map(|it| &it.predicates);
        let in_clause = predicates.filter_map(|predicate| match predicate {
            WherePredicate::Type(it) if is_named(&it.bounded_ty, parameter) => Some(&it.bounds),
            _ => None,
        });
        let mut bounds = inline.chain(in_clause).flatten();
        self.has_async()
            || bounds.any(|it| matches!(it, TypeParamBound::Lifetime(it) if it.ident == STATIC))
    }
}
