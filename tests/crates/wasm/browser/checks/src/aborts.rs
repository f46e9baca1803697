//! A container that outlives a panic or a JavaScript exception in one of its constructors.

use std::sync::atomic::{AtomicBool, Ordering};

use container::Container;
use wasm_bindgen::prelude::*;

use crate::sleep;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = JSON, js_name = parse)]
    fn parse_or_throw(text: &str) -> JsValue;

    #[wasm_bindgen(catch, js_namespace = JSON, js_name = parse)]
    fn parse_or_return_error(text: &str) -> Result<JsValue, JsValue>;
}

/// A container whose singleton constructors fail on the first call, and would succeed on later calls.
#[wasm_bindgen]
pub struct FailsOnce(Container);

/// Fails in the way that `failure` names, unless this function has been called before in this module.
fn fail_once(failure: &str) -> anyhow::Result<u8> {
    static HAS_FAILED: AtomicBool = AtomicBool::new(false);
    if !HAS_FAILED.swap(true, Ordering::Relaxed) {
        match failure {
            "panic" => panic!("the constructor panics"),
            "exception" => parse_or_throw("{"),
            _ => parse_or_return_error("{").map_err(|error| anyhow::anyhow!("{error:?}"))?,
        };
    }
    Ok(7)
}

/// Returns the value of a resolve, or the kind of its error, as text for JavaScript.
fn describe(result: container::Result<std::sync::Arc<u8>>) -> String {
    match result {
        Ok(value) => value.to_string(),
        Err(error) => format!("{:?}", error.kind()),
    }
}

#[wasm_bindgen]
impl FailsOnce {
    pub fn with_sync_constructor(failure: String) -> Result<Self, JsError> {
        let mut services = Container::builder();
        services.try_register(move || fail_once(&failure)).singleton();
        Ok(Self(services.build()?))
    }

    pub fn with_async_constructor(failure: String) -> Result<Self, JsError> {
        let mut services = Container::builder();
        let construct = move || {
            let failure = failure.clone();
            async move {
                sleep(1).await;
                fail_once(&failure)
            }
        };
        services.register_async(construct).singleton();
        Ok(Self(services.build()?))
    }

    pub fn resolve(&self) -> String {
        describe(self.0.resolve())
    }

    pub async fn resolve_async(&self) -> String {
        describe(self.0.resolve_async().await)
    }
}
