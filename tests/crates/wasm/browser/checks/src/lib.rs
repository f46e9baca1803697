//! A module that exports the program of `docs/webassembly.md`, and checks of the page's other statements.
//! `run.js` calls the exports under Node, where futures run as microtasks and timers are real.

mod aborts;
mod waits;

mod page {
    include!(concat!(env!("OUT_DIR"), "/page.rs"));
}

use js_sys::{Function, Promise};
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = setTimeout)]
    fn set_timeout(callback: &Function, milliseconds: u32);

    #[wasm_bindgen(js_namespace = console, js_name = error)]
    fn log_error(message: &str);
}

/// Makes a failed assertion print its message. The panic itself is only a trap.
#[wasm_bindgen]
pub fn print_panics() {
    std::panic::set_hook(Box::new(|panic| log_error(&panic.to_string())));
}

/// Waits for a JavaScript timer, which cannot fire while any task keeps the executor busy.
fn sleep(milliseconds: u32) -> impl Future<Output = ()> + Send {
    SendWrapper::new(async move {
        let timer = Promise::new(&mut |resolve, _reject| set_timeout(&resolve, milliseconds));
        JsFuture::from(timer).await.unwrap();
    })
}
