//! Supports `#[cfg_attr(condition, inject(...))]` inside an `#[injectable]` block.
//!
//! The compiler passes such attributes to the macro unevaluated, and a macro cannot evaluate their
//! conditions. The block is therefore expanded twice for each condition, once as if the condition were
//! true and once as if it were false. A `#[cfg]` on each expansion lets the compiler choose.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::ParseStream;
use syn::punctuated::Punctuated;
use syn::{Attribute, FnArg, ImplItem, Item, Meta, Token, parse_quote};

use crate::attributes::is_inject;

/// The parts of a `#[cfg_attr(condition, attributes...)]` that contains an `inject` attribute.
struct ConditionalInject {
    condition: TokenStream,
    /// The attributes that apply if the condition is true.
    attributes: Vec<Attribute>,
}

impl ConditionalInject {
    /// Parses a `cfg_attr` that contains `inject`, directly or in a nested `cfg_attr`. Returns `None`
    /// for any other attribute.
    fn parse(attribute: &Attribute) -> Option<Self> {
        if !attribute.path().is_ident("cfg_attr") {
            return None;
        }
        let parser = |input: ParseStream<'_>| {
            // `true` and `false` are valid conditions, but they do not parse as `Meta`.
            let condition = match input.parse::<Option<syn::LitBool>>()? {
                Some(constant) => constant.into_token_stream(),
                None => input.parse::<Meta>()?.into_token_stream(),
            };
            input.parse::<Token![,]>()?;
            let attributes = Punctuated::<Meta, Token![,]>::parse_terminated(input)?
                .into_iter()
                .map(|meta| Attribute { meta, ..attribute.clone() })
                .collect();
            Ok(Self { condition, attributes })
        };
        let parsed = attribute.parse_args_with(parser).ok()?;
        let has_inject =
            parsed.attributes.iter().any(|inner| is_inject(inner) || Self::parse(inner).is_some());
        if has_inject { Some(parsed) } else { None }
    }
}

/// Generates code for an item that may have `#[cfg_attr(condition, inject(...))]` attributes.
///
/// A macro cannot evaluate the conditions, so this function calls `expand` once for each combination of
/// true and false. It returns all the expansions, each under a `#[cfg]`, and the compiler keeps the
/// expansion that applies.
pub fn expand_each_case(item: &Item, expand: &impl Fn(&Item) -> TokenStream) -> TokenStream {
    let mut item = item.clone();
    let lists = attribute_lists(&mut item);
    let first = lists.iter().flat_map(|list| list.iter()).find_map(ConditionalInject::parse);
    let Some(ConditionalInject { condition, .. }) = first else {
        return expand(&item);
    };

    // Decide the first condition here. The recursive call decides the remaining conditions.
    let expand_assuming = |is_true: bool| {
        let mut case = item.clone();
        for attributes in attribute_lists(&mut case) {
            assume(attributes, &condition, is_true);
        }
        expand_each_case(&case, expand)
    };
    let if_true = expand_assuming(true);
    let if_false = expand_assuming(false);
    quote! {
        #[cfg(#condition)]
        const _: () = { #if_true };
        #[cfg(not(#condition))]
        const _: () = { #if_false };
    }
}

/// Removes every `#[inject]` attribute from an `impl` block, including those inside `cfg_attr`.
///
/// The compiler would otherwise reject `#[inject]` as an unknown attribute. Unlike a derive macro, the
/// attribute macro `#[injectable]` cannot declare helper attributes.
pub fn strip_attributes(item: &mut Item) {
    for attributes in attribute_lists(item) {
        strip_from_list(attributes);
    }
}

/// Removes every `inject` attribute from a list of attributes, and keeps the rest. For example,
/// `#[cfg_attr(test, inject, inline)]` becomes `#[cfg_attr(test, inline)]`.
fn strip_from_list(attributes: &mut Vec<Attribute>) {
    for attribute in std::mem::take(attributes) {
        if let Some(mut conditional) = ConditionalInject::parse(&attribute) {
            strip_from_list(&mut conditional.attributes);
            let condition = conditional.condition;
            for Attribute { meta, .. } in conditional.attributes {
                attributes.push(parse_quote!(#[cfg_attr(#condition, #meta)]));
            }
        } else if !is_inject(&attribute) {
            attributes.push(attribute);
        }
    }
}

/// Evaluates each `#[cfg_attr(condition, inject(...))]` in `attributes` that has the given `condition`.
/// If `is_true` is set, the `cfg_attr` is replaced by the attributes inside it. Otherwise the
/// `cfg_attr` is removed.
fn assume(attributes: &mut Vec<Attribute>, condition: &TokenStream, is_true: bool) {
    for attribute in std::mem::take(attributes) {
        match ConditionalInject::parse(&attribute) {
            Some(conditional) if conditional.condition.to_string() == condition.to_string() => {
                if is_true {
                    attributes.extend(conditional.attributes);
                }
            }
            _ => attributes.push(attribute),
        }
    }
}

/// Returns the attribute lists of an `impl` block, of its functions and of their parameters. Returns
/// no lists for any other kind of item.
fn attribute_lists(item: &mut Item) -> Vec<&mut Vec<Attribute>> {
    let Item::Impl(block) = item else { return Vec::new() };
    let mut lists = vec![&mut block.attrs];
    for item in &mut block.items {
        let ImplItem::Fn(function) = item else { continue };
        lists.push(&mut function.attrs);
        for argument in &mut function.sig.inputs {
            match argument {
                FnArg::Typed(parameter) => lists.push(&mut parameter.attrs),
                FnArg::Receiver(receiver) => lists.push(&mut receiver.attrs),
            }
        }
    }
    lists
}
