//! Turns the model into an `impl Injectable`.
//!
//! Paths are absolute and local names are hygienic. Whatever can fail to compile is placed at the
//! user's token that would be to blame.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Generics, parse_quote};

use crate::model::{Construction, Input, Service, Source};
use crate::syntax::{blame, find_crate, local, moved_to};

/// The most parameters that a constructor, or a tuple among them, can have.
const ARITY: usize = 16;

pub fn service(service: &Service) -> TokenStream {
    let Service { self_type, conditions, .. } = service;
    let krate = service.options.krate.as_ref().map_or_else(find_crate, ToTokens::to_token_stream);
    let generics = bounded(service, &krate);
    let (parameters, _, bounds) = generics.split_for_impl();
    let (register, options) = (register(service, &krate), options(service));
    let (services, auto) = (local("services"), auto(service, &krate));
    quote! {
        #(#conditions)*
        #[automatically_derived]
        impl #parameters #krate::Injectable for #self_type #bounds {
            fn register(#services: &mut #krate::Builder) -> #krate::Registration<'_, Self> {
                #register #options
            }
        }
        #auto
    }
}

impl Input {
    /// The type that is asked of the container, if any is.
    fn dependency(&self) -> Option<TokenStream> {
        let ty = &self.ty;
        match &self.source {
            Source::Dependency => Some(quote!(#ty)),
            Source::Cloned => Some(quote_spanned!(blame(ty)=> ::std::sync::Arc<#ty>)),
            Source::Borrowed(service) => Some(quote!(#service)),
            Source::Argument | Source::Default | Source::Value(_) => None,
        }
    }
}

/// A generic type is injectable for just those arguments that make its inputs so.
fn bounded(service: &Service, krate: &TokenStream) -> Generics {
    let mut generics = service.generics.clone();
    if generics.params.is_empty() {
        return generics;
    }
    let bounds = &mut generics.make_where_clause().predicates;
    bounds.push(parse_quote!(Self: #krate::Service));
    for traits in &service.options.implements {
        bounds.push(parse_quote!(Self: #traits));
    }
    for Input { ty, source, .. } in &service.inputs {
        let krate = moved_to(ty.span(), krate);
        let ty = if let Source::Borrowed(service) = source { &**service } else { ty };
        let bound = match source {
            Source::Borrowed(_) => quote_spanned!(blame(ty)=> #krate::Service),
            Source::Argument => quote_spanned!(blame(ty)=> ::core::marker::Send + 'static),
            Source::Dependency => quote_spanned!(blame(ty)=> #krate::Dependency),
            Source::Cloned => quote_spanned!(blame(ty)=> ::core::clone::Clone + #krate::Service),
            Source::Default => quote_spanned!(blame(ty)=> ::core::default::Default),
            Source::Value(_) => continue,
        };
        bounds.push(syn::parse_quote_spanned!(blame(ty)=> #ty: #bound));
    }
    generics
}

/// The call that registers the constructor.
fn register(service: &Service, krate: &TokenStream) -> TokenStream {
    let (mut arguments, mut parameters, mut values) = (Vec::new(), Vec::new(), Vec::new());
    for (index, input) in service.inputs.iter().enumerate() {
        let (ty, span) = (&input.ty, blame(&input.ty));
        let variable = format_ident!("__input{index}", span = Span::mixed_site().located_at(span));
        let mut fetched = quote!(#variable);
        match input.dependency() {
            Some(service) if matches!(input.source, Source::Borrowed(_)) => {
                parameters.push((fetched.clone(), quote!(&#krate::__private::Static<#service>)));
            }
            // A generic type's inputs are checked by its bounds.
            Some(dependency) if service.generics.params.is_empty() => {
                let krate = moved_to(span, krate);
                parameters.push((fetched, quote!(_)));
                fetched =
                    quote_spanned!(span=> #krate::__private::accept::<#dependency, _>(#variable));
            }
            dependency => parameters.extend(dependency.map(|it| (fetched.clone(), it))),
        }
        values.push(match &input.source {
            Source::Dependency | Source::Borrowed(_) => fetched,
            Source::Argument => {
                arguments.push((fetched.clone(), quote!(#ty)));
                fetched
            }
            Source::Cloned => {
                quote_spanned!(span=> <#ty as ::core::clone::Clone>::clone(&#fetched))
            }
            Source::Default => quote_spanned!(span=> <#ty as ::core::default::Default>::default()),
            Source::Value(value) => quote!(#value),
        });
    }
    while parameters.len() > ARITY {
        parameters = parameters.chunks(ARITY).map(tuple).collect();
    }
    let argument = if arguments.len() > 1 { Some(tuple(&arguments)) } else { arguments.pop() };
    let given = argument.iter().map(|(_, ty)| ty);
    let parameters = argument.iter().chain(&parameters).map(|(pattern, ty)| quote!(#pattern: #ty));
    let ((method, body), services) = (construction(service, &values, krate), local("services"));
    quote!(#krate::__private::#method::<(#(#given,)*), _, _, _>(#services, |#(#parameters),*| #body))
}

/// The function that registers the constructor, and the body of the closure that is given to it.
fn construction(
    service: &Service,
    values: &[TokenStream],
    krate: &TokenStream,
) -> (TokenStream, TokenStream) {
    match &service.construction {
        Construction::Fields(fields) => (
            quote!(register),
            quote!(#krate::__private::Constructed::<Self>::into_result(Self { #(#fields: #values),* })),
        ),
        Construction::Function { name, is_async, output } => {
            let (krate, span) = (moved_to(output.span(), krate), blame(output));
            let made = local("made");
            let argument = moved_to(span, &quote!(#made));
            let result = quote_spanned!(span=> #krate::__private::Constructed::<Self>::into_result(#argument));
            let call = quote!(let #made = Self::#name(#(#values),*));
            if *is_async {
                (quote!(register_async), quote!(async move { #call.await; #result }))
            } else {
                (quote!(register), quote!({ #call; #result }))
            }
        }
    }
}

fn tuple(members: &[(TokenStream, TokenStream)]) -> (TokenStream, TokenStream) {
    let (patterns, types): (Vec<_>, Vec<_>) = members.iter().cloned().unzip();
    (quote!((#(#patterns,)*)), quote!((#(#types,)*)))
}

/// The options to chain on the registration.
fn options(service: &Service) -> TokenStream {
    let options = &service.options;
    let lifetime = options.lifetime.iter().map(|(method, max)| quote!(.#method(#max)));
    let name = options.name.iter().map(|name| quote!(.named(#name)));
    let implements = options.implements.iter().map(|traits| {
        let it = moved_to(traits.span(), &local("it").into_token_stream());
        quote!(.implements::<dyn #traits>(|#it| #it))
    });
    let as_self = options.as_self.then(|| quote!(.as_self()));
    let eager = options.eager.then(|| quote!(.eager()));
    let hooks = options.hooks.iter().map(|(method, function)| quote!(.#method(#function)));
    let dependencies =
        service.inputs.iter().filter(|input| input.dependency().is_some()).enumerate();
    let using = dependencies.filter_map(|(position, input)| {
        input.name.as_ref().map(|name| quote!(.using_at(#position, #name)))
    });
    lifetime
        .chain(name)
        .chain(implements)
        .chain(as_self)
        .chain(eager)
        .chain(hooks)
        .chain(using)
        .collect()
}

fn auto(service: &Service, krate: &TokenStream) -> Option<TokenStream> {
    service.options.auto.as_ref()?;
    let (Service { self_type, conditions, .. }, services) = (service, local("services"));
    Some(quote! {
        #(#conditions)*
        #krate::__private::inventory::submit! {
            #krate::__private::AutoRegistration {
                path: (::core::module_path!(), ::core::stringify!(#self_type)),
                position: (::core::file!(), ::core::line!(), ::core::column!()),
                register: |#services| { #services.register_type::<#self_type>(); },
            }
        }
    })
}
