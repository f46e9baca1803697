//! A trait for plug-ins, and two that register themselves.

pub use di;

/// A file format.
#[di::proxy]
pub trait Format: Send + Sync {
    /// Its name.
    fn name(&self) -> &'static str;
}

#[derive(di::Inject)]
#[inject(auto, implements(Format))]
struct Yaml;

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
