//! This module finds the methods of a `#[proxy]` trait whose error type might contain a borrow. An
//! interceptor cannot downcast such an error, because downcasting requires a `'static` type.
//!
//! Only named lifetimes and generic parameters are checked here. For elided lifetimes, the
//! generated code lets the compiler decide (see `proxy::error_readers` in the `container` crate).

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{
    GenericArgument, Generics, Ident, PathArguments, Type, TypeParamBound, WherePredicate,
    parse_quote,
};

use super::lifetimes::{ELIDED, STATIC, lifetimes_in};
use super::model::ProxiedTrait;
use crate::syntax::{is_named, strip_parens};

/// Simplifies a method's return type `reply`, so that generated code can check whether the error type
/// is `'static`. An interceptor can downcast only a `'static` error.
///
/// For example, this function returns `Result<(), Busy>` for `Result<&'a str, Busy>`, because a borrow
/// in the `Ok` type is irrelevant. If the macro can already see that the error may borrow, the function
/// returns `()`, which always fails the check.
pub fn static_error_type(proxied: &ProxiedTrait<'_>, reply: Option<&Type>) -> TokenStream {
    let Some(reply) = reply else { return quote!(()) };
    let mut reply = strip_parens(reply).clone();
    let non_static = non_static_parameters(proxied);
    let may_borrow = |ty: &Type| has_named_lifetime(ty) || mentions(ty, &non_static);

    // A borrow in the `Ok` type does not matter, so replace that type with `()` where possible.
    if let Some(ResultType { ok_type, has_explicit_error }) = as_result(&mut reply) {
        // An alias such as `Result<T>` may use `T` in its error type, or have bounds that `()` does not
        // meet. The `T` of an alias is therefore replaced only if it may borrow.
        if has_explicit_error || may_borrow(ok_type) || !lifetimes_in(ok_type).is_empty() {
            *ok_type = parse_quote!(());
        }
    }
    // An error that may borrow through a named lifetime or a generic parameter must not be downcast.
    // An elided lifetime in the error stays in the result, and the compiler's test detects it.
    if may_borrow(&reply) { quote!(()) } else { reply.into_token_stream() }
}

/// A mutable view of a method's return type that is written as `Result<T, E>` or `Result<T>`. The
/// `#[proxy]` macro uses the view to replace `T` with `()` before it checks whether the return type is
/// `'static`. Only the error needs to be `'static`, so a lifetime in `T` must not affect that check.
struct ResultType<'a> {
    ok_type: &'a mut Type,
    /// Whether the error type is written out: `true` for `Result<T, E>`, and `false` for an alias such
    /// as `io::Result<T>`.
    has_explicit_error: bool,
}

/// Parses a type that is written as `Result<T, E>` or `Result<T>`. Returns `None` for any other type.
fn as_result(ty: &mut Type) -> Option<ResultType<'_>> {
    let Type::Path(ty) = ty else { return None };
    let segment = ty.path.segments.last_mut().filter(|segment| segment.ident == "Result")?;
    let PathArguments::AngleBracketed(list) = &mut segment.arguments else { return None };
    let has_explicit_error = list.args.len() == 2;
    let GenericArgument::Type(ok_type) = list.args.first_mut()? else { return None };
    Some(ResultType { ok_type, has_explicit_error })
}

/// Returns the trait's type parameters that are not known to be `'static` inside the proxy's impl.
fn non_static_parameters<'a>(proxied: &ProxiedTrait<'a>) -> Vec<&'a Ident> {
    // For a trait with an async method, the proxy's impl requires every parameter to be `'static`.
    if proxied.has_async() {
        return Vec::new();
    }
    let generics = &proxied.declared.generics;
    let parameters = generics.type_params().map(|parameter| &parameter.ident);
    parameters.filter(|name| !has_static_bound(generics, name)).collect()
}

/// Returns whether the type parameter `name` has the bound `'static`, either where the parameter is
/// declared or in the `where` clause.
fn has_static_bound(generics: &Generics, name: &Ident) -> bool {
    let is_static = |bound: &TypeParamBound| {
        let TypeParamBound::Lifetime(lifetime) = bound else { return false };
        lifetime.ident == STATIC
    };
    for parameter in generics.type_params() {
        if parameter.ident == *name && parameter.bounds.iter().any(is_static) {
            return true;
        }
    }
    let Some(clause) = &generics.where_clause else { return false };
    clause.predicates.iter().any(|predicate| {
        let WherePredicate::Type(predicate) = predicate else { return false };
        is_named(&predicate.bounded_ty, name) && predicate.bounds.iter().any(is_static)
    })
}

/// Returns whether any of the identifiers in `names` appears in the type.
pub fn mentions(ty: &Type, names: &[&Ident]) -> bool {
    any_identifier(ty.to_token_stream(), &|identifier, _| names.contains(&identifier))
}

/// Returns whether the type contains a lifetime other than `'static` and `'_`.
pub fn has_named_lifetime(ty: &Type) -> bool {
    any_identifier(ty.to_token_stream(), &|identifier, is_lifetime| {
        is_lifetime && identifier != STATIC && identifier != ELIDED
    })
}

/// Returns whether `predicate` is true for any identifier in `tokens`, at any depth of brackets. The
/// predicate's second argument says whether the identifier is the name of a lifetime.
fn any_identifier(tokens: TokenStream, predicate: &dyn Fn(&Ident, bool) -> bool) -> bool {
    // A lifetime consists of two tokens: an apostrophe and an identifier.
    let mut follows_apostrophe = false;
    for token in tokens {
        let is_match = match &token {
            TokenTree::Ident(identifier) => predicate(identifier, follows_apostrophe),
            TokenTree::Group(group) => any_identifier(group.stream(), predicate),
            TokenTree::Punct(_) | TokenTree::Literal(_) => false,
        };
        if is_match {
            return true;
        }
        follows_apostrophe = matches!(&token, TokenTree::Punct(punct) if punct.as_char() == '\'');
    }
    false
}
