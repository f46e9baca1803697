//! A plug-in crate for the tests of `register_auto`. The crate has no public items, and reaches
//! `container` only through a re-export in `plugin-host`.

use plugin_host::Format;

/// A format that `register_auto` must find, although the type is private.
#[derive(plugin_host::di::Inject)]
#[inject(crate = plugin_host::di, auto, singleton, name = "csv", implements(Format))]
struct Csv;

impl Format for Csv {
    fn name(&self) -> &'static str {
        "csv"
    }
}
