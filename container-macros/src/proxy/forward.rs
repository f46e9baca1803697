//! Generates the body of a proxy's method, which passes the call to the interceptor.
//!
//! The generated body calls `intercept` or `intercept_async` from the `container` crate, and passes:
//!
//! - the interceptor;
//! - a description of the method;
//! - a tuple that contains the real service and the method's arguments;
//! - a closure that calls the real service with those arguments.
//!
//! Generated expressions such as `(&&Probe::<T>::NEW).method()` make the compiler choose an impl
//! according to the traits that `T` implements. The module `container::proxy::probes` explains this
//! technique (autoref specialization).

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{FnArg, Ident, ReturnType, Signature, Type, parse_quote};

use super::model::{Argument, Forwarding, Method, ProxiedTrait, Receiver};
use super::return_types::static_error_type;
use crate::syntax::{error_span, hygienic_ident, relocate, strip_parens};

/// Generates the body of one method of the proxy. `support` is the path of the module in the
/// `container` crate that exports the helpers for generated code.
pub fn method_body(
    proxied: &ProxiedTrait<'_>,
    method: &Method<'_>,
    support: &TokenStream,
) -> TokenStream {
    let Some(forwarding) = &method.forwarding else {
        // The method has `where Self: Sized`. The impl must define it, but nobody can call it.
        return quote!(::core::panic!(
            "a proxy is handed out as a trait object, which lacks this method"
        ));
    };
    let signature = method.signature;
    let service = hygienic_ident("service");
    let is_last = hygienic_ident("is_last");

    // Use the `self` token of the user's signature. Hygiene could make a new `self` a different name.
    let this = signature.receiver().map(|receiver| receiver.self_token);
    let stored_service = match forwarding.receiver {
        Receiver::Borrowed => quote!(&*#this.inner),
        Receiver::Outlived | Receiver::Shared => quote!(::std::sync::Arc::clone(&#this.inner)),
    };
    let passed_service = match forwarding.receiver {
        Receiver::Borrowed => quote!(*#service),
        Receiver::Outlived => quote!(&**#service),
        Receiver::Shared => quote!(::std::sync::Arc::clone(#service)),
    };
    let may_outlive_proxy = forwarding.is_async && forwarding.receiver != Receiver::Borrowed;
    let interceptor = if may_outlive_proxy {
        quote!(::std::sync::Arc::clone(&#this.interceptor))
    } else {
        quote!(&*#this.interceptor)
    };

    // Each argument is stored in the tuple once. The closure gets a `&mut` to the stored value, and
    // passes the argument to the service each time that the interceptor calls the method.
    let variables: Vec<_> = parameter_names(signature).collect();
    let mut stored = Vec::new();
    let mut passed = Vec::new();
    for (argument, variable) in forwarding.arguments.iter().zip(&variables) {
        match argument {
            Argument::Moved => {
                stored.push(quote!(::core::option::Option::Some(#variable)));
                passed.push(quote!((&&#support::Probe::of(#variable)).pass(#variable, #is_last)?));
            }
            Argument::Reborrowed => {
                stored.push(quote!(#variable));
                passed.push(quote!(&mut **#variable));
            }
            Argument::Copied => {
                stored.push(quote!(#support::copy_argument(#variable)));
                passed.push(quote!(#variable.as_argument()));
            }
        }
    }

    let name = &signature.ident;
    let path = proxied.path();
    let info = method_info(proxied, method, forwarding, support);
    let intercept = if forwarding.is_async { quote!(intercept_async) } else { quote!(intercept) };
    let intercept = relocate(name.span(), &quote!(#support::#intercept));
    quote_spanned! {error_span(name)=>
        #intercept(
            #interceptor,
            #info,
            (#stored_service, #(#stored,)*),
            |(#service, #(#variables,)*), #is_last| {
                #support::forwarded(<__Service as #path>::#name(#passed_service, #(#passed),*))
            },
        )
    }
}

/// Generates a method's `MethodInfo`, which lets an interceptor learn the method's name, read the
/// method's errors and return errors of its own.
fn method_info(
    proxied: &ProxiedTrait<'_>,
    method: &Method<'_>,
    forwarding: &Forwarding<'_>,
    support: &TokenStream,
) -> TokenStream {
    let output = &method.signature.output;
    let error_factory;
    let read_error;
    if matches!(output, ReturnType::Type(_, ty) if matches!(**ty, Type::Never(_))) {
        // Stable Rust does not allow `Probe::<!>`, so write the results for `-> !` directly.
        error_factory = quote!(#support::NotAResult::error_factory(&#support::Probe::NEW));
        read_error = quote!(|_| ::core::option::Option::None);
    } else {
        let reply = reply_type(output, forwarding.is_async);
        let probe = quote!(#support::Probe::<#reply>::NEW);
        error_factory = quote!((&&&#probe).error_factory());

        // Choosing the reader takes two steps. The first finds out whether the error is `'static`.
        let static_error = static_error_type(proxied, forwarding.reply);
        let static_probe = quote!(#support::Probe::<fn(&()) -> #static_error>::NEW);
        let reader_probe = quote!((&&#static_probe).with_static_error(#probe));
        read_error = quote!((&&&&&&#reader_probe).reader());
    }

    let names = proxied.method_names(method);
    let has_mutable_argument = forwarding.argument_types.iter().any(
        |ty| matches!(strip_parens(ty), Type::Reference(reference) if reference.mutability.is_some()),
    );
    quote! {
        #support::MethodInfo {
            names: #names,
            has_mutable_argument: #has_mutable_argument,
            error_factory: #error_factory,
            read_error: #read_error,
        }
    }
}

/// Generates the return type of a sync method, or the output type of an async method's future.
fn reply_type(output: &ReturnType, is_async: bool) -> TokenStream {
    let output = match output {
        ReturnType::Type(_, ty) => ty.to_token_stream(),
        ReturnType::Default => quote!(()),
    };
    if is_async { quote!(<#output as ::core::future::Future>::Output) } else { output }
}

/// Returns a hygienic variable name for each parameter of a method, except for `self`.
fn parameter_names(signature: &Signature) -> impl Iterator<Item = Ident> {
    let parameters = signature.inputs.iter().filter(|input| matches!(input, FnArg::Typed(_)));
    parameters.enumerate().map(|(index, parameter)| {
        let mut name = hygienic_ident(&format!("argument{index}"));
        name.set_span(name.span().located_at(parameter.span()));
        name
    })
}

/// Returns a copy of a signature in which each parameter's pattern is replaced by a generated variable
/// name. A proxy needs a name to forward each argument, but the user may have written a pattern such as
/// `_` or `(left, right)`.
pub fn with_plain_parameters(original: &Signature) -> Signature {
    let mut signature = original.clone();
    let mut names = parameter_names(original);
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
