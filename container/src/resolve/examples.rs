//! Macros that generate the last lines of the doc examples for methods such as `resolve`.
//!
//! `Container`, `Scope` and `Resolver` share the docs of those methods, but each example has to call the method on the
//! right type.

/// Expands to the last lines of a doc example: they build the container, call a resolving method on a value of the
/// given type, and check the result.
///
/// The lines before must have made a builder called `services`. For example,
/// `example!(Scope, let mailer = "resolve::<Mailer>()?", "assert!(mailer.is_ready());")` opens a scope, and
/// continues with `let mailer = scope.resolve::<Mailer>()?;` and the assertion. Write `await` before the call if the
/// method is async.
macro_rules! example {
    // A delegate is sync, so it has to block on a future.
    (Resolver, let $result:ident = await $call:literal, $($check:literal),+) => {
        $crate::resolve::examples::example!(
            @in_delegate $result, concat!("futures_executor::block_on(resolver.", $call, ")?"), $($check),+
        )
    };
    (Resolver, let $result:ident = $call:literal, $($check:literal),+) => {
        $crate::resolve::examples::example!(@in_delegate $result, concat!("resolver.", $call), $($check),+)
    };
    (@in_delegate $result:ident, $expression:expr, $($check:literal),+) => {
        concat!(
            "struct Report;\n",
            "services.delegate::<Report>(|resolver| {\n",
            "    let ", stringify!($result), " = ", $expression, ";\n",
            $("    ", $check, "\n",)+
            "    Ok(Arc::new(Report))\n",
            "});\n",
            "let app = services.build()?;\n",
            "app.resolve::<Report>()?;",
        )
    };

    ($type:ident, let $result:ident = await $call:literal, $($check:literal),+) => {
        concat!(
            "# futures_executor::block_on(async {\n",
            $crate::resolve::examples::example!($type, let $result = concat!($call, ".await?"), $($check),+),
            "# anyhow::Ok(()) })?;",
        )
    };
    (Container, let $result:ident = $call:expr, $($check:literal),+) => {
        concat!(
            "let app = services.build()?;\n",
            "let ", stringify!($result), " = app.", $call, ";\n",
            $($check, "\n",)+
        )
    };
    (Scope, let $result:ident = $call:expr, $($check:literal),+) => {
        concat!(
            "let app = services.build()?;\n",
            "let scope = app.scope();\n",
            "let ", stringify!($result), " = scope.", $call, ";\n",
            $($check, "\n",)+
        )
    };
}

pub(super) use example;

/// Expands to the end of a doc example. This macro passes its arguments to `example!`, which generates the example's
/// last statements. It then appends a hidden `Ok(())` line and the fence that closes the code block.
macro_rules! finish_example {
    ($($arguments:tt)*) => {
        concat!(
            $crate::resolve::examples::example!($($arguments)*),
            "\n# Ok::<(), anyhow::Error>(())\n```",
        )
    };
}

pub(super) use finish_example;
