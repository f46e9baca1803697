//! Turns the model into an `impl Injectable`.
//!
//! Paths are absolute and local names are hygienic. Whatever can fail to compile is placed at the
//! user's token that would be to blame.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Generics, Ident, Type, parse_quote};

use crate::model::{Binding, Construction, Input, InputSource, Service};
use crate::syntax::{error_span, find_crate, hygienic_ident, relocate, strip_parens};

/// The most parameters that a constructor, or a tuple among them, can have.
const ARITY: usize = 16;

pub fn service(service: &Service) -> TokenStream {
    let Service { self_type, attributes, .. } = service;
    let krate = service.options.krate.as_ref().map_or_else(find_crate, ToTokens::to_token_stream);
    let generics = bounded(service, &krate);
    let (parameters, _, bounds) = generics.split_for_impl();
    let (register, options) = (register(service, &krate), options(service, &krate));
    let (services, auto) = (hygienic_ident("services"), auto(service, &krate));
    quote! {
        #(#attributes)*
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
    /// The types that are asked of the container for it. A tuple asks for each of its members.
    fn dependencies(&self) -> Vec<&Type> {
        match &self.source {
            InputSource::Dependency => members(&self.ty),
            InputSource::Cloned | InputSource::Borrowed(_) => vec![&self.ty],
            InputSource::Argument | InputSource::Default | InputSource::Value(_) => Vec::new(),
        }
    }
}

/// The type itself or, if it is written as a tuple, its members at any depth.
fn members(ty: &Type) -> Vec<&Type> {
    match strip_parens(ty) {
        Type::Tuple(tuple) => tuple.elems.iter().flat_map(members).collect(),
        _ => vec![ty],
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
    for offered in &service.options.implements {
        if let Binding::Traits(traits) = offered {
            bounds.push(parse_quote!(Self: #traits));
        }
    }
    let types = service.inputs.iter().flat_map(|input| match input.source {
        InputSource::Dependency => {
            members(&input.ty).into_iter().map(|ty| (ty, &input.source)).collect()
        }
        _ => vec![(&input.ty, &input.source)],
    });
    for (ty, source) in types {
        let krate = relocate(ty.span(), krate);
        let ty = if let InputSource::Borrowed(service) = source { &**service } else { ty };
        let bound = match source {
            InputSource::Borrowed(_) => quote_spanned!(error_span(ty)=> #krate::Service),
            InputSource::Argument => {
                quote_spanned!(error_span(ty)=> ::core::marker::Send + 'static)
            }
            InputSource::Dependency => quote_spanned!(error_span(ty)=> #krate::Dependency),
            InputSource::Cloned => {
                quote_spanned!(error_span(ty)=> ::core::clone::Clone + #krate::Service)
            }
            InputSource::Default => quote_spanned!(error_span(ty)=> ::core::default::Default),
            InputSource::Value(_) => continue,
        };
        bounds.push(syn::parse_quote_spanned!(error_span(ty)=> #ty: #bound));
    }
    generics
}

/// The call that registers the constructor.
fn register(service: &Service, krate: &TokenStream) -> TokenStream {
    let mut closure = ClosureBuilder {
        krate,
        is_generic: !service.generics.params.is_empty(),
        variables: 0,
        arguments: Vec::new(),
        parameters: Vec::new(),
    };
    let values: Vec<_> = service.inputs.iter().map(|input| closure.value(input)).collect();
    let ClosureBuilder { mut arguments, mut parameters, .. } = closure;
    while parameters.len() > ARITY {
        parameters = parameters.chunks(ARITY).map(tuple).collect();
    }
    let argument = if arguments.len() > 1 { Some(tuple(&arguments)) } else { arguments.pop() };
    let given = argument.iter().map(|(_, ty)| ty);
    let parameters = argument.iter().chain(&parameters).map(|(pattern, ty)| quote!(#pattern: #ty));
    let ((method, body), services) =
        (construction(service, &values, krate), hygienic_ident("services"));
    quote!(#krate::__private::#method::<(#(#given,)*), _, _, _>(#services, |#(#parameters),*| #body))
}

/// The parameters of the closure that is registered, each as its pattern and its type.
struct ClosureBuilder<'a> {
    krate: &'a TokenStream,
    is_generic: bool,
    variables: usize,
    arguments: Vec<(TokenStream, TokenStream)>,
    parameters: Vec<(TokenStream, TokenStream)>,
}

impl ClosureBuilder<'_> {
    /// Adds the parameters that an input needs, and returns the expression for its value.
    fn value(&mut self, input: &Input) -> TokenStream {
        let (ty, span, krate) = (&input.ty, error_span(&input.ty), self.krate);
        match &input.source {
            InputSource::Dependency => self.dependency(ty),
            InputSource::Borrowed(service) => {
                let variable = self.variable(span).into_token_stream();
                self.parameters
                    .push((variable.clone(), quote!(&#krate::__private::Static<#service>)));
                variable
            }
            InputSource::Argument => {
                let variable = self.variable(span).into_token_stream();
                self.arguments.push((variable.clone(), quote!(#ty)));
                variable
            }
            InputSource::Cloned => {
                let shared = self.parameter(quote_spanned!(span=> ::std::sync::Arc<#ty>), span);
                quote_spanned!(span=> <#ty as ::core::clone::Clone>::clone(&#shared))
            }
            InputSource::Default => {
                quote_spanned!(span=> <#ty as ::core::default::Default>::default())
            }
            InputSource::Value(value) => quote!(#value),
        }
    }

    fn dependency(&mut self, ty: &Type) -> TokenStream {
        let Type::Tuple(tuple) = strip_parens(ty) else {
            return self.parameter(quote!(#ty), error_span(ty));
        };
        let members: Vec<_> = tuple.elems.iter().map(|member| self.dependency(member)).collect();
        quote!((#(#members,)*))
    }

    fn parameter(&mut self, dependency: TokenStream, span: Span) -> TokenStream {
        let variable = self.variable(span);
        // A generic type's inputs are checked by its bounds.
        if self.is_generic {
            self.parameters.push((quote!(#variable), dependency));
            return quote!(#variable);
        }
        let krate = relocate(span, self.krate);
        self.parameters.push((quote!(#variable), quote!(_)));
        quote_spanned!(span=> #krate::__private::accept::<#dependency, _>(#variable))
    }

    fn variable(&mut self, span: Span) -> Ident {
        self.variables += 1;
        format_ident!("__input{}", self.variables - 1, span = Span::mixed_site().located_at(span))
    }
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
            quote!(#krate::__private::Constructed::<Self, _>::into_result(Self { #(#fields: #values),* })),
        ),
        Construction::Function { name, is_async, output } => {
            let (krate, span) = (relocate(output.span(), krate), error_span(output));
            let made = hygienic_ident("made");
            let argument = relocate(span, &quote!(#made));
            let result = quote_spanned!(span=> #krate::__private::Constructed::<Self, _>::into_result(#argument));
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
fn options(service: &Service, krate: &TokenStream) -> TokenStream {
    let options = &service.options;
    let lifetime = options.lifetime.iter().map(|(method, max)| quote!(.#method(#max)));
    let name = options.name.iter().map(|name| quote!(.named(#name)));
    let implements = options.implements.iter().map(|offered| match offered {
        Binding::Traits(traits) => {
            let it = relocate(traits.span(), &hygienic_ident("it").into_token_stream());
            quote!(.implements::<dyn #traits>(|#it| #it))
        }
        Binding::Alias(alias) => {
            let krate = relocate(alias.span(), krate);
            quote_spanned!(error_span(alias)=> .implements(#krate::__cast_but_an_arc_needs_flatten!(#alias)))
        }
    });
    let as_self = options.as_self.then(|| quote!(.as_self()));
    let eager = options.eager.then(|| quote!(.eager()));
    let hooks = options.hooks.iter().map(|(method, function)| quote!(.#method(#function)));
    let dependencies =
        service.inputs.iter().flat_map(|it| vec![it; it.dependencies().len()]).enumerate();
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
    let (Service { self_type, attributes, .. }, services) = (service, hygienic_ident("services"));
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
