//! The data model of `#[proxy]`. The macro parses a trait into a `ProxiedTrait`, and then generates
//! code from that description.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Attribute, ItemTrait, Signature, Type};

/// A parsed trait that is marked `#[proxy]`, with the methods that the generated impls must define.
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

/// A method of a `#[proxy]` trait that the generated impls must define.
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
    /// The method's return type or, for an async method, the output type of its future. It is `None` if
    /// the signature has no `->`, or if a type alias hides the future's output type.
    pub reply: Option<&'a Type>,
}

/// The kind of `self` parameter that a method has. It decides whether the proxy borrows the real
/// service for a call, or clones the service's `Arc`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    /// The method takes `&self`, and any future that it returns cannot outlive that borrow. The proxy
    /// can therefore borrow the real service for the call.
    Borrowed,
    /// The method takes `&self`, but returns a future that may outlive that borrow. The proxy clones
    /// the real service's `Arc`, so that the future keeps the service alive.
    Outlived,
    /// The method takes `self: Arc<Self>`, so the proxy passes a clone of the real service's `Arc` as
    /// `self`.
    Shared,
}

/// Says how a proxy passes one argument to the real service. An interceptor may retry a method, so the
/// proxy may have to pass the same argument several times.
#[derive(Clone, Copy)]
pub enum Argument {
    /// The argument is passed to the real service by value. If an interceptor retries the method, the
    /// last call gets the original and each earlier call gets a clone. A retry therefore requires the
    /// type to be `Clone`.
    Moved,
    /// The argument is a `&mut` reference. The proxy reborrows it for each call of the real method, so
    /// that an interceptor can retry the method.
    Reborrowed,
    /// The argument is a `&T`, and the method returns a future that may outlive the reference. The
    /// proxy stores a copy of the `T` in the future, and passes the real method a reference to the
    /// copy.
    Copied,
}
