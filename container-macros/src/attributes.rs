//! Parses and validates `#[inject(...)]` attributes.

use std::collections::HashSet;

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::meta::ParseNestedMeta;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{
    Attribute, Error, Expr, Generics, Ident, Meta, Result, Token, Type, parenthesized, token,
};

use crate::model::{Binding, HookOption, Input, InputSource, LifetimeOption, Options};
use crate::syntax::error_at;

/// The text that error messages use to list the `#[inject(...)]` options that are valid on a type.
const TYPE_OPTIONS: &str = "a lifetime (`transient`, `singleton`, `scoped`, `per_thread`, `per_resolve`, \
    `pooled(max)`), `eager`, `name = \"...\"`, `implements(Trait)`, `as_self`, a hook such as \
    `on_dispose = ...`, `task = ...`, `auto` or `crate = path`";

/// The text that error messages use to list the `#[inject(...)]` options that are valid on a field or a
/// parameter.
const INPUT_OPTIONS: &str = "`name = \"...\"`, `cloned`, `argument`, `default` or `value = ...`";

/// The options that add a lifecycle hook or a background task. Each is named after a method of
/// `Registration`. They are the only options that the user may repeat.
const HOOKS: [&str; 9] = [
    "on_create",
    "on_recycle",
    "on_dispose",
    "on_dispose_with",
    "on_dispose_async",
    "on_dispose_async_with",
    "after_success",
    "after_success_async",
    "task",
];

/// Returns whether the attribute is `#[inject]` or `#[inject(...)]`.
pub fn is_inject(attribute: &Attribute) -> bool {
    attribute.path().is_ident("inject")
}

/// Parses the options of a type: first the `arguments` of `#[injectable(...)]`, and then each
/// `#[inject(...)]` in `attributes`.
pub fn options(
    arguments: TokenStream,
    attributes: &[Attribute],
    generics: &Generics,
) -> Result<Options> {
    let mut options = Options::default();
    for_each_option(arguments, attributes, TYPE_OPTIONS, |keyword, meta| {
        match keyword.to_string().as_str() {
            "transient" | "singleton" | "scoped" | "per_thread" | "per_resolve" | "pooled" => {
                if let Some(LifetimeOption { method: first, .. }) = &options.lifetime {
                    let message =
                        format!("a service has one lifetime: keep `{first}` or `{keyword}`");
                    return Err(meta.error(message));
                }
                let pool_size = if keyword == "pooled" {
                    Some(parse_list(meta, "pooled(8)", Expr::parse_without_eager_brace)?)
                } else {
                    None
                };
                options.lifetime = Some(LifetimeOption { method: keyword.clone(), pool_size });
            }
            "name" => options.name = Some(parse_value(meta, "name = \"...\"")?),
            "implements" => {
                options.implements = parse_list(meta, "implements(Trait)", parse_bindings)?;
            }
            "as_self" => options.as_self = true,
            "eager" => options.eager = true,
            hook if HOOKS.contains(&hook) => {
                let function = parse_value(meta, &format!("{hook} = Self::method"))?;
                options.hooks.push(HookOption { method: keyword.clone(), function });
            }
            "auto" => options.auto = Some(keyword.clone()),
            "crate" => options.krate = Some(parse_value(meta, "crate = path")?),
            _ => return Ok(false),
        }
        Ok(true)
    })?;

    if let Some(auto) = &options.auto {
        if !cfg!(feature = "auto") {
            return error_at(
                auto,
                "`auto` needs a feature: add `features = [\"auto\"]` to the `container` dependency",
            );
        }
        if !generics.params.is_empty() {
            return error_at(
                auto,
                "`auto` cannot choose generic arguments: remove it, and call `register_type` for each concrete type",
            );
        }
    }
    Ok(options)
}

/// Parses the `#[inject(...)]` attributes of a struct field or a constructor parameter of type `ty`.
pub fn input(ty: &Type, attributes: &[Attribute]) -> Result<Input> {
    let mut input = Input { ty: ty.clone(), source: InputSource::Dependency, name: None };
    let mut previous: Option<Ident> = None;
    for_each_option(TokenStream::new(), attributes, INPUT_OPTIONS, |keyword, meta| {
        match keyword.to_string().as_str() {
            "name" => input.name = Some(parse_value(meta, "name = \"...\"")?),
            "cloned" => input.source = InputSource::Cloned,
            "argument" => input.source = InputSource::Argument,
            "default" => input.source = InputSource::Default,
            "value" => input.source = InputSource::Value(parse_value(meta, "value = ...")?),
            _ => return Ok(false),
        }
        if let Some(previous) = &previous {
            // `cloned` and `name` are the only two options that can be combined.
            let is_compatible = (previous == "cloned" && keyword == "name")
                || (previous == "name" && keyword == "cloned");
            if !is_compatible {
                let message = format!("`{keyword}` contradicts `{previous}`: keep one of them");
                return Err(meta.error(message));
            }
        }
        previous = Some(keyword.clone());
        Ok(true)
    })?;
    Ok(input)
}

/// Calls `parse_option` for each option in the macro's `arguments` and in the `#[inject(...)]`
/// attributes.
///
/// `parse_option` returns `Ok(false)` if it does not know the option's keyword. `for_each_option` then
/// returns an error that lists the `expected` options. A repeated option is an error too, unless the
/// option adds a hook or a task.
fn for_each_option(
    arguments: TokenStream,
    attributes: &[Attribute],
    expected: &str,
    mut parse_option: impl FnMut(&Ident, &ParseNestedMeta<'_>) -> Result<bool>,
) -> Result<()> {
    let mut seen = Vec::new();
    let mut visit = |meta: ParseNestedMeta<'_>| {
        let unknown_option =
            || Error::new_spanned(&meta.path, format!("unknown option here: write {expected}"));
        let keyword = meta.path.get_ident().ok_or_else(unknown_option)?;
        let is_repeatable = HOOKS.iter().any(|hook| keyword == hook);
        if seen.contains(keyword) && !is_repeatable {
            return Err(meta.error(format!("`{keyword}` is given twice: write it once")));
        }
        seen.push(keyword.clone());

        let is_known = parse_option(keyword, &meta)?;
        if !is_known {
            return Err(unknown_option());
        }
        if !meta.input.is_empty() && !meta.input.peek(Token![,]) {
            let message = format!("`{keyword}` takes nothing more: write a comma or remove this");
            return Err(meta.input.error(message));
        }
        Ok(())
    };

    syn::meta::parser(&mut visit).parse2(arguments)?;
    for attribute in attributes.iter().filter(|attribute| is_inject(attribute)) {
        match &attribute.meta {
            Meta::List(list) if !list.tokens.is_empty() => list.parse_nested_meta(&mut visit)?,
            _ => {
                let message = format!("remove this, or write `#[inject(...)]` with {expected}");
                return error_at(attribute, &message);
            }
        }
    }
    Ok(())
}

/// Parses the value of an option of the form `keyword = value`. If the `=` is missing, the error
/// tells the user to write `example`.
fn parse_value<T: syn::parse::Parse>(meta: &ParseNestedMeta<'_>, example: &str) -> Result<T> {
    match meta.value() {
        Ok(value) => value.parse(),
        Err(_) => Err(meta.error(format!("write `{example}`"))),
    }
}

/// Parses the contents of an option of the form `keyword(contents)`. If the parentheses are missing
/// or empty, the error tells the user to write `example`.
fn parse_list<T>(
    meta: &ParseNestedMeta<'_>,
    example: &str,
    parse: fn(ParseStream<'_>) -> Result<T>,
) -> Result<T> {
    if meta.input.peek(token::Paren) {
        let content;
        parenthesized!(content in meta.input);
        if !content.is_empty() {
            return parse(&content);
        }
    }
    Err(meta.error(format!("write `{example}`")))
}

/// Parses the comma-separated items of `implements(...)`, and rejects duplicates.
fn parse_bindings(input: ParseStream<'_>) -> Result<Vec<Binding>> {
    let bindings = input.parse_terminated(parse_binding, Token![,])?;
    let mut seen = HashSet::new();
    for binding in &bindings {
        let is_new = seen.insert(binding.to_token_stream().to_string());
        if !is_new {
            return error_at(binding, "this trait is given twice: write it once");
        }
    }
    Ok(bindings.into_iter().collect())
}

/// Parses one item of `implements(...)`, such as `Mailer`, `dyn Mailer + Send` or `type DynMailer`.
fn parse_binding(input: ParseStream<'_>) -> Result<Binding> {
    if input.parse::<Option<Token![type]>>()?.is_some() {
        return input.parse().map(Binding::Alias);
    }
    input.parse::<Option<Token![dyn]>>()?;
    Punctuated::parse_separated_nonempty(input).map(Binding::Traits)
}
