//! A crate for the tests of `register_auto`. It defines a trait for plug-ins, and two plug-ins with the
//! option `auto`. It depends on `container` under the name `di`, which the macros must detect.

pub use di;

/// A file format, which each plug-in provides.
#[di::proxy]
pub trait Format: Send + Sync {
    /// Returns the name of the format, such as `json`.
    fn name(&self) -> &'static str;
}

/// A format that is registered through `#[derive(Inject)]`.
#[derive(di::Inject)]
#[inject(auto, implements(Format))]
struct Yaml;

/// A format that is registered through `#[injectable]`.
struct Json;

#[di::injectable(auto, implements(Format))]
impl Json {
    fn new() -> Self {
        Self
    }
}

impl Format for Yaml {
    fn name(&self) -> &'static str {
        "yaml"
    }
}

impl Format for Json {
    fn name(&self) -> &'static str {
        "json"
    }
}
