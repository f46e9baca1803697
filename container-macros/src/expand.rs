//! Turns the model into an `impl Injectable`.
//!
//! Paths are absolute and local names are hygienic. Whatever can fail to compile is placed at the
//! user's token that would be to blame.

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Generics, Ident, parse_quote};

use crate::model::{Construction, Input, Service, Source};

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
                #services.#register #options
            }
        }
        #auto
    }
}

fn find_crate() -> TokenStream {
    let name = match crate_name("container") {
        Ok(FoundCrate::Name(renamed)) => format_ident!("{renamed}"),
        _ => format_ident!("container"),
    };
    quote!(::#name)
}

fn local(name: &str) -> Ident {
    format_ident!("__{name}", span = Span::mixed_site())
}

/// Generated code, for lints; the user's token, for errors.
fn blame(tokens: &impl ToTokens) -> Span {
    Span::call_site().located_at(tokens.span())
}

fn moved_to(span: Span, tokens: &TokenStream) -> TokenStream {
    let moved = |mut token: TokenTree| {
        token.set_span(token.span().located_at(span));
        token
    };
    tokens.clone().into_iter().map(moved).collect()
}

impl Input {
    /// The type that is asked of the container, if any is.
    fn dependency(&self) -> Option<TokenStream> {
        let ty = &self.ty;
        match self.source {
            Source::Dependency => Some(quote!(#ty)),
            Source::Cloned => Some(quote_spanned!(blame(ty)=> ::std::sync::Arc<#ty>)),
            Source::Default | Source::Value(_) => None,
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
        let bound = match source {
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
    let (mut parameters, mut values) = (Vec::new(), Vec::new());
    for (index, input) in service.inputs.iter().enumerate() {
        let (ty, span) = (&input.ty, blame(&input.ty));
        let variable = format_ident!("__input{index}", span = Span::mixed_site().located_at(span));
        let mut fetched = quote!(#variable);
        match input.dependency() {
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
            Source::Dependency => fetched,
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
    let parameters = parameters.iter().map(|(pattern, ty)| quote!(#pattern: #ty));
    let closure = quote!(|#(#parameters),*|);

    match &service.construction {
        Construction::Fields(fields) => quote!(register(#closure Self { #(#fields: #values),* })),
        Construction::Function { name, is_async, output } => {
            let (krate, span) = (moved_to(output.span(), krate), blame(output));
            let made = local("made");
            let argument = moved_to(span, &quote!(#made));
            let result = quote_spanned!(span=> #krate::__private::Constructed::<Self>::into_result(#argument));
            let call = quote!(let #made = Self::#name(#(#values),*));
            if *is_async {
                quote!(register_async(#closure async move { #call.await; #result }))
            } else {
                quote!(try_register(#closure { #call; #result }))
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
    let dependencies =
        service.inputs.iter().filter(|input| input.dependency().is_some()).enumerate();
    let using = dependencies.filter_map(|(position, input)| {
        input.name.as_ref().map(|name| quote!(.using_at(#position, #name)))
    });
    lifetime.chain(name).chain(implements).chain(as_self).chain(using).collect()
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
