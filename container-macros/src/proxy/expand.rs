//! Implements the trait for the proxy and the stub, and tells the container of both.
//!
//! Each impl holds only if the supertraits have theirs. So a supertrait without a proxy gets one
//! error, from `expect_proxy` or from the call that needs it.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{FnArg, Generics, Ident, ReturnType, Signature, Type, parse_quote};

use super::model::{Argument, Forwarding, Method, ProxiedTrait, Receiver};
use super::return_types::{has_named_lifetime, mentions, static_error_type};
use crate::syntax::{
    error_span, hygienic_ident, is_named, lint_allowances, relocate, strip_parens,
};

pub fn proxied(proxied: &ProxiedTrait<'_>, krate: &TokenStream) -> TokenStream {
    let (name, (_, arguments, _)) =
        (&proxied.declared.ident, proxied.declared.generics.split_for_impl());
    let expander = Expander {
        proxied,
        krate,
        support: quote!(#krate::__private::proxy),
        path: quote!(#name #arguments),
    };
    let path = &expander.path;
    let objects =
        [quote!(dyn #path), quote!(dyn #path + ::core::marker::Send + ::core::marker::Sync)];
    let (proxy, stub, known) = (expander.proxy(), expander.stub(), expander.known_stubs(&objects));
    let conversions = objects.iter().map(|object| expander.conversions(object));
    let support = &expander.support;
    // It allows little beyond what the user does, since a lint that they forbid cannot be allowed again.
    let of_methods = proxied.methods.iter().flat_map(|method| method.attributes);
    let allowances = lint_allowances(proxied.declared.attrs.iter().chain(of_methods));
    quote! {
        #(#allowances)*
        #[allow(dead_code, unreachable_code, clippy::all, clippy::pedantic)]
        const _: () = {
            use #support::{
                MakeFromAnyhow as _, MoveArgument as _, HasNoStub as _, HasStub as _, MakeIoError as _, NotAResult as _,
                HasNoStaticError as _, CannotMakeError as _, HasStaticError as _, ReadAnyhow as _, ReadBoxed as _,
                ReadDebug as _, ReadDisplay as _, ReadIo as _, ReadLocalBoxed as _, ReadName as _,
                ReadNothing as _, ReadStd as _, CloneArgument as _, MakeStringError as _,
            };
            #proxy
            #stub
            #(#conversions)*
            #known
        };
    }
}

struct Expander<'a> {
    proxied: &'a ProxiedTrait<'a>,
    krate: &'a TokenStream,
    support: TokenStream,
    /// The trait with its generic arguments.
    path: TokenStream,
}

impl Expander<'_> {
    /// The trait's own generics, with more parameters and bounds.
    fn generics(&self, parameters: TokenStream, bounds: TokenStream) -> Generics {
        let added: Generics = parse_quote!(<#parameters>);
        let clause: syn::WhereClause = parse_quote!(where #bounds);
        let mut generics = self.proxied.declared.generics.clone();
        generics.params.extend(added.params);
        generics.make_where_clause().predicates.extend(clause.predicates);
        generics
    }

    fn implementation(
        &self,
        generics: &Generics,
        implementor: TokenStream,
        body: impl Fn(&Method<'_>) -> TokenStream,
    ) -> TokenStream {
        let ((parameters, _, bounds), path) = (generics.split_for_impl(), &self.path);
        let methods = self.proxied.methods.iter().map(|method| {
            let (conditions, signature, body) =
                (&method.conditions, with_plain_parameters(method.signature), body(method));
            quote!(#(#conditions)* #[inline] #signature { #body })
        });
        quote!(impl #parameters #path for #implementor #bounds { #(#methods)* })
    }

    fn names(&self, method: &Method<'_>) -> TokenStream {
        let names = [&self.proxied.declared.ident, &method.signature.ident]
            .map(|it| it.unraw().to_string());
        quote!(&(#(#names),*))
    }

    fn stub(&self) -> TokenStream {
        let (krate, supertraits) = (self.krate, &self.proxied.declared.supertraits);
        let generics =
            self.generics(quote!(__Service: ?::core::marker::Sized), quote!(Self: #supertraits));
        self.implementation(&generics, quote!(#krate::proxy::Stub<__Service>), |method| {
            let names = self.names(method);
            quote!(#krate::proxy::Stub::<__Service>::called(#names))
        })
    }

    fn proxy(&self) -> TokenStream {
        let Self { proxied: proxied @ ProxiedTrait { declared, .. }, krate, support, path } = self;
        // An interceptor's future holds the arguments and the reply, and is `Send`.
        let has_async = proxied.has_async();
        let sent = declared.generics.type_params().filter(|_| has_async).map(|it| &it.ident);
        let supertraits = &declared.supertraits;
        let generics = self.generics(
            quote!(__Service: ?::core::marker::Sized + #krate::Service + #path, __Interceptor: #krate::proxy::Interceptor),
            quote!(Self: #supertraits, #(#sent: #krate::Service),*),
        );
        let implementor = quote!(#support::Intercepted<__Service, __Interceptor>);
        self.implementation(&generics, implementor, |method| match &method.forwarding {
            Some(forwarding) => self.forward(method, forwarding),
            None => quote!(::core::panic!(
                "a proxy is handed out as a trait object, which lacks this method"
            )),
        })
    }

    fn forward(&self, method: &Method<'_>, forwarding: &Forwarding<'_>) -> TokenStream {
        let Self { support, path, .. } = self;
        let signature = method.signature;
        let (service, is_last) = (hygienic_ident("service"), hygienic_ident("is_last"));
        let this = signature.receiver().map(|it| it.self_token);
        let (borrow, share) = (
            |field| quote!(&*#this.#field),
            |field| quote!(::std::sync::Arc::clone(&#this.#field)),
        );
        let (inner, interceptor) = (quote!(inner), quote!(interceptor));
        let (held, receiver) = match forwarding.receiver {
            Receiver::Borrowed => (borrow(&inner), quote!(*#service)),
            Receiver::Outlived => (share(&inner), quote!(&**#service)),
            Receiver::Shared => (share(&inner), quote!(::std::sync::Arc::clone(#service))),
        };
        let is_kept = forwarding.is_async && forwarding.receiver != Receiver::Borrowed;
        let interceptor = if is_kept { share(&interceptor) } else { borrow(&interceptor) };

        let variables: Vec<_> = parameters(signature).collect();
        let (stored, passed): (Vec<_>, Vec<_>) = (forwarding.arguments.iter().zip(&variables))
            .map(|(argument, it)| match argument {
                Argument::Moved => (
                    quote!(::core::option::Option::Some(#it)),
                    quote!((&&#support::Probe::of(#it)).pass(#it, #is_last)?),
                ),
                Argument::Reborrowed => (quote!(#it), quote!(&mut **#it)),
                Argument::Copied => {
                    (quote!(#support::copy_argument(#it)), quote!(#it.as_argument()))
                }
            })
            .unzip();

        let intercept =
            if forwarding.is_async { quote!(intercept_async) } else { quote!(intercept) };
        let described = self.describe(method, forwarding);
        let name = &signature.ident;
        let intercept = relocate(name.span(), &quote!(#support::#intercept));
        quote_spanned! {error_span(name)=>
            #intercept(
                #interceptor,
                #described,
                (#held, #(#stored,)*),
                |(#service, #(#variables,)*), #is_last| {
                    #support::forwarded(<__Service as #path>::#name(#receiver, #(#passed),*))
                },
            )
        }
    }

    /// The `Signature` that the interceptor's questions are answered from.
    fn describe(&self, method: &Method<'_>, forwarding: &Forwarding<'_>) -> TokenStream {
        let (support, names) = (&self.support, self.names(method));
        let output = match &method.signature.output {
            ReturnType::Type(_, ty) => ty.to_token_stream(),
            ReturnType::Default => quote!(()),
        };
        let reply = match forwarding.is_async {
            true => quote!(<#output as ::core::future::Future>::Output),
            false => output,
        };
        let (errors, read) = match &method.signature.output {
            // `!` cannot be written as a generic argument.
            ReturnType::Type(_, ty) if matches!(**ty, Type::Never(_)) => (
                quote!(#support::NotAResult::error_factory(&#support::Probe::NEW)),
                quote!(|_| ::core::option::Option::None),
            ),
            _ => {
                let probe = quote!(#support::Probe::<#reply>::NEW);
                let lasting = static_error_type(self.proxied, forwarding.reply);
                let reader_probe = quote!((&&#support::Probe::<fn(&()) -> #lasting>::NEW).with_static_error(#probe));
                (quote!((&&&#probe).error_factory()), quote!((&&&&&&#reader_probe).reader()))
            }
        };
        let is_mutable =
            |ty: &&Type| matches!(strip_parens(ty), Type::Reference(it) if it.mutability.is_some());
        let has_mutable_argument = forwarding.argument_types.iter().any(is_mutable);
        quote! {
            #support::MethodInfo {
                names: #names, has_mutable_argument: #has_mutable_argument, error_factory: #errors, read_error: #read,
            }
        }
    }

    /// Tells of the methods whose arguments or replies are only known where the trait is used.
    fn limitations(&self) -> Option<TokenStream> {
        let (support, limitations) = (&self.support, hygienic_ident("limitations"));
        let generics = &self.proxied.declared.generics;
        let parameters: Vec<_> = generics.type_params().map(|it| &it.ident).collect();
        let mut checks = Vec::new();
        for method in &self.proxied.methods {
            let Some(forwarding) = &method.forwarding else { continue };
            let (conditions, names) = (&method.conditions, self.names(method));
            let is_reply = |it: &&&Ident| forwarding.reply.is_some_and(|ty| is_named(ty, **it));
            checks.extend(parameters.iter().find(is_reply).map(|it| {
                quote!(#(#conditions)* #limitations.check_return_type(#names, ::core::stringify!(#it), ::core::any::type_name::<#it>());)
            }));
            let consumed = forwarding.argument_types.iter().filter(|ty| {
                !matches!(strip_parens(ty), Type::Reference(_))
                    && mentions(ty, &parameters)
                    && !has_named_lifetime(ty)
            });
            checks.extend(consumed.map(|ty| {
                quote!(#(#conditions)* #limitations.check_owned_argument(#names, ::core::stringify!(#ty), (&&#support::Probe::<#ty>::NEW).is_clone());)
            }));
        }
        (!checks.is_empty()).then(|| {
            quote! {
                const FIND_LIMITATIONS: ::core::option::Option<fn(&mut #support::Limitations)> =
                    ::core::option::Option::Some(|#limitations| { #(#checks)* });
            }
        })
    }

    fn conversions(&self, object: &TokenStream) -> TokenStream {
        let Self { krate, support, path, .. } = self;
        let (stub, proxy) =
            (quote!(#krate::proxy::Stub<Self>), quote!(#support::Intercepted<Self, __Interceptor>));
        // With a lifetime in it, a bound that does not hold is no error by itself.
        let for_stub = self.generics(quote!(), quote!(for<'__any> #stub: #path + 'static));
        let for_proxy =
            self.generics(quote!(__Interceptor), quote!(#proxy: #path + #krate::Service));
        let (stub_parameters, _, stub_bounds) = for_stub.split_for_impl();
        let (proxy_parameters, _, proxy_bounds) = for_proxy.split_for_impl();
        let (it, limitations) = (hygienic_ident("it"), self.limitations());
        quote! {
            impl #stub_parameters #support::FromStub for #object #stub_bounds {
                fn from_stub(#it: ::std::sync::Arc<#stub>) -> ::std::sync::Arc<Self> { #it }
            }
            impl #proxy_parameters #support::FromProxy<__Interceptor> for #object #proxy_bounds {
                fn from_proxy(#it: ::std::sync::Arc<#proxy>) -> ::std::sync::Arc<Self> { #it }
                #limitations
            }
        }
    }

    /// Makes a trait without generics known to `stub_missing`.
    fn known_stubs(&self, objects: &[TokenStream; 2]) -> Option<TokenStream> {
        let Self { proxied: ProxiedTrait { declared, .. }, krate, support, .. } = self;
        let checked = relocate(declared.supertraits.span(), &objects[0]);
        declared.generics.params.is_empty().then(|| {
            quote! {
                #support::expect_proxy::<#checked>();
                #krate::__private::inventory::submit! {
                    #support::KnownStubs(|| [#((&&#support::Probe::<#objects>::NEW).stub()),*])
                }
            }
        })
    }
}

/// A hygienic name for each parameter but `self`.
fn parameters(signature: &Signature) -> impl Iterator<Item = Ident> {
    let typed = signature.inputs.iter().filter(|it| matches!(it, FnArg::Typed(_)));
    typed.enumerate().map(|(index, parameter)| {
        let mut name = hygienic_ident(&format!("argument{index}"));
        name.set_span(name.span().located_at(parameter.span()));
        name
    })
}

/// The signature with those names in place of its patterns.
fn with_plain_parameters(original: &Signature) -> Signature {
    let (mut signature, mut names) = (original.clone(), parameters(original));
    for argument in &mut signature.inputs {
        match argument {
            FnArg::Receiver(receiver) => receiver.mutability = None,
            FnArg::Typed(parameter) => {
                let name = names.next();
                *parameter.pat = parse_quote!(#name);
            }
        }
    }
    signature
}
