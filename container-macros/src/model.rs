//! The data model of `#[derive(Inject)]` and `#[injectable]`. Both macros parse their input into a
//! `Service`, and then generate code from that description.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, Generics, Ident, Member, Path, Token, Type, TypeParamBound};

/// Everything that is needed to generate the `impl Injectable` of one type.
pub struct Service {
    /// The type that will implement `Injectable`, with its generic arguments.
    pub self_type: Type,
    /// The generic parameters and the `where` clause that the user wrote.
    pub generics: Generics,
    pub options: Options,
    /// The struct's fields or the constructor's parameters, in the order of their declaration.
    pub inputs: Vec<Input>,
    pub construction: Construction,
    /// The attributes to put on the generated code: the constructor's `#[cfg]` attributes, and an
    /// `#[allow]` for each lint that the user's code allows.
    pub attributes: Vec<Attribute>,
}

/// The options that the user wrote for a whole type, as in `#[inject(singleton, eager)]`.
#[derive(Default)]
pub struct Options {
    pub lifetime: Option<LifetimeOption>,
    /// The name of the registration, from `name = "..."`.
    pub name: Option<Expr>,
    pub implements: Vec<Binding>,
    pub as_self: bool,
    pub eager: bool,
    /// The lifecycle hooks and background tasks, in the order in which the user wrote them.
    pub hooks: Vec<HookOption>,
    /// The option `auto`, which lets `Builder::register_auto` find the service, or `None` if the user
    /// did not write the option. The keyword's token is stored so that errors can point to it.
    pub auto: Option<Ident>,
    /// The path of the `container` crate, from `crate = path`.
    pub krate: Option<Path>,
}

/// An option that sets the lifetime of a service, such as `singleton` or `pooled(8)`.
pub struct LifetimeOption {
    /// The keyword of the service lifetime that the user chose, such as `singleton`. The generated code
    /// calls the `Registration` method with the same name, as in `.singleton()`.
    pub method: Ident,
    /// The size of the pool, such as the `8` in `pooled(8)`. It is `None` for every other service
    /// lifetime.
    pub pool_size: Option<Expr>,
}

/// An option that adds a lifecycle hook or a background task, such as `on_dispose = Self::close`.
pub struct HookOption {
    /// The keyword that the user wrote, such as `on_dispose`. The generated code calls the
    /// `Registration` method with the same name, as in `.on_dispose(...)`.
    pub method: Ident,
    /// The function to run as the hook or task, such as `Self::close` in `on_dispose = Self::close`.
    pub function: Expr,
}

/// One item of `implements(...)`: a trait object type that the service can be resolved as.
pub enum Binding {
    /// The bounds of a trait object, without `dyn`, as in `implements(Mailer + Send)`.
    Traits(Punctuated<TypeParamBound, Token![+]>),
    /// A type alias for `dyn Trait` or for `Arc<dyn Trait>`, as in `implements(type DynMailer)`.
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

/// A value that is needed to construct a service: a struct field or a constructor parameter.
pub struct Input {
    pub ty: Type,
    pub source: InputSource,
    /// The name of the registration to inject, from `#[inject(name = "...")]`.
    pub name: Option<Expr>,
}

/// Says where the value of a struct field or a constructor parameter comes from.
pub enum InputSource {
    /// The container supplies the value. Its type is a dependency such as `Arc<T>`, or a tuple of
    /// dependencies.
    Dependency,
    /// The constructor parameter is a `&T` that borrows the service `T` from the container. The variant
    /// stores the type `T`.
    Borrowed(Box<Type>),
    /// `#[inject(argument)]`: the caller of a `Factory` passes the value at run time.
    Argument,
    /// `#[inject(cloned)]`: a field or parameter of type `T` receives a clone of the registered service
    /// `T`.
    Cloned,
    /// `#[inject(default)]`: the value is `Default::default()`.
    Default,
    /// `#[inject(value = ...)]`: the value is the result of the given expression.
    Value(Box<Expr>),
}

/// Says how the generated code creates an instance of a service.
pub enum Construction {
    /// The service is built with a struct literal that has the listed fields. `#[derive(Inject)]` uses
    /// this variant.
    Fields(Vec<Member>),
    /// The service is built by calling its associated function `name`, whose return type is `output`.
    /// `#[injectable]` uses this variant.
    Function { name: Ident, is_async: bool, output: Box<Type> },
}
