//! `#[proxy]`: `read` turns a trait into a `model`, and `expand` turns that into impls.

mod expand;
mod lifetimes;
mod model;
mod read;
mod return_types;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::Parser;
use syn::{Attribute, Error, Item, ItemTrait, Path, Result};

use crate::syntax::{find_crate, lint_allowances};

#[derive(Default)]
struct Options {
    krate: Option<Path>,
    /// The trait is a copy that `#[async_trait]` has rewritten, and is not to be declared again.
    is_copy: bool,
}

/// The item as it was, even after an error, and what is generated for it.
pub fn apply(arguments: TokenStream, item: &Item) -> TokenStream {
    let options = options(arguments);
    let declared = (!options.as_ref().is_ok_and(|it| it.is_copy)).then_some(item);
    let generated = options.and_then(|options| generate(options, item));
    let generated = generated.unwrap_or_else(Error::into_compile_error);
    quote!(#declared #generated)
}

fn generate(options: Options, item: &Item) -> Result<TokenStream> {
    let krate = options.krate.map_or_else(find_crate, ToTokens::into_token_stream);
    let Item::Trait(declared) = item else {
        let message = "`#[proxy]` goes on a trait, and above `#[automock]` if it has that";
        return Err(Error::new(Span::call_site(), message));
    };
    let is_async_trait =
        |it: &&Attribute| it.path().segments.last().is_some_and(|it| it.ident == "async_trait");
    match declared.attrs.iter().find(is_async_trait) {
        // Let it go first, so that there is one kind of async method to read. It gets a copy, since
        // other macros may need to see the trait as it was written.
        Some(async_trait) => {
            let copy = ItemTrait { attrs: lint_allowances(&declared.attrs), ..declared.clone() };
            Ok(quote!(#async_trait #[#krate::proxy(crate = #krate, __copy)] #copy))
        }
        None => read::proxied(declared).map(|proxied| expand::proxied(&proxied, &krate)),
    }
}

fn options(arguments: TokenStream) -> Result<Options> {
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
