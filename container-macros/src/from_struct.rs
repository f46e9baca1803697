//! Parses and validates a struct that has `#[derive(Inject)]`.

use proc_macro2::TokenStream;
use syn::{Data, DeriveInput, Error, Result, parse_quote};

use crate::attributes;
use crate::model::{Construction, Service};
use crate::syntax::lint_allowances;

/// Parses the input of `#[derive(Inject)]` into a `Service`. Returns an error for an enum or a union.
pub fn read(input: DeriveInput) -> Result<Service> {
    let not_a_struct = |span| {
        Error::new(
            span,
            "`Inject` builds structs only: write a `new` function, and put `#[injectable]` on its `impl` block",
        )
    };
    let fields = match &input.data {
        Data::Struct(data) => &data.fields,
        Data::Enum(data) => return Err(not_a_struct(data.enum_token.span)),
        Data::Union(data) => return Err(not_a_struct(data.union_token.span)),
    };

    let options = attributes::options(TokenStream::new(), &input.attrs, &input.generics)?;
    let mut inputs = Vec::new();
    for field in fields {
        inputs.push(attributes::input(&field.ty, &field.attrs)?);
    }

    let name = &input.ident;
    let (_, type_generics, _) = input.generics.split_for_impl();
    let field_attributes = fields.iter().flat_map(|field| &field.attrs);
    Ok(Service {
        self_type: parse_quote!(#name #type_generics),
        options,
        inputs,
        construction: Construction::Fields(fields.members().collect()),
        attributes: lint_allowances(input.attrs.iter().chain(field_attributes)),
        generics: input.generics,
    })
}
