//! `#[cfg_attr(condition, inject(...))]` inside an `#[injectable]` block.
//!
//! The compiler hands the block over with such attributes as written, and a macro cannot evaluate
//! their conditions. So the block is expanded for both cases, each under a `#[cfg]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::ParseStream;
use syn::punctuated::Punctuated;
use syn::{Attribute, FnArg, ImplItem, Item, Meta, Token, parse_quote};

use crate::attributes::is_inject;

/// Calls `expand` once for each way that the conditions can turn out.
pub fn expand_each_case(item: &Item, expand: &impl Fn(&Item) -> TokenStream) -> TokenStream {
    let mut item = item.clone();
    let lists = attribute_lists(&mut item);
    let Some((condition, _)) = lists.iter().flat_map(|it| it.iter()).find_map(split) else {
        return expand(&item);
    };
    let [with, without] = [true, false].map(|holds| {
        let mut case = item.clone();
        attribute_lists(&mut case).into_iter().for_each(|it| assume(it, &condition, holds));
        expand_each_case(&case, expand)
    });
    quote! {
        #[cfg(#condition)]
        const _: () = { #with };
        #[cfg(not(#condition))]
        const _: () = { #without };
    }
}

/// Removes `#[inject]`, conditional or not, which the compiler knows only inside a derive.
pub fn strip_attributes(item: &mut Item) {
    attribute_lists(item).into_iter().for_each(strip);
}

fn strip(attributes: &mut Vec<Attribute>) {
    for attribute in std::mem::take(attributes).into_iter().filter(|it| !is_inject(it)) {
        let Some((condition, mut inner)) = split(&attribute) else {
            attributes.push(attribute);
            continue;
        };
        strip(&mut inner);
        for Attribute { meta, .. } in inner {
            attributes.push(parse_quote!(#[cfg_attr(#condition, #meta)]));
        }
    }
}

fn assume(attributes: &mut Vec<Attribute>, condition: &TokenStream, holds: bool) {
    for attribute in std::mem::take(attributes) {
        match split(&attribute).filter(|it| it.0.to_string() == condition.to_string()) {
            Some((_, inner)) => attributes.extend(inner.into_iter().filter(|_| holds)),
            None => attributes.push(attribute),
        }
    }
}

/// The condition and the attributes of a `cfg_attr` that has an `inject` in it, at any depth.
fn split(attribute: &Attribute) -> Option<(TokenStream, Vec<Attribute>)> {
    let parse = |input: ParseStream<'_>| {
        let condition = match input.parse::<Option<syn::LitBool>>()? {
            Some(constant) => constant.into_token_stream(),
            None => input.parse::<Meta>()?.into_token_stream(),
        };
        input.parse::<Token![,]>()?;
        let inner = Punctuated::<Meta, Token![,]>::parse_terminated(input)?.into_iter();
        Ok((
            condition,
            inner.map(|meta| Attribute { meta, ..attribute.clone() }).collect::<Vec<_>>(),
        ))
    };
    let parts =
        attribute.path().is_ident("cfg_attr").then(|| attribute.parse_args_with(parse).ok())?;
    parts.filter(|(_, inner)| inner.iter().any(|it| is_inject(it) || split(it).is_some()))
}

/// Those of the block, its functions and their parameters.
fn attribute_lists(item: &mut Item) -> Vec<&mut Vec<Attribute>> {
    let Item::Impl(block) = item else { return Vec::new() };
    let mut lists = vec![&mut block.attrs];
    for item in &mut block.items {
        let ImplItem::Fn(function) = item else { continue };
        lists.push(&mut function.attrs);
        lists.extend(function.sig.inputs.iter_mut().map(|argument| match argument {
            FnArg::Typed(it) => &mut it.attrs,
            FnArg::Receiver(it) => &mut it.attrs,
        }));
    }
    lists
}
