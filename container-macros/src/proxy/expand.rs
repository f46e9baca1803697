//! Generates the impls for a trait that is marked `#[proxy]`.
//!
//! The trait is implemented for two types of the `container` crate. `Intercepted` is the proxy, which
//! passes each call to an interceptor. `Stub` is a placeholder for tests, whose methods all panic.
//! Further impls convert those two types to `dyn Trait`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::spanned::Spanned;
use syn::{Generics, Type, parse_quote};

use super::forward::{method_body, with_plain_parameters};
use super::model::{Method, ProxiedTrait};
use super::return_types::{has_named_lifetime, mentions};
use crate::syntax::{hygienic_ident, is_named, lint_allowances, relocate, strip_parens};

/// Generates all the impls for a trait that is marked `#[proxy]`. `krate` is the path of the
/// `container` crate.
pub fn proxied(proxied: &ProxiedTrait<'_>, krate: &TokenStream) -> TokenStream {
    let expander = Expander {
        proxied,
        krate,
        support: quote!(#krate::__private::proxy),
        path: proxied.path(),
    };
    let Expander { support, path, .. } = &expander;

    // If the trait does not require `Send + Sync`, users add those bounds to the trait object.
    let objects =
        [quote!(dyn #path), quote!(dyn #path + ::core::marker::Send + ::core::marker::Sync)];
    // If a supertrait lacks `#[proxy]`, the user should get one error, and not one for each impl. Both
    // impls therefore have the clause `where Self: Supertrait`. An impl whose clause is not met still
    // compiles, but does not apply. The one error then comes from the check that `known_stubs`
    // generates, or from the user's call that needs the proxy.
    let proxy_impl = expander.proxy_impl();
    let stub_impl = expander.stub_impl();
    let conversions = objects.iter().map(|object| expander.conversions(object));
    let known_stubs = expander.known_stubs(&objects);

    // The generated code allows the lints that the user allows, and as few others as possible. An
    // `#[allow]` is an error if the user's crate has a `#[forbid]` for the same lint.
    let method_attributes = proxied.methods.iter().flat_map(|method| method.attributes);
    let allowances = lint_allowances(proxied.declared.attrs.iter().chain(method_attributes));

    // Autoref specialization chooses among the imported traits, so all of them must be in scope.
    quote! {
        #(#allowances)*
        #[allow(dead_code, unreachable_code, clippy::all, clippy::pedantic)]
        const _: () = {
            use #support::{
                MakeFromAnyhow as _, MakeIoError as _, MakeStringError as _, CannotMakeError as _,
                NotAResult as _,
                CloneArgument as _, MoveArgument as _,
                HasStub as _, HasNoStub as _,
                HasStaticError as _, HasNoStaticError as _,
                ReadAnyhow as _, ReadIo as _, ReadBoxed as _, ReadLocalBoxed as _, ReadStd as _,
                ReadDisplay as _, ReadDebug as _, ReadName as _, ReadNothing as _,
            };
            #proxy_impl
            #stub_impl
            #(#conversions)*
            #known_stubs
        };
    }
}

/// The code generator for one `#[proxy]` trait. It stores the parsed trait, and the paths that the
/// generated impls use.
struct Expander<'a> {
    proxied: &'a ProxiedTrait<'a>,
    /// The path of the `container` crate.
    krate: &'a TokenStream,
    /// The path of the module in the `container` crate that exports the helpers for generated code.
    support: TokenStream,
    /// The trait's name with its generic arguments, such as `Repo<T>`.
    path: TokenStream,
}

impl Expander<'_> {
    /// Returns a copy of the trait's generics, with `parameters` added to the parameter list and
    /// `predicates` added to the `where` clause.
    fn extended_generics(&self, parameters: TokenStream, predicates: TokenStream) -> Generics {
        let added: Generics = parse_quote!(<#parameters>);
        let clause: syn::WhereClause = parse_quote!(where #predicates);
        let mut generics = self.proxied.declared.generics.clone();
        generics.params.extend(added.params);
        generics.make_where_clause().predicates.extend(clause.predicates);
        generics
    }

    /// Generates an impl of the trait for `self_type`. `body_of` generates the body of each method.
    fn trait_impl(
        &self,
        generics: &Generics,
        self_type: TokenStream,
        body_of: impl Fn(&Method<'_>) -> TokenStream,
    ) -> TokenStream {
        let (impl_generics, _, where_clause) = generics.split_for_impl();
        let path = &self.path;
        let methods = self.proxied.methods.iter().map(|method| {
            let conditions = &method.conditions;
            let signature = with_plain_parameters(method.signature);
            let body = body_of(method);
            quote!(#(#conditions)* #[inline] #signature { #body })
        });
        quote!(impl #impl_generics #path for #self_type #where_clause { #(#methods)* })
    }

    /// Generates the impl of the trait for `Stub`, in which every method panics.
    fn stub_impl(&self) -> TokenStream {
        let krate = self.krate;
        let supertraits = &self.proxied.declared.supertraits;
        let generics = self.extended_generics(
            quote!(__Service: ?::core::marker::Sized),
            quote!(Self: #supertraits),
        );
        self.trait_impl(&generics, quote!(#krate::proxy::Stub<__Service>), |method| {
            let names = self.proxied.method_names(method);
            quote!(#krate::proxy::Stub::<__Service>::called(#names))
        })
    }

    /// Generates the impl of the trait for the proxy type `Intercepted`, in which every method passes
    /// its call to the interceptor.
    fn proxy_impl(&self) -> TokenStream {
        let Self { proxied, krate, support, path } = self;
        let supertraits = &proxied.declared.supertraits;

        // The future of an async call must be `Send`, and it contains the arguments and the return
        // value. Their types may use any of the trait's type parameters.
        let mut send_bounds = Vec::new();
        if proxied.has_async() {
            for parameter in proxied.declared.generics.type_params() {
                let name = &parameter.ident;
                send_bounds.push(quote!(#name: #krate::Service));
            }
        }

        let generics = self.extended_generics(
            quote! {
                __Service: ?::core::marker::Sized + #krate::Service + #path,
                __Interceptor: #krate::proxy::Interceptor
            },
            quote!(Self: #supertraits, #(#send_bounds),*),
        );
        let self_type = quote!(#support::Intercepted<__Service, __Interceptor>);
        self.trait_impl(&generics, self_type, |method| method_body(proxied, method, support))
    }

    /// Generates the impls of `FromStub` and `FromProxy`, which convert a stub or a proxy to the trait
    /// object type `object`.
    fn conversions(&self, object: &TokenStream) -> TokenStream {
        let Self { krate, support, path, .. } = self;
        let stub = quote!(#krate::proxy::Stub<Self>);
        let proxy = quote!(#support::Intercepted<Self, __Interceptor>);

        // The compiler rejects a `where` predicate that is false and has no generic parameters. The
        // unused `for<'__any>` avoids that error, so the impl just does not apply.
        let stub_generics =
            self.extended_generics(quote!(), quote!(for<'__any> #stub: #path + 'static));
        let proxy_generics =
            self.extended_generics(quote!(__Interceptor), quote!(#proxy: #path + #krate::Service));
        let (stub_parameters, _, stub_where_clause) = stub_generics.split_for_impl();
        let (proxy_parameters, _, proxy_where_clause) = proxy_generics.split_for_impl();

        let instance = hygienic_ident("it");
        let find_limitations = self.find_limitations();
        quote! {
            impl #stub_parameters #support::FromStub for #object #stub_where_clause {
                fn from_stub(#instance: ::std::sync::Arc<#stub>) -> ::std::sync::Arc<Self> { #instance }
            }
            impl #proxy_parameters #support::FromProxy<__Interceptor> for #object #proxy_where_clause {
                fn from_proxy(#instance: ::std::sync::Arc<#proxy>) -> ::std::sync::Arc<Self> { #instance }
                #find_limitations
            }
        }
    }

    /// Generates a function that advises the user about methods of a generic trait that an interceptor
    /// cannot fully handle. The function is stored in the constant `FromProxy::FIND_LIMITATIONS`, and
    /// checks two kinds of method:
    ///
    /// - A method that returns a type parameter `T`. If `T` is a `Result`, the interceptor cannot see
    ///   its errors.
    /// - A method that takes a generic argument by value. Without a `Clone` bound, the interceptor
    ///   cannot retry the method.
    ///
    /// Returns `None` if the trait has neither kind of method.
    fn find_limitations(&self) -> Option<TokenStream> {
        let support = &self.support;
        let limitations = hygienic_ident("limitations");
        let generics = &self.proxied.declared.generics;
        let parameters: Vec<_> = generics.type_params().map(|parameter| &parameter.ident).collect();

        let mut checks = Vec::new();
        for method in &self.proxied.methods {
            let Some(forwarding) = &method.forwarding else { continue };
            let conditions = &method.conditions;
            let names = self.proxied.method_names(method);

            // If the method returns a bare type parameter, that parameter may turn out to be a `Result`.
            for &parameter in &parameters {
                if forwarding.reply.is_some_and(|reply| is_named(reply, parameter)) {
                    checks.push(quote! {
                        #(#conditions)*
                        #limitations.check_return_type(
                            #names,
                            ::core::stringify!(#parameter),
                            ::core::any::type_name::<#parameter>()
                        );
                    });
                }
            }

            // If the method takes a generic argument by value, the trait's bounds may not make the
            // argument `Clone`. Types with a named lifetime are skipped, because the method's lifetimes
            // are not in scope in the generated constant.
            for ty in &forwarding.argument_types {
                let is_by_value = !matches!(strip_parens(ty), Type::Reference(_));
                if is_by_value && mentions(ty, &parameters) && !has_named_lifetime(ty) {
                    checks.push(quote! {
                        #(#conditions)*
                        #limitations.check_owned_argument(
                            #names,
                            ::core::stringify!(#ty),
                            (&&#support::Probe::<#ty>::NEW).is_clone()
                        );
                    });
                }
            }
        }

        if checks.is_empty() {
            return None;
        }
        Some(quote! {
            const FIND_LIMITATIONS: ::core::option::Option<fn(&mut #support::Limitations)> =
                ::core::option::Option::Some(|#limitations| { #(#checks)* });
        })
    }

    /// Generates the `inventory` entry that lets `Builder::stub_missing` find the trait's test stub. A
    /// stub is an implementation whose methods all panic. Also generates a compile-time check that each
    /// supertrait has `#[proxy]`.
    ///
    /// Returns `None` for a generic trait, because the entry and the check both need a concrete type.
    fn known_stubs(&self, objects: &[TokenStream; 2]) -> Option<TokenStream> {
        let Self { proxied, krate, support, .. } = self;
        if !proxied.declared.generics.params.is_empty() {
            return None;
        }
        let checked_object = relocate(proxied.declared.supertraits.span(), &objects[0]);
        Some(quote! {
            #support::expect_proxy::<#checked_object>();
            #krate::__private::inventory::submit! {
                #support::KnownStubs(|| [#((&&#support::Probe::<#objects>::NEW).stub()),*])
            }
        })
    }
}
