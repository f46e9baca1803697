//! Generates the source code of a large application for the benchmarks.
//!
//! Service number `n` is a struct `Sn` that implements its own trait `Tn`, and has one to five
//! dependencies. The first 30% of the services are singletons, the next 50% are scoped, and the rest
//! are transient.

use std::collections::BTreeSet;
use std::fmt::Write;

/// The template of a statement that registers a service's constructor on the builder `s`.
pub const REGISTER: &str = "s.register(S#n::new).implements::<dyn T#n>(|it| it).#lifetime()";

/// The dependency graph of a generated application.
pub struct Application {
    /// The numbers of each service's dependencies. A service depends only on services with lower numbers.
    dependencies: Vec<Vec<usize>>,
}

/// The attributes to put on the items that are generated for each service. Each field is a template.
#[derive(Clone, Copy)]
pub struct Attributes {
    pub on_trait: &'static str,
    pub on_struct: &'static str,
    pub on_impl: &'static str,
}

impl Attributes {
    pub const NONE: Self = Self { on_trait: "", on_struct: "", on_impl: "" };
}

/// A linear congruential generator of pseudo-random numbers.
struct Random(u64);

impl Random {
    /// Returns the next pseudo-random number in `0..limit`.
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % limit
    }
}

impl Application {
    /// Creates a random graph of `count` services. The seed is fixed, so the same count always gives the same graph.
    pub fn new(count: usize) -> Self {
        let mut random = Random(7);
        let mut dependencies = Vec::new();
        for service in 0..count {
            let wanted = [1, 2, 3, 3, 4, 5][random.below(6)].min(service);
            let mut chosen = BTreeSet::new();
            while chosen.len() < wanted {
                chosen.insert(random.below(service));
            }
            dependencies.push(chosen.into_iter().collect());
        }
        Self { dependencies }
    }

    /// Returns the numbers of `service` and of all its direct and indirect dependencies. In the set's order,
    /// each service comes after its dependencies.
    pub fn with_dependencies(&self, service: usize) -> BTreeSet<usize> {
        let mut services = BTreeSet::from([service]);
        for &dependency in &self.dependencies[service] {
            services.extend(self.with_dependencies(dependency));
        }
        services
    }

    /// Returns one copy of `template` for each service, with these placeholders filled in:
    ///
    /// - `#n`: the service's number.
    /// - `#lifetime`: `singleton`, `scoped` or `transient`.
    /// - `#fields`: the service's dependencies with their types, such as `d3: Arc<dyn T3>, d7: Arc<dyn T7>`.
    /// - `#names`: the names of the dependencies, such as `d3, d7`.
    /// - `#each(item)#`: a comma-separated copy of `item` for each dependency, with `#d` replaced by the
    ///   dependency's number.
    pub fn expand(&self, template: &str) -> Vec<String> {
        let template = template
            .replace("#fields", "#each(d#d: Arc<dyn T#d>)#")
            .replace("#names", "#each(d#d)#");
        (0..self.dependencies.len()).map(|service| self.expand_for(service, &template)).collect()
    }

    /// Fills in `#each`, `#lifetime` and `#n` in `template` for one service.
    fn expand_for(&self, service: usize, template: &str) -> String {
        let mut pieces = template.split("#each(");
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (item, rest) = piece.split_once(")#").expect("#each is closed");
            let items: Vec<_> = self.dependencies[service]
                .iter()
                .map(|dependency| item.replace("#d", &dependency.to_string()))
                .collect();
            text += &items.join(", ");
            text += rest;
        }
        let lifetime = match service * 10 / self.dependencies.len() {
            0..3 => "singleton",
            3..8 => "scoped",
            _ => "transient",
        };
        text.replace("#lifetime", lifetime).replace("#n", &service.to_string())
    }

    /// Generates the trait, the struct and the `impl` blocks of every service.
    pub fn types(&self, attributes: Attributes) -> String {
        let Attributes { on_trait, on_struct, on_impl } = attributes;
        let template = format!(
            "{on_trait} pub trait T#n: Send + Sync {{ fn value(&self) -> u64; }}
            {on_struct} pub struct S#n {{ #fields }}
            {on_impl} impl S#n {{ pub fn new(#fields) -> Self {{ Self {{ #names }} }} }}
            impl T#n for S#n {{ fn value(&self) -> u64 {{ #n }} }}\n"
        );
        format!("use std::sync::Arc;\n{}", self.expand(&template).concat())
    }

    /// Generates a function `name(s: parameter)` that runs the template `statement` for every service. The
    /// statements are split into helper functions of twenty each, as a real application splits its registrations.
    pub fn function(&self, name: &str, parameter: &str, statement: &str) -> String {
        let mut helpers = String::new();
        let mut calls = String::new();
        for (index, statements) in self.expand(statement).chunks(20).enumerate() {
            let body = statements.join("\n");
            writeln!(helpers, "fn {name}{index}(s: {parameter}) {{ {body} }}").unwrap();
            write!(calls, "{name}{index}(s);").unwrap();
        }
        format!("{helpers}pub fn {name}(s: {parameter}) {{ {calls} }}\n")
    }
}
