//! What the proxy of a generic trait cannot do, since it is compiled for the trait's bounds alone.

use super::call::{Method, MethodNames};
use crate::error::text::short_name;
use crate::registrations::Caveat;
use crate::wiring::type_names::success;

/// Collects the advice for one use of `intercept`.
pub struct Limitations {
    pub(super) found: Vec<Caveat>,
    /// False for an interceptor that is known to call each method once.
    pub(super) may_repeat: bool,
}

impl Limitations {
    /// The method returns the trait's `parameter`, which here is the type named `actual`.
    pub fn check_return_type(
        &mut self,
        names: &'static MethodNames,
        parameter: &str,
        actual: &'static str,
    ) {
        if success(actual).is_some() {
            self.found.push(Caveat {
                subject: format!(
                    "cannot see that {} returns a {}, so it takes an Err for a success and cannot refuse",
                    Method(names),
                    short_name(actual)
                ),
                fix: format!("write the Result in the trait, as in `-> anyhow::Result<{parameter}>`"),
            });
        }
    }

    /// The method takes by value an argument whose type is `written` with parameters of the trait.
    pub fn check_owned_argument(
        &mut self,
        names: &'static MethodNames,
        written: &str,
        is_clone: bool,
    ) {
        if self.may_repeat && !is_clone {
            self.found.push(Caveat {
                subject: format!(
                    "cannot repeat {}, since the trait does not say that its {written} is Clone",
                    Method(names)
                ),
                fix: "if it should retry, put a `Clone` bound on the trait's parameter, or take a reference"
                    .into(),
            });
        }
    }
}
