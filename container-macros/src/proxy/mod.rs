//! The `#[proxy]` attribute.
//!
//! The work is divided among these submodules:
//!
//! - `read` validates the user's trait.
//! - `model` defines the types that describe the validated trait.
//! - `expand` generates the impls from that description.
//! - `forward` generates the body of each proxy method.
//! - `lifetimes` and `return_types` analyse the types in method signatures.

mod expand;
mod forward;
mod lifetimes;
mod model;
mod read;
mod return_types;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::Parser;
use syn::{Attribute, Error, Item, ItemTrait, Path, Result};

use crate::syntax::{find_crate, lint_allowances};

/// The arguments of `#[proxy(...)]`.
#[derive(Default)]
struct Options {
    /// The path of the `container` crate, from `crate = path`.
    krate: Option<Path>,
    /// Whether the macro's input is a temporary copy of the user's trait, which must be left out of the
    /// macro's output.
    ///
    /// For an async trait, `#[proxy]` makes a copy, lets `#[async_trait]` rewrite the copy, and then
    /// runs again on the result. Emitting the copy would declare the trait twice.
    is_copy: bool,
}

/// Expands `#[proxy]`. Returns the unchanged trait, followed by the generated impls or by a compile
/// error.
pub fn apply(arguments: TokenStream, item: &Item) -> TokenStream {
    let options = parse_options(arguments);
    let is_copy = options.as_ref().is_ok_and(|options| options.is_copy);
    let generated = options
        .and_then(|options| generate(options, item))
        .unwrap_or_else(Error::into_compile_error);

    // Emit the user's trait even after an error. Otherwise every use of it would cause another error.
    if is_copy { generated } else { quote!(#item #generated) }
}

/// Generates the code that `#[proxy]` adds after the trait.
fn generate(options: Options, item: &Item) -> Result<TokenStream> {
    let krate = options.krate.map_or_else(find_crate, ToTokens::into_token_stream);
    let Item::Trait(declared) = item else {
        let message = "`#[proxy]` goes on a trait, and above `#[automock]` if it has that";
        return Err(Error::new(Span::call_site(), message));
    };

    if let Some(async_trait) = declared.attrs.iter().find(|attribute| is_async_trait(attribute)) {
        // Let `#[async_trait]` rewrite each `async fn` first, and then run `#[proxy]` again on the
        // result. That way `read` only has to understand methods that return boxed futures. This is
        // done on a copy, because other macros may need to see the trait as the user wrote it.
        let copy = ItemTrait { attrs: lint_allowances(&declared.attrs), ..declared.clone() };
        return Ok(quote!(#async_trait #[#krate::proxy(crate = #krate, __copy)] #copy));
    }

    let proxied = read::proxied(declared)?;
    Ok(expand::proxied(&proxied, &krate))
}

/// Returns whether the attribute is `#[async_trait]`, with or without a path before the name.
fn is_async_trait(attribute: &Attribute) -> bool {
    attribute.path().segments.last().is_some_and(|segment| segment.ident == "async_trait")
}

/// Parses the arguments of `#[proxy(...)]`.
fn parse_options(arguments: TokenStream) -> Result<Options> {
    let mut options = Options::default();
    let parser = syn::meta::parser(|meta| {
        if meta.path.is_ident("crate") {
            options.krate = Some(meta.value()?.parse()?);
        } else if meta.path.is_ident("__copy") {
            options.is_copy = true;
        } else {
            return Err(meta.error("unknown option: the only one is `crate = path`"));
        }
        Ok(())
    });
    parser.parse2(arguments)?;
    Ok(options)
}
