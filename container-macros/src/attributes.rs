//! Reads and validates `#[inject(...)]`.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::meta::ParseNestedMeta;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{
    Attribute, Error, Expr, Generics, Ident, Meta, Result, Token, Type, parenthesized, token,
};

use crate::model::{Binding, Input, InputSource, Options};

const ON_A_TYPE: &str = "a lifetime (`transient`, `singleton`, `scoped`, `per_thread`, `per_resolve`, \
    `pooled(max)`), `eager`, `name = \"...\"`, `implements(Trait)`, `as_self`, a hook such as \
    `on_dispose = ...`, `task = ...`, `auto` or `crate = path`";
const ON_AN_INPUT: &str = "`name = \"...\"`, `cloned`, `argument`, `default` or `value = ...`";

/// The methods of `Registration` that take a function. Only these options may be repeated.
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

pub fn is_inject(attribute: &Attribute) -> bool {
    attribute.path().is_ident("inject")
}

/// The options of a type: `arguments` of `#[injectable]`, then any `#[inject]` among `attributes`.
pub fn options(
    arguments: TokenStream,
    attributes: &[Attribute],
    generics: &Generics,
) -> Result<Options> {
    let mut options = Options::default();
    each_option(arguments, attributes, ON_A_TYPE, |word, meta| {
        match word.to_string().as_str() {
            "transient" | "singleton" | "scoped" | "per_thread" | "per_resolve" | "pooled" => {
                if let Some((first, _)) = &options.lifetime {
                    return Err(meta
                        .error(format!("a service has one lifetime: keep `{first}` or `{word}`")));
                }
                let max = if word == "pooled" {
                    Some(list(meta, "pooled(8)", Expr::parse_without_eager_brace)?)
                } else {
                    None
                };
                options.lifetime = Some((word.clone(), max));
            }
            "name" => options.name = Some(value(meta, "name = \"...\"")?),
            "implements" => options.implements = list(meta, "implements(Trait)", traits)?,
            "as_self" => options.as_self = true,
            "eager" => options.eager = true,
            hook if HOOKS.contains(&hook) => {
                options.hooks.push((word.clone(), value(meta, &format!("{hook} = Self::method"))?));
            }
            "auto" => options.auto = Some(word.clone()),
            "crate" => options.krate = Some(value(meta, "crate = path")?),
            _ => return Ok(false),
        }
        Ok(true)
    })?;
    match &options.auto {
        Some(auto) if !cfg!(feature = "auto") => Err(Error::new_spanned(
            auto,
            "`auto` needs a feature: add `features = [\"auto\"]` to the `container` dependency",
        )),
        Some(auto) if !generics.params.is_empty() => Err(Error::new_spanned(
            auto,
            "`auto` cannot choose generic arguments: remove it, and call `register_type` for each concrete type",
        )),
        _ => Ok(options),
    }
}

pub fn input(ty: &Type, attributes: &[Attribute]) -> Result<Input> {
    let mut input = Input { ty: ty.clone(), source: InputSource::Dependency, name: None };
    let mut earlier: Option<Ident> = None;
    each_option(TokenStream::new(), attributes, ON_AN_INPUT, |word, meta| {
        let had_source = !matches!(input.source, InputSource::Dependency);
        match word.to_string().as_str() {
            "name" => input.name = Some(value(meta, "name = \"...\"")?),
            "cloned" => input.source = InputSource::Cloned,
            "argument" => input.source = InputSource::Argument,
            "default" => input.source = InputSource::Default,
            "value" => input.source = InputSource::Value(value(meta, "value = ...")?),
            _ => return Ok(false),
        }
        // The only two that go together are `cloned` and `name`.
        let is_pair =
            matches!(input.source, InputSource::Cloned) && (word == "name" || !had_source);
        match earlier.replace(word.clone()) {
            Some(earlier) if !is_pair => {
                Err(meta.error(format!("`{word}` contradicts `{earlier}`: keep one of them")))
            }
            _ => Ok(true),
        }
    })?;
    Ok(input)
}

/// Calls `read` for each option, which answers whether it knows the word.
fn each_option(
    arguments: TokenStream,
    attributes: &[Attribute],
    expected: &str,
    mut read: impl FnMut(&Ident, &ParseNestedMeta<'_>) -> Result<bool>,
) -> Result<()> {
    let mut seen = Vec::new();
    let mut visit = |meta: ParseNestedMeta<'_>| {
        let unknown =
            || Error::new_spanned(&meta.path, format!("unknown option here: write {expected}"));
        let word = meta.path.get_ident().ok_or_else(unknown)?;
        if seen.contains(word) && !HOOKS.iter().any(|hook| word == hook) {
            return Err(meta.error(format!("`{word}` is given twice: write it once")));
        }
        seen.push(word.clone());
        if !read(word, &meta)? {
            return Err(unknown());
        }
        if !meta.input.is_empty() && !meta.input.peek(Token![,]) {
            return Err(meta
                .input
                .error(format!("`{word}` takes nothing more: write a comma or remove this")));
        }
        Ok(())
    };
    syn::meta::parser(&mut visit).parse2(arguments)?;
    for attribute in attributes.iter().filter(|it| is_inject(it)) {
        match &attribute.meta {
            Meta::List(list) if !list.tokens.is_empty() => list.parse_nested_meta(&mut visit)?,
            _ => {
                return Err(Error::new_spanned(
                    attribute,
                    format!("remove this, or write `#[inject(...)]` with {expected}"),
                ));
            }
        }
    }
    Ok(())
}

fn value<T: syn::parse::Parse>(meta: &ParseNestedMeta<'_>, example: &str) -> Result<T> {
    meta.value().map_err(|_| meta.error(format!("write `{example}`")))?.parse()
}

fn list<T>(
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

/// Traits, each with or without `dyn` and with any further bounds, or aliases after `type`.
fn traits(input: ParseStream<'_>) -> Result<Vec<Binding>> {
    let offered = |input: ParseStream<'_>| {
        if input.parse::<Option<Token![type]>>()?.is_some() {
            return input.parse().map(Binding::Alias);
        }
        input.parse::<Option<Token![dyn]>>()?;
        Punctuated::parse_separated_nonempty(input).map(Binding::Traits)
    };
    let all = input.parse_terminated(offered, Token![,])?;
    let mut seen = std::collections::HashSet::new();
    match all.iter().find(|bounds| !seen.insert(bounds.to_token_stream().to_string())) {
        Some(repeated) => {
            Err(Error::new_spanned(repeated, "this trait is given twice: write it once"))
        }
        None => Ok(all.into_iter().collect()),
    }
}
