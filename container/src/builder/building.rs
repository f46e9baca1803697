//! The last step of a builder: from its declarations to a container, or to a report.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::Builder;
use crate::engine::Share;
use crate::error::BuildError;
use crate::locator;
use crate::resolve::Container;
use crate::sync::contain;
use crate::wiring::Wiring;

impl Builder {
    /// Checks the whole wiring, links it, and builds the [eager](crate::Registration::eager) singletons.
    ///
    /// Meanwhile the [`locator`] gives the new container, unless it has one that this builder does not
    /// descend from by [`fork`](Container::fork) or [`child`](Container::child).
    ///
    /// # Errors
    /// Every wiring mistake at once. If there is none, every eager singleton that failed; those
    /// already built are then disposed. The error is returned even if dropping a registration panics, as a
    /// mock with an unmet expectation does.
    #[doc(alias("BuildServiceProvider", "ValidateOnBuild"))]
    pub fn build(self) -> Result<Container, BuildError> {
        let Self { declared, parent, shares, ancestry } = self;
        // The check drops what is replaced or removed. These copies keep that until its verdict is known.
        let decorators = declared.decorators.iter().map(|it| it.recipe.clone());
        let mut recipes: Vec<_> =
            declared.entries.iter().map(|it| it.recipe.clone()).chain(decorators).collect();

        let (wiring, findings) = Wiring::check(declared);
        let report = match BuildError::check(findings.problems) {
            Ok(()) => {
                findings.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                let drop_replaced = || recipes.retain(|recipe| Arc::strong_count(recipe) > 1);
                let dropped = catch_unwind(AssertUnwindSafe(drop_replaced));
                let opened =
                    Container::link(wiring, parent.as_ref().map(Container::hold), ancestry)
                        .and_then(|container| open(container, &shares));
                match (opened, dropped) {
                    (Ok(container), Ok(())) => return Ok(container),
                    (Ok(_), Err(panic)) => resume_unwind(panic),
                    (Err(report), _) => report,
                }
            }
            Err(report) => {
                contain(|| drop(wiring));
                report
            }
        };
        // One at a time, since a second panic within the same drop would abort the process.
        shares.into_iter().for_each(|share| _ = contain(|| drop(share)));
        contain(|| drop(parent));
        recipes.into_iter().for_each(|recipe| _ = contain(|| drop(recipe)));
        Err(report)
    }
}

fn open(container: Container, shares: &[Share]) -> Result<Container, BuildError> {
    let build_eager = || container.build_eager(shares);
    let built = if container.root.plan.wiring.has_eager() && locator::yields_to(&container) {
        locator::with(&container, build_eager)
    } else {
        build_eager()
    };
    match built {
        Ok(()) => Ok(container),
        Err(report) => {
            contain(|| drop(container));
            Err(report)
        }
    }
}
