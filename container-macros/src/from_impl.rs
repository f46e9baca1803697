//! Parses and validates an `impl` block that is marked `#[injectable]`.

use proc_macro2::{Span, TokenStream};
use syn::visit::Visit;
use syn::{
    Attribute, Error, FnArg, ImplItem, ImplItemFn, Item, ItemImpl, Lifetime, Meta, Result,
    ReturnType, Signature, Type,
};

use crate::attributes::{self, is_inject};
use crate::model::{Construction, Input, InputSource, Service};
use crate::syntax::{error_at, is_cfg, lint_allowances, strip_parens};

/// Parses an `#[injectable]` block, and returns one `Service` description for each constructor.
///
/// A block usually has one constructor. Several constructors are allowed if each has a `#[cfg]`, so
/// that the compiler keeps only one of them.
pub fn read(arguments: TokenStream, item: &Item) -> Result<Vec<Service>> {
    let Item::Impl(block) = item else {
        let message = match item {
            // mockall copies the attributes below `#[automock]` onto the mock struct that it generates.
            Item::Struct(item) if item.ident.to_string().starts_with("Mock") => {
                "`#[injectable]` goes on an `impl` block: put it above `#[automock]`, which otherwise copies it to the mock"
            }
            _ => "`#[injectable]` goes on an `impl` block; on a struct, write `#[derive(Inject)]`",
        };
        return Err(Error::new(Span::call_site(), message));
    };
    if let Some((path, _)) = &block.trait_ {
        return error_at(
            path,
            "put `#[injectable]` on the type's own `impl` block, and name traits in `implements(...)`",
        );
    }
    if let Some(elided) = find_elided_lifetime(&block.self_ty) {
        return error_at(
            elided,
            "a service is `'static`: write `'static` here, or name the lifetime, as in `impl<'a> View<'a>`",
        );
    }
    find_constructors(block)?
        .into_iter()
        .map(|constructor| read_service(arguments.clone(), block, constructor))
        .collect()
}

/// Returns the first `'_` in a type, such as the one in `View<'_>`.
fn find_elided_lifetime(ty: &Type) -> Option<Lifetime> {
    /// A visitor that stores the first `'_` that it finds.
    struct Finder(Option<Lifetime>);

    impl Visit<'_> for Finder {
        fn visit_lifetime(&mut self, lifetime: &Lifetime) {
            if self.0.is_none() && lifetime.ident == "_" {
                self.0 = Some(lifetime.clone());
            }
        }

        // Skip `Fn(View<'_>)` and `fn(View<'_>)`. Such a type is `'static` despite the `'_`.
        fn visit_parenthesized_generic_arguments(
            &mut self,
            _: &syn::ParenthesizedGenericArguments,
        ) {
        }

        fn visit_type_fn_ptr(&mut self, _: &syn::TypeFnPtr) {}
    }

    let mut finder = Finder(None);
    finder.visit_type(ty);
    finder.0
}

/// Returns the constructors of an `#[injectable]` block: the functions that are marked `#[inject]`, or
/// the functions named `new` if none is marked.
fn find_constructors(block: &ItemImpl) -> Result<Vec<&ImplItemFn>> {
    let mut functions = Vec::new();
    for item in &block.items {
        if let ImplItem::Fn(function) = item {
            functions.push(function);
        }
    }
    let is_marked = |function: &&ImplItemFn| function.attrs.iter().any(is_inject);
    let is_any_marked = functions.iter().any(is_marked);
    let is_constructor = |function: &&ImplItemFn| {
        if is_any_marked { is_marked(function) } else { function.sig.ident == "new" }
    };
    let (constructors, others): (Vec<_>, Vec<_>) = functions.into_iter().partition(is_constructor);

    if constructors.is_empty() {
        return error_at(
            &block.self_ty,
            "there is no constructor: add a `fn new`, or mark a function `#[inject]`",
        );
    }
    let all_have_cfg = constructors.iter().all(|function| function.attrs.iter().any(is_cfg));
    if constructors.len() > 1 && !all_have_cfg {
        return error_at(
            &constructors[1].sig.ident,
            "a type has one constructor: keep `#[inject]` on one function",
        );
    }

    // An `#[inject]` on a parameter of any other function would silently have no effect.
    let other_parameters = others.iter().flat_map(|function| &function.sig.inputs);
    let stray = other_parameters.flat_map(attributes_of).find(|attribute| is_inject(attribute));
    if let Some(stray) = stray {
        return error_at(
            stray,
            "this function is not the constructor: mark it `#[inject]`, or remove this",
        );
    }
    Ok(constructors)
}

/// Validates one constructor of an `#[injectable]` block, and describes the service that it builds.
fn read_service(
    arguments: TokenStream,
    block: &ItemImpl,
    constructor: &ImplItemFn,
) -> Result<Service> {
    let options = attributes::options(arguments, &block.attrs, &block.generics)?;
    let signature = &constructor.sig;
    let markers = constructor.attrs.iter().filter(|attribute| is_inject(attribute));
    for (position, marker) in markers.enumerate() {
        if position > 0 || !matches!(marker.meta, Meta::Path(_)) {
            return error_at(
                marker,
                "mark the constructor with one plain `#[inject]`; options go in `#[injectable(...)]`",
            );
        }
    }
    if let Some(parameter) = signature.generics.params.first() {
        return error_at(
            parameter,
            "a constructor cannot have generics of its own: move them to the `impl` block",
        );
    }
    if let syn::Safety::Unsafe(keyword) = &signature.safety {
        return error_at(
            keyword,
            "a constructor must be safe to call: mark a safe function `#[inject]`",
        );
    }
    let ReturnType::Type(_, output) = &signature.output else {
        return error_at(
            &signature.ident,
            "a constructor returns `Self` or `Arc<Self>`, or a `Result` of either",
        );
    };

    // The generated impl calls the constructor, so it needs the constructor's `where` clause too.
    let mut generics = block.generics.clone();
    if let Some(clause) = &signature.generics.where_clause {
        generics.make_where_clause().predicates.extend(clause.predicates.clone());
    }

    let mut inputs = Vec::new();
    for argument in &signature.inputs {
        inputs.push(read_parameter(argument, signature)?);
    }

    let mut attributes: Vec<_> =
        constructor.attrs.iter().filter(|attribute| is_cfg(attribute)).cloned().collect();
    attributes.extend(lint_allowances(block.attrs.iter().chain(&constructor.attrs)));

    Ok(Service {
        self_type: (*block.self_ty).clone(),
        generics,
        options,
        inputs,
        construction: Construction::Function {
            name: signature.ident.clone(),
            is_async: signature.asyncness.is_some(),
            output: output.clone(),
        },
        attributes,
    })
}

/// Validates one parameter of a constructor, and determines where its value comes from.
fn read_parameter(argument: &FnArg, constructor: &Signature) -> Result<Input> {
    let FnArg::Typed(parameter) = argument else {
        return error_at(argument, "a constructor cannot take `self`: use an associated function");
    };
    if let Some(condition) = parameter.attrs.iter().find(|attribute| is_cfg(attribute)) {
        return error_at(
            condition,
            "put `#[cfg]` on the whole constructor, and write one for each case",
        );
    }
    if let Type::ImplTrait(ty) = &*parameter.ty {
        return error_at(ty, "the container needs a concrete type: write `Arc<dyn Trait>`");
    }

    let mut input = attributes::input(&parameter.ty, &parameter.attrs)?;
    if !matches!(input.source, InputSource::Dependency) {
        return Ok(input);
    }

    // A parameter `&T` borrows the service `T`, and only for the duration of the call.
    if let Type::Reference(reference) = strip_parens(&parameter.ty) {
        if reference.mutability.is_some() {
            return error_at(
                reference,
                "services are shared: take `&T`, and keep what changes behind a lock",
            );
        }
        let has_named_lifetime =
            reference.lifetime.as_ref().is_some_and(|lifetime| lifetime.ident != "_");
        if constructor.asyncness.is_some() || has_named_lifetime {
            return error_at(
                reference,
                "a reference is lent for one sync call only: take an `Arc<T>`",
            );
        }
        input.source = InputSource::Borrowed(Box::new(strip_parens(&reference.elem).clone()));
    }
    Ok(input)
}

/// Returns the attributes of a function parameter, which may be `self`.
fn attributes_of(argument: &FnArg) -> &[Attribute] {
    match argument {
        FnArg::Typed(parameter) => &parameter.attrs,
        FnArg::Receiver(receiver) => &receiver.attrs,
    }
}
