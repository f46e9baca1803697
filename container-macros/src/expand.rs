//! Generates the `impl Injectable` of a service.
//!
//! The generated code uses absolute paths and hygienic variable names, so the user's own names cannot
//! affect it. Some of the code checks the user's input, such as the type of a field. That code gets the
//! span of the input, so that a compiler error points to what the user wrote.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Generics, Type, WherePredicate, parse_quote, parse_quote_spanned};

use crate::constructor;
use crate::model::{Binding, HookOption, Input, InputSource, LifetimeOption, Service};
use crate::syntax::{error_span, find_crate, hygienic_ident, relocate, strip_parens};

/// Generates the `impl Injectable` of a service. If the service has the option `auto`, also generates
/// the code that lets `Builder::register_auto` find the service.
pub fn service(service: &Service) -> TokenStream {
    let Service { self_type, attributes, .. } = service;
    let krate = service.options.krate.as_ref().map_or_else(find_crate, ToTokens::to_token_stream);
    let generics = generics_with_bounds(service, &krate);
    let (impl_generics, _, where_clause) = generics.split_for_impl();
    let services = hygienic_ident("services");
    let register_call = constructor::register_call(service, &krate);
    let option_calls = option_calls(service, &krate);
    let auto_registration = auto_registration(service, &krate);
    quote! {
        #(#attributes)*
        #[automatically_derived]
        impl #impl_generics #krate::Injectable for #self_type #where_clause {
            fn register(#services: &mut #krate::Builder) -> #krate::Registration<'_, Self> {
                #register_call #option_calls
            }
        }
        #auto_registration
    }
}

/// Returns the generics of the `impl Injectable`: those that the user wrote, plus the bounds that the
/// generated code needs. For example, a field `#[inject(default)] count: T` adds `T: Default`.
fn generics_with_bounds(service: &Service, krate: &TokenStream) -> Generics {
    let mut generics = service.generics.clone();
    if generics.params.is_empty() {
        return generics;
    }
    let predicates = &mut generics.make_where_clause().predicates;
    predicates.push(parse_quote!(Self: #krate::Service));
    for binding in &service.options.implements {
        if let Binding::Traits(traits) = binding {
            predicates.push(parse_quote!(Self: #traits));
        }
    }
    for input in &service.inputs {
        let types = match input.source {
            InputSource::Dependency => flatten_tuple(&input.ty),
            _ => vec![&input.ty],
        };
        for ty in types {
            predicates.extend(input_bound(ty, &input.source, krate));
        }
    }
    generics
}

/// Returns the `where` predicate that the generated impl needs for a field or parameter of type `ty`.
/// The predicate depends on the `source` of the value: for example, `#[inject(default)]` needs
/// `ty: Default`. Returns `None` for `#[inject(value = ...)]`, which needs no bound.
fn input_bound(ty: &Type, source: &InputSource, krate: &TokenStream) -> Option<WherePredicate> {
    let krate = relocate(ty.span(), krate);
    let bounded_type = match source {
        InputSource::Borrowed(service) => &**service,
        _ => ty,
    };
    let span = error_span(bounded_type);
    let bound = match source {
        InputSource::Borrowed(_) => quote_spanned!(span=> #krate::Service),
        InputSource::Argument => quote_spanned!(span=> ::core::marker::Send + 'static),
        InputSource::Dependency => quote_spanned!(span=> #krate::Dependency),
        InputSource::Cloned => quote_spanned!(span=> ::core::clone::Clone + #krate::Service),
        InputSource::Default => quote_spanned!(span=> ::core::default::Default),
        InputSource::Value(_) => return None,
    };
    Some(parse_quote_spanned!(span=> #bounded_type: #bound))
}

/// Returns the element types of a tuple type, with nested tuples flattened. Any other type is returned
/// as the only element.
fn flatten_tuple(ty: &Type) -> Vec<&Type> {
    match strip_parens(ty) {
        Type::Tuple(tuple) => tuple.elems.iter().flat_map(flatten_tuple).collect(),
        _ => vec![ty],
    }
}

/// Returns how many dependencies the container supplies for a field or parameter. Each element of a
/// tuple counts as one dependency.
fn dependency_count(input: &Input) -> usize {
    match &input.source {
        InputSource::Dependency => flatten_tuple(&input.ty).len(),
        InputSource::Cloned | InputSource::Borrowed(_) => 1,
        InputSource::Argument | InputSource::Default | InputSource::Value(_) => 0,
    }
}

/// Generates the chain of `Registration` method calls that applies the user's options, such as
/// `.singleton().named("smtp")`.
fn option_calls(service: &Service, krate: &TokenStream) -> TokenStream {
    let options = &service.options;
    let mut calls = TokenStream::new();
    if let Some(LifetimeOption { method, pool_size }) = &options.lifetime {
        calls.extend(quote!(.#method(#pool_size)));
    }
    if let Some(name) = &options.name {
        calls.extend(quote!(.named(#name)));
    }
    for binding in &options.implements {
        calls.extend(implements_call(binding, krate));
    }
    if options.as_self {
        calls.extend(quote!(.as_self()));
    }
    if options.eager {
        calls.extend(quote!(.eager()));
    }
    for HookOption { method, function } in &options.hooks {
        calls.extend(quote!(.#method(#function)));
    }

    // `using_at` identifies a dependency by its position among all the constructor's dependencies.
    let mut position = 0_usize;
    for input in &service.inputs {
        for _ in 0..dependency_count(input) {
            if let Some(name) = &input.name {
                calls.extend(quote!(.using_at(#position, #name)));
            }
            position += 1;
        }
    }
    calls
}

/// Generates the call of `Registration::implements` for one item of the option `implements(...)`.
fn implements_call(binding: &Binding, krate: &TokenStream) -> TokenStream {
    match binding {
        Binding::Traits(traits) => {
            let instance = relocate(traits.span(), &hygienic_ident("it").into_token_stream());
            quote!(.implements::<dyn #traits>(|#instance| #instance))
        }
        Binding::Alias(alias) => {
            let krate = relocate(alias.span(), krate);
            quote_spanned!(error_span(alias)=> .implements(#krate::__cast_but_an_arc_needs_flatten!(#alias)))
        }
    }
}

/// Generates the `inventory` entry through which `Builder::register_auto` finds the service. Returns
/// `None` if the service does not have the option `auto`.
fn auto_registration(service: &Service, krate: &TokenStream) -> Option<TokenStream> {
    service.options.auto.as_ref()?;
    let Service { self_type, attributes, .. } = service;
    let services = hygienic_ident("services");
    Some(quote! {
        #(#attributes)*
        const _: () = { #krate::__private::inventory::submit! {
            #krate::__private::AutoRegistration {
                path: (::core::module_path!(), ::core::stringify!(#self_type)),
                position: (::core::file!(), ::core::line!(), ::core::column!()),
                register: |#services| { #services.register_type::<#self_type>(); },
            }
        } };
    })
}
