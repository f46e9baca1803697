//! The configuration or the user chooses one of several factories by name.

use container::{Builder, Container, Factory, Named};
use std::sync::Arc;
use tests::WithoutAdvice;

struct Report {
    text: String,
}

struct CsvConfig {
    separator: char,
}

fn csv(year: u32, config: &CsvConfig) -> Report {
    Report { text: format!("year{}{year}", config.separator) }
}

fn html(year: u32) -> Report {
    Report { text: format!("<h1>{year}</h1>") }
}

fn wiring(format_from_config: &str) -> Builder {
    let mut services = Container::builder();
    services.strict();
    services.instance(Arc::new(CsvConfig { separator: ';' }));
    services.register_factory(csv).named("csv");
    services.register_factory(html).named("html");
    services.select::<Report>(format_from_config);
    services
}

#[test]
fn a_factory_is_chosen_by_name_and_an_unknown_name_fails_the_build() -> anyhow::Result<()> {
    let app = wiring("csv").without_advice().build()?;
    assert_eq!(app.get::<Factory<Report, u32>>()?.create_with(2026)?.text, "year;2026");

    // `Named` lets the user choose the format for each report.
    let reports = app.get::<Named<Report, u32>>()?;
    assert_eq!(reports.get_with("html", 2026)?.text, "<h1>2026</h1>");

    let problems = wiring("pdf").build().unwrap_err();
    assert!(problems.to_string().contains(r#"known names: "csv", "html""#));
    Ok(())
}
