//! The macros of the `container` crate, which re-exports and documents them.
//!
//! Each reads its input into one model (`from_struct`, `from_impl`, both through `attributes`), and
//! `expand` turns that into a registration with its options. `proxy` has stages of its own.

mod attributes;
mod conditional;
mod expand;
mod from_impl;
mod from_struct;
mod model;
#[cfg(feature = "proxy")]
mod proxy;
mod syntax;

use proc_macro::TokenStream;
use quote::quote;
use syn::parse_macro_input;

/// Implements `Injectable` from the struct's fields.
#[proc_macro_derive(Inject, attributes(inject))]
pub fn derive_inject(input: TokenStream) -> TokenStream {
    let service = from_struct::read(parse_macro_input!(input));
    service.map_or_else(syn::Error::into_compile_error, |it| expand::service(&it)).into()
}

/// Implements `Injectable` from a function in the block.
#[proc_macro_attribute]
pub fn injectable(arguments: TokenStream, input: TokenStream) -> TokenStream {
    let mut item = parse_macro_input!(input as syn::Item);
    let arguments = proc_macro2::TokenStream::from(arguments);
    let generated = conditional::expand_each_case(&item, &|item| match from_impl::read(
        arguments.clone(),
        item,
    ) {
        Ok(services) => services.iter().map(expand::service).collect(),
        Err(error) => error.into_compile_error(),
    });
    // The block is kept even after an error, so that its callers raise no more.
    conditional::strip_attributes(&mut item);
    quote!(#item #generated).into()
}

/// Implements a trait for the container's proxy and stub.
#[cfg(feature = "proxy")]
#[proc_macro_attribute]
pub fn proxy(arguments: TokenStream, input: TokenStream) -> TokenStream {
    proxy::apply(arguments.into(), &parse_macro_input!(input)).into()
}
