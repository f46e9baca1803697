//! A service, as both macros describe it.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, Generics, Ident, Member, Path, Token, Type, TypeParamBound};

pub struct Service {
    pub self_type: Type,
    pub generics: Generics,
    pub options: Options,
    pub inputs: Vec<Input>,
    pub construction: Construction,
    /// The `#[cfg]`s of the constructor and the lints that the user allows, which the generated code shares.
    pub attributes: Vec<Attribute>,
}

#[derive(Default)]
pub struct Options {
    /// The method of `Registration` to call, and its argument.
    pub lifetime: Option<(Ident, Option<Expr>)>,
    pub name: Option<Expr>,
    pub implements: Vec<Binding>,
    pub as_self: bool,
    pub eager: bool,
    /// Hooks and tasks, in order: the method of `Registration` to call, and the function to give it.
    pub hooks: Vec<(Ident, Expr)>,
    pub auto: Option<Ident>,
    pub krate: Option<Path>,
}

/// What a service is offered as.
pub enum Binding {
    Traits(Punctuated<TypeParamBound, Token![+]>),
    /// An alias of a trait object, or of its `Arc`.
    Alias(Box<Type>),
}

impl ToTokens for Binding {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        match self {
            Self::Traits(traits) => traits.to_tokens(tokens),
            Self::Alias(alias) => alias.to_tokens(tokens),
        }
    }
}

/// A field or a parameter.
pub struct Input {
    pub ty: Type,
    pub source: InputSource,
    pub name: Option<Expr>,
}

pub enum InputSource {
    Dependency,
    /// A parameter `&T`, with its `T`.
    Borrowed(Box<Type>),
    /// All or part of a factory's run-time argument.
    Argument,
    Cloned,
    Default,
    Value(Box<Expr>),
}

pub enum Construction {
    Fields(Vec<Member>),
    Function { name: Ident, is_async: bool, output: Box<Type> },
}
