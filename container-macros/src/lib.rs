//! The procedural macros of the `container` crate, which re-exports and documents them.
//!
//! `#[derive(Inject)]` and `#[injectable]` share one pipeline:
//!
//! 1. `from_struct` or `from_impl` parses the item, and `attributes` parses its `#[inject(...)]`
//!    options. The result is a `model::Service`.
//! 2. `expand` generates an `impl Injectable` from that model.
//!
//! `#[proxy]` has a similar pipeline of its own, in the module `proxy`.

mod attributes;
mod conditional;
mod constructor;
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

/// Implements `Injectable` for a struct, with a constructor that fills in the struct's fields.
#[proc_macro_derive(Inject, attributes(inject))]
pub fn derive_inject(input: TokenStream) -> TokenStream {
    match from_struct::read(parse_macro_input!(input)) {
        Ok(service) => expand::service(&service).into(),
        Err(error) => error.into_compile_error().into(),
    }
}

/// Implements `Injectable` for a type, with a function of the marked `impl` block as the constructor.
#[proc_macro_attribute]
pub fn injectable(arguments: TokenStream, input: TokenStream) -> TokenStream {
    let mut item = parse_macro_input!(input as syn::Item);
    let arguments = proc_macro2::TokenStream::from(arguments);
    let expand_case = |case: &syn::Item| match from_impl::read(arguments.clone(), case) {
        Ok(services) => services.iter().map(expand::service).collect(),
        Err(error) => error.into_compile_error(),
    };
    let generated = conditional::expand_each_case(&item, &expand_case);

    // Emit the user's block even after an error. Otherwise every call of its functions would cause
    // another error.
    conditional::strip_attributes(&mut item);
    quote!(#item #generated).into()
}

/// Implements the marked trait for two types of the `container` crate: a proxy that passes each method
/// call to an interceptor, and a test stub whose methods all panic.
#[cfg(feature = "proxy")]
#[proc_macro_attribute]
pub fn proxy(arguments: TokenStream, input: TokenStream) -> TokenStream {
    proxy::apply(arguments.into(), &parse_macro_input!(input)).into()
}
