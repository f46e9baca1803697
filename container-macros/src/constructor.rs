//! Generates the closure that the container calls to construct a service.
//!
//! The closure has one parameter for each dependency. Its body writes a struct literal or calls the
//! user's constructor, and converts the result to `anyhow::Result<Arc<Self>>`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::Type;
use syn::spanned::Spanned;

use crate::model::{Construction, Input, InputSource, Service};
use crate::syntax::{error_span, hygienic_ident, relocate, strip_parens};

/// The largest number of parameters that a constructor closure may have. The same limit applies to the
/// elements of a tuple of dependencies. A service with more dependencies receives them in nested
/// tuples.
const MAX_ARITY: usize = 16;

/// Generates the call that registers a closure as the constructor of the service.
pub fn register_call(service: &Service, krate: &TokenStream) -> TokenStream {
    let mut closure = ClosureBuilder {
        krate,
        is_generic: !service.generics.params.is_empty(),
        variable_count: 0,
        arguments: Vec::new(),
        dependencies: Vec::new(),
    };
    let mut values = Vec::new();
    for input in &service.inputs {
        values.push(closure.add_input(input));
    }
    let ClosureBuilder { mut arguments, mut dependencies, .. } = closure;

    // A tuple of dependencies is a dependency too, so nested tuples allow any number of fields.
    while dependencies.len() > MAX_ARITY {
        dependencies = dependencies.chunks(MAX_ARITY).map(Parameter::tuple).collect();
    }

    // A factory passes one run-time argument, as the first parameter. Several arguments form a tuple.
    let argument =
        if arguments.len() > 1 { Some(Parameter::tuple(&arguments)) } else { arguments.pop() };
    let argument_type = argument.iter().map(|argument| &argument.ty);
    let parameters = argument.iter().chain(&dependencies);

    let register = match service.construction {
        Construction::Function { is_async: true, .. } => quote!(register_async),
        _ => quote!(register),
    };
    let services = hygienic_ident("services");
    let body = closure_body(&service.construction, &values, krate);
    quote! {
        #krate::__private::#register::<(#(#argument_type,)*), _, _, _>(
            #services,
            |#(#parameters),*| #body
        )
    }
}

/// One parameter of the generated closure, which is written as `pattern: ty`.
struct Parameter {
    pattern: TokenStream,
    ty: TokenStream,
}

impl Parameter {
    /// Combines several parameters into one tuple parameter: `a: A, b: B` becomes `(a, b): (A, B)`.
    fn tuple(elements: &[Self]) -> Self {
        let patterns = elements.iter().map(|element| &element.pattern);
        let types = elements.iter().map(|element| &element.ty);
        Self { pattern: quote!((#(#patterns,)*)), ty: quote!((#(#types,)*)) }
    }
}

impl ToTokens for Parameter {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { pattern, ty } = self;
        tokens.extend(quote!(#pattern: #ty));
    }
}

/// Collects the parameters of the closure that is generated to construct a service.
struct ClosureBuilder<'a> {
    /// The path of the `container` crate.
    krate: &'a TokenStream,
    /// Whether the service's type has generic parameters.
    is_generic: bool,
    /// The number of variables created so far, which gives each variable a unique name.
    variable_count: usize,
    /// The parameters that the caller of a `Factory` passes at run time.
    arguments: Vec<Parameter>,
    /// The parameters of the generated closure that the container fills with other services.
    dependencies: Vec<Parameter>,
}

impl ClosureBuilder<'_> {
    /// Extends the generated closure with the parameters that are needed to fill `input`, which is a
    /// struct field or a parameter of the user's constructor. Returns the expression that computes the
    /// value of `input` in the closure's body.
    fn add_input(&mut self, input: &Input) -> TokenStream {
        let ty = &input.ty;
        let span = error_span(ty);
        let krate = self.krate;
        match &input.source {
            InputSource::Dependency => self.add_dependency_or_tuple(ty),
            InputSource::Borrowed(service) => {
                let variable = self.new_variable(span);
                let ty = quote!(&#krate::__private::Static<#service>);
                self.dependencies.push(Parameter { pattern: variable.clone(), ty });
                variable
            }
            InputSource::Argument => {
                let variable = self.new_variable(span);
                self.arguments.push(Parameter { pattern: variable.clone(), ty: quote!(#ty) });
                variable
            }
            InputSource::Cloned => {
                let arc = self.add_dependency(quote_spanned!(span=> ::std::sync::Arc<#ty>), span);
                quote_spanned!(span=> <#ty as ::core::clone::Clone>::clone(&#arc))
            }
            InputSource::Default => {
                quote_spanned!(span=> <#ty as ::core::default::Default>::default())
            }
            InputSource::Value(value) => quote!(#value),
        }
    }

    /// Adds a parameter of type `ty` to the generated closure, or one parameter for each element if
    /// `ty` is a tuple. Returns an expression that builds a value of type `ty` from the new parameters.
    fn add_dependency_or_tuple(&mut self, ty: &Type) -> TokenStream {
        let Type::Tuple(tuple) = strip_parens(ty) else {
            return self.add_dependency(quote!(#ty), error_span(ty));
        };
        let mut elements = Vec::new();
        for element in &tuple.elems {
            elements.push(self.add_dependency_or_tuple(element));
        }
        quote!((#(#elements,)*))
    }

    /// Adds a closure parameter for a dependency of type `ty`, and returns the expression that reads
    /// the parameter.
    fn add_dependency(&mut self, ty: TokenStream, span: Span) -> TokenStream {
        let variable = self.new_variable(span);
        if self.is_generic {
            // The `where` clause of the generated impl already checks that `ty` is a dependency.
            self.dependencies.push(Parameter { pattern: variable.clone(), ty });
            return variable;
        }

        // Let the compiler infer the parameter's type through `accept`. If `ty` is not a dependency,
        // the user then gets one error at that type, and no second error about the whole closure.
        self.dependencies.push(Parameter { pattern: variable.clone(), ty: quote!(_) });
        let krate = relocate(span, self.krate);
        quote_spanned!(span=> #krate::__private::accept::<#ty, _>(#variable))
    }

    /// Returns a new hygienic variable name. Compiler errors about the variable point to `span`.
    fn new_variable(&mut self, span: Span) -> TokenStream {
        let span = Span::mixed_site().located_at(span);
        let variable = format_ident!("__input{}", self.variable_count, span = span);
        self.variable_count += 1;
        variable.into_token_stream()
    }
}

/// Generates the body of the closure that constructs a service. `values` has one expression for each
/// struct field or constructor parameter.
fn closure_body(
    construction: &Construction,
    values: &[TokenStream],
    krate: &TokenStream,
) -> TokenStream {
    match construction {
        Construction::Fields(fields) => quote! {
            #krate::__private::Constructed::<Self, _>::into_result(Self { #(#fields: #values),* })
        },
        Construction::Function { name, is_async, output } => {
            let returned = hygienic_ident("made");
            let call = quote!(let #returned = Self::#name(#(#values),*));

            // The conversion fails to compile if the constructor has an unsupported return type.
            // That error should point to the return type.
            let span = error_span(output);
            let krate = relocate(output.span(), krate);
            let returned = relocate(span, &quote!(#returned));
            let result = quote_spanned!(span=> #krate::__private::Constructed::<Self, _>::into_result(#returned));

            if *is_async {
                quote!(async move { #call.await; #result })
            } else {
                quote!({ #call; #result })
            }
        }
    }
}
