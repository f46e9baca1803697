//! A trait, as far as its proxy and stub need to know it.

use syn::{Attribute, ItemTrait, Signature};

pub struct Proxied<'a> {
    pub declared: &'a ItemTrait,
    pub methods: Vec<Method<'a>>,
}

pub struct Method<'a> {
    pub signature: &'a Signature,
    /// Its `#[cfg]`s.
    pub conditions: Vec<&'a Attribute>,
    /// `None` for a method that a trait object does not have.
    pub forwarding: Option<Forwarding>,
}

pub struct Forwarding {
    pub is_async: bool,
    pub receiver: Receiver,
    pub arguments: Vec<Argument>,
}

/// How a call holds on to the service and the interceptor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    /// `&self`, for as long as the call lasts.
    Borrowed,
    /// `&self`, which the future may outlive.
    Kept,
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
    Kept,
}
