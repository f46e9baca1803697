//! The only type of the test suite that `register_auto` finds. The other types that `register_auto`
//! finds are in the plug-in crates.

use container::Inject;
use plugin_host::Format;

/// A `Format` in this crate that `register_auto` finds, in addition to those in the plug-in crates.
#[derive(Inject)]
#[inject(auto, implements(Format))]
pub struct Local;
/// The number of the line that has the `#[derive(Inject)]` of `Local`.
pub const LOCAL_LINE: u32 = line!() - 4;
/// The path of the file that defines `Local`.
pub const LOCAL_FILE: &str = file!();

impl Format for Local {
    fn name(&self) -> &'static str {
        "local"
    }
}
