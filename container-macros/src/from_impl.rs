//! The model of an `#[injectable]` block.

use proc_macro2::{Span, TokenStream};
use syn::visit::Visit;
use syn::{
    Attribute, Error, FnArg, ImplItem, ImplItemFn, Item, ItemImpl, Lifetime, Meta, Result,
    ReturnType, Signature, Type,
};

use crate::attributes::{self, is_inject};
use crate::model::{Construction, Input, InputSource, Service};
use crate::syntax::{error_at, is_cfg, lint_allowances, strip_parens};

/// One service for each variant of the constructor, of which `#[cfg]` leaves one.
pub fn read(arguments: TokenStream, item: &Item) -> Result<Vec<Service>> {
    let Item::Impl(block) = item else {
        let message = match item {
            // mockall copies the attributes below its own onto the struct that it makes.
            Item::Struct(it) if it.ident.to_string().starts_with("Mock") => {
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
    if let Some(elided) = elided_lifetime(&block.self_ty) {
        return error_at(
            elided,
            "a service is `'static`: write `'static` here, or name the lifetime, as in `impl<'a> View<'a>`",
        );
    }
    constructors(block)?
        .into_iter()
        .map(|function| service(arguments.clone(), block, function))
        .collect()
}

fn elided_lifetime(ty: &Type) -> Option<Lifetime> {
    struct Finder(Option<Lifetime>);

    impl Visit<'_> for Finder {
        fn visit_lifetime(&mut self, lifetime: &Lifetime) {
            self.0 = self.0.take().or_else(|| (lifetime.ident == "_").then(|| lifetime.clone()));
        }

        // A function's own parameters may have one.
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

fn constructors(block: &ItemImpl) -> Result<Vec<&ImplItemFn>> {
    let functions = block.items.iter().filter_map(|item| match item {
        ImplItem::Fn(function) => Some(function),
        _ => None,
    });
    let mut chosen: Vec<_> =
        functions.clone().filter(|it| it.attrs.iter().any(is_inject)).collect();
    if chosen.is_empty() {
        chosen = functions.clone().filter(|it| it.sig.ident == "new").collect();
    }
    if chosen.is_empty() {
        return error_at(
            &block.self_ty,
            "there is no constructor: add a `fn new`, or mark a function `#[inject]`",
        );
    }
    if chosen.len() > 1 && chosen.iter().any(|it| !it.attrs.iter().any(is_cfg)) {
        return error_at(
            &chosen[1].sig.ident,
            "a type has one constructor: keep `#[inject]` on one function",
        );
    }
    let others = functions.filter(|it| !chosen.iter().any(|chosen| std::ptr::eq(*chosen, *it)));
    if let Some(stray) =
        others.flat_map(|it| &it.sig.inputs).flat_map(attributes_of).find(|it| is_inject(it))
    {
        return error_at(
            stray,
            "this function is not the constructor: mark it `#[inject]`, or remove this",
        );
    }
    Ok(chosen)
}

fn service(arguments: TokenStream, block: &ItemImpl, function: &ImplItemFn) -> Result<Service> {
    let options = attributes::options(arguments, &block.attrs, &block.generics)?;
    let signature = &function.sig;
    for (position, marker) in function.attrs.iter().filter(|it| is_inject(it)).enumerate() {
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
    let mut generics = block.generics.clone();
    let own_bounds = signature.generics.where_clause.iter().flat_map(|it| it.predicates.clone());
    generics.make_where_clause().predicates.extend(own_bounds);
    let conditions = function.attrs.iter().filter(|it| is_cfg(it)).cloned();
    Ok(Service {
        self_type: (*block.self_ty).clone(),
        generics,
        options,
        inputs: signature.inputs.iter().map(|it| input(it, signature)).collect::<Result<_>>()?,
        construction: Construction::Function {
            name: signature.ident.clone(),
            is_async: signature.asyncness.is_some(),
            output: output.clone(),
        },
        attributes: conditions
            .chain(lint_allowances(block.attrs.iter().chain(&function.attrs)))
            .collect(),
    })
}

fn input(argument: &FnArg, constructor: &Signature) -> Result<Input> {
    let FnArg::Typed(parameter) = argument else {
        return error_at(argument, "a constructor cannot take `self`: use an associated function");
    };
    if let Some(condition) = parameter.attrs.iter().find(|it| is_cfg(it)) {
        return error_at(
            condition,
            "put `#[cfg]` on the whole constructor, and write one for each case",
        );
    }
    if let Type::ImplTrait(ty) = &*parameter.ty {
        return error_at(ty, "the container needs a concrete type: write `Arc<dyn Trait>`");
    }
    let mut input = attributes::input(&parameter.ty, &parameter.attrs)?;
    if let (InputSource::Dependency, Type::Reference(reference)) =
        (&input.source, strip_parens(&parameter.ty))
    {
        if reference.mutability.is_some() {
            return error_at(
                reference,
                "services are shared: take `&T`, and keep what changes behind a lock",
            );
        }
        if constructor.asyncness.is_some()
            || reference.lifetime.as_ref().is_some_and(|it| it.ident != "_")
        {
            return error_at(
                reference,
                "a reference is lent for one sync call only: take an `Arc<T>`",
            );
        }
        input.source = InputSource::Borrowed(Box::new(strip_parens(&reference.elem).clone()));
    }
    Ok(input)
}

fn attributes_of(argument: &FnArg) -> &[Attribute] {
    match argument {
        FnArg::Typed(it) => &it.attrs,
        FnArg::Receiver(it) => &it.attrs,
    }
}
