//! The model of a `#[derive(Inject)]`.

use proc_macro2::TokenStream;
use syn::{Data, DeriveInput, Error, Result, parse_quote};

use crate::attributes;
use crate::model::{Construction, Service};
use crate::syntax::lint_allowances;

pub fn read(input: DeriveInput) -> Result<Service> {
    let not_a_struct = |span| {
        Error::new(
            span,
            "`Inject` builds structs only: write a `new` function, and put `#[injectable]` on its `impl` block",
        )
    };
    let fields = match &input.data {
        Data::Struct(it) => &it.fields,
        Data::Enum(it) => return Err(not_a_struct(it.enum_token.span)),
        Data::Union(it) => return Err(not_a_struct(it.union_token.span)),
    };
    let (name, (_, arguments, _)) = (&input.ident, input.generics.split_for_impl());
    Ok(Service {
        self_type: parse_quote!(#name #arguments),
        options: attributes::options(TokenStream::new(), &input.attrs, &input.generics)?,
        inputs: fields
            .iter()
            .map(|field| attributes::input(&field.ty, &field.attrs))
            .collect::<Result<_>>()?,
        construction: Construction::Fields(fields.members().collect()),
        attributes: lint_allowances(
            input.attrs.iter().chain(fields.iter().flat_map(|it| &it.attrs)),
        ),
        generics: input.generics,
    })
}
