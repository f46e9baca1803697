//! A command-line program chooses a subcommand by name, runs the subcommand in its own scope, and
//! loads the plug-ins that its configuration lists.

use container::{Builder, Container, ErrorKind, Named, bind};
use std::sync::Arc;
use tests::{Log, WithoutAdvice, says};

trait Plugin: Send + Sync {
    fn apply(&self, text: &str) -> String;
}

struct Shout;
struct Quote;

impl Plugin for Shout {
    fn apply(&self, text: &str) -> String {
        text.to_uppercase()
    }
}

impl Plugin for Quote {
    fn apply(&self, text: &str) -> String {
        format!("he said: {text}")
    }
}

/// The plug-ins that the configuration lists, in that order.
struct Plugins(Vec<Arc<dyn Plugin>>);

/// The words that follow the subcommand's name on the command line.
struct Arguments(Vec<String>);

trait Command: Send + Sync {
    fn run(&self) -> anyhow::Result<String>;
}

struct Echo(Arc<Arguments>, Arc<Plugins>);

impl Command for Echo {
    fn run(&self) -> anyhow::Result<String> {
        let Self(arguments, plugins) = self;
        anyhow::ensure!(!arguments.0.is_empty(), "nothing to echo");
        let mut text = arguments.0.join(" ");
        for plugin in &plugins.0 {
            text = plugin.apply(&text);
        }
        Ok(text)
    }
}

struct Version;

impl Command for Version {
    fn run(&self) -> anyhow::Result<String> {
        Ok("1.0".into())
    }
}

struct Cli {
    commands: Named<dyn Command>,
}

fn wiring(configured_plugins: Vec<String>) -> Builder {
    let mut services = Container::builder();
    services.strict();

    bind!(services, || Shout => dyn Plugin).named("shout");
    bind!(services, || Quote => dyn Plugin).named("quote");
    for name in &configured_plugins {
        services.require_named::<dyn Plugin>(name);
    }
    services.try_register(move |known: Named<dyn Plugin>| {
        let chosen = configured_plugins.iter().map(|name| known.get(name));
        chosen.collect::<container::Result<_>>().map(Plugins)
    });

    services.scope_input::<Arguments>();
    bind!(services, Echo => dyn Command).named("echo");
    bind!(services, || Version => dyn Command).named("version");
    services.register(|commands| Cli { commands }).scoped();
    services.require::<Cli>();
    services
}

fn run_command(app: &Container, name: &str, arguments: Vec<String>) -> anyhow::Result<String> {
    app.scope().run(|scope| {
        scope.provide(Arc::new(Arguments(arguments)))?;
        scope.resolve::<Cli>()?.commands.get(name)?.run()
    })
}

fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(String::from).collect()
}

#[test]
fn a_subcommand_applies_the_configured_plug_ins_in_order() -> anyhow::Result<()> {
    for (plugins, expected) in
        [("", "hi"), ("shout quote", "he said: HI"), ("quote shout", "HE SAID: HI")]
    {
        let app = wiring(words(plugins)).without_advice().build()?;
        assert_eq!(run_command(&app, "echo", words("hi"))?, expected);
        assert_eq!(run_command(&app, "version", Vec::new())?, "1.0");
    }
    Ok(())
}

#[test]
fn an_unknown_subcommand_is_an_error_that_lists_the_known_names() -> anyhow::Result<()> {
    let app = wiring(Vec::new()).build()?;
    let error = run_command(&app, "help", Vec::new()).unwrap_err();
    says(&error.to_string(), &["help", "echo", "version"]);
    Ok(())
}

#[test]
fn an_unknown_plug_in_fails_the_build() {
    let report = wiring(words("whisper")).build().unwrap_err();
    assert_eq!(report.problems()[0].kind(), ErrorKind::Missing);
    says(&report.to_string(), &["whisper", "known names", "shout"]);
}

#[test]
fn dispose_hooks_are_told_whether_the_subcommand_failed() -> anyhow::Result<()> {
    let log = Log::default();
    let mut services = wiring(Vec::new());
    bind!(services, Echo => dyn Command).named("echo").replacing().on_dispose_with(log.outcome());
    let app = services.build()?;

    run_command(&app, "echo", words("hi"))?;
    run_command(&app, "echo", Vec::new()).unwrap_err();
    assert_eq!(log.take(), ["Success", "Failed"]);
    Ok(())
}
