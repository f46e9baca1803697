//! A plug-in that exports nothing.

use plugin_host::Format;

#[derive(plugin_host::di::Inject)]
#[inject(crate = plugin_host::di, auto, singleton, name = "csv", implements(Format))]
struct Csv;

impl Format for Csv {
    fn name(&self) -> &'static str {
        "csv"
    }
}
