//! The description of a trait that `#[proxy]` parses its input into.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Attribute, ItemTrait, Signature, Type};

/// A trait that is marked `#[proxy]`, with the methods that its proxy and its stub must implement.
pub struct ProxiedTrait<'a> {
    /// The declaration of the trait.
    pub declared: &'a ItemTrait,
    pub methods: Vec<Method<'a>>,
}

impl ProxiedTrait<'_> {
    /// Returns whether the proxy forwards any method that returns a boxed future.
    pub fn has_async(&self) -> bool {
        let mut forwarded = self.methods.iter().filter_map(|method| method.forwarding.as_ref());
        forwarded.any(|forwarding| forwarding.is_async)
    }

    /// Generates the trait's name with its generic arguments, such as `Repo<T>`.
    pub fn path(&self) -> TokenStream {
        let name = &self.declared.ident;
        let (_, type_generics, _) = self.declared.generics.split_for_impl();
        quote!(#name #type_generics)
    }

    /// Generates the expression `&("Trait", "method")`, which identifies a method at run time.
    pub fn method_names(&self, method: &Method<'_>) -> TokenStream {
        let trait_name = self.declared.ident.unraw().to_string();
        let method_name = method.signature.ident.unraw().to_string();
        quote!(&(#trait_name, #method_name))
    }
}

/// A trait method that the proxy and the stub must implement.
pub struct Method<'a> {
    pub signature: &'a Signature,
    pub attributes: &'a [Attribute],
    /// The method's `#[cfg]` attributes, which the generated code must repeat.
    pub conditions: Vec<&'a Attribute>,
    /// Describes how the proxy calls the real service. It is `None` for a method with
    /// `where Self: Sized`, which cannot be called on a trait object.
    pub forwarding: Option<Forwarding<'a>>,
}

/// Describes how a proxy forwards the calls of one method to the real service.
pub struct Forwarding<'a> {
    /// Whether the method returns a boxed future, as the methods of an `#[async_trait]` do.
    pub is_async: bool,
    pub receiver: Receiver,
    /// Says how each argument other than `self` is passed to the service.
    pub arguments: Vec<Argument>,
    /// The type of each argument other than `self`.
    pub argument_types: Vec<&'a Type>,
    /// The method's return type or, for an async method, the output type of its future. It is `None`
    /// if the signature does not spell that type out.
    pub reply: Option<&'a Type>,
}

/// The kind of `self` parameter that a method has. It decides whether the proxy borrows the real
/// service for a call, or clones the service's `Arc`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    /// The method takes `&self`, and the borrow lasts for the whole call. The proxy borrows the service.
    Borrowed,
    /// The method takes `&self`, but returns a future that may outlive the borrow. The proxy clones
    /// the service's `Arc`.
    Outlived,
    /// The method takes `self: Arc<Self>`. The proxy clones the service's `Arc`.
    Shared,
}

/// Says how a proxy passes one argument to the real service, which an interceptor may call several
/// times.
#[derive(Clone, Copy)]
pub enum Argument {
    /// The argument is moved into the last call. Earlier calls get a clone, if the type is `Clone`.
    Moved,
    /// The argument is a `&mut` reference, which is reborrowed for each call.
    Reborrowed,
    /// The argument is a `&T` that the returned future may outlive. The future owns a copy of the `T`,
    /// and each call borrows the copy.
    Copied,
}
