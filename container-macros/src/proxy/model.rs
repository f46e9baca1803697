//! A trait, as far as its proxy and stub need to know it.

use syn::{Attribute, ItemTrait, Signature, Type};

pub struct ProxiedTrait<'a> {
    pub declared: &'a ItemTrait,
    pub methods: Vec<Method<'a>>,
}

impl ProxiedTrait<'_> {
    pub fn has_async(&self) -> bool {
        self.methods.iter().flat_map(|it| &it.forwarding).any(|it| it.is_async)
    }
}

pub struct Method<'a> {
    pub signature: &'a Signature,
    pub attributes: &'a [Attribute],
    /// Its `#[cfg]`s.
    pub conditions: Vec<&'a Attribute>,
    /// `None` for a method that a trait object does not have.
    pub forwarding: Option<Forwarding<'a>>,
}

pub struct Forwarding<'a> {
    pub is_async: bool,
    pub receiver: Receiver,
    pub arguments: Vec<Argument>,
    pub argument_types: Vec<&'a Type>,
    /// What the method or its future gives, as far as that is written out.
    pub reply: Option<&'a Type>,
}

/// How a call holds on to the service and the interceptor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    /// `&self`, for as long as the call lasts.
    Borrowed,
    /// `&self`, which the future may outlive.
    Outlived,
    /// `self: Arc<Self>`.
    Shared,
}

/// How an argument is passed on.
#[derive(Clone, Copy)]
pub enum Argument {
    /// Moved for the last call and, if its type allows, cloned for the others.
    Moved,
    /// A `&mut` that can be lent to each call in turn.
    Reborrowed,
    /// A `&` that the future may outlive, so the future owns a copy.
    Copied,
}
