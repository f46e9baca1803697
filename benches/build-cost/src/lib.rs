//! Generates the source of an application: services behind traits of their own, each with one to
//! five dependencies. Three tenths are singletons, half are scoped, and the rest are transient.

use std::fmt::Write;

pub struct Application {
    /// For each service, the earlier ones that it takes.
    needs: Vec<Vec<usize>>,
}

impl Application {
    /// The same count always gives the same application.
    pub fn new(count: usize) -> Self {
        let mut state = 7_u64;
        let mut below = |limit: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 33) as usize % limit
        };
        let needs = (0..count).map(|service| {
            let wanted = [1, 2, 3, 3, 4, 5][below(6)].min(service);
            let mut needs = std::collections::BTreeSet::new();
            while needs.len() < wanted {
                needs.insert(below(service));
            }
            needs.into_iter().collect()
        });
        Self { needs: needs.collect() }
    }

    /// A service and all that it needs, at any depth, with dependencies first.
    pub fn reached_from(&self, service: usize) -> std::collections::BTreeSet<usize> {
        let needed = self.needs[service].iter().flat_map(|&need| self.reached_from(need));
        needed.chain([service]).collect()
    }

    /// Repeats a template for each service. It may have `#n` for the service's number, `#lifetime`,
    /// `#fields` for its typed parameters, `#names` for their names, and `#each(...)#` for a list
    /// with one item for each dependency `#d`.
    pub fn each(&self, template: &str) -> Vec<String> {
        let template = template
            .replace("#fields", "#each(d#d: Arc<dyn T#d>)#")
            .replace("#names", "#each(d#d)#");
        let fill = |(number, needs): (usize, &Vec<usize>)| {
            let mut pieces = template.split("#each(");
            let mut text = pieces.next().unwrap_or_default().to_owned();
            for (item, rest) in pieces.map(|it| it.split_once(")#").expect("#each is closed")) {
                let items: Vec<_> =
                    needs.iter().map(|it| item.replace("#d", &it.to_string())).collect();
                text.extend([&items.join(", "), rest]);
            }
            let lifetime = match number * 10 / self.needs.len() {
                0..3 => "singleton",
                3..8 => "scoped",
                _ => "transient",
            };
            text.replace("#lifetime", lifetime).replace("#n", &number.to_string())
        };
        self.needs.iter().enumerate().map(fill).collect()
    }

    /// The traits and structs, with attributes for each trait, struct and `impl` block.
    pub fn types(&self, [on_trait, on_struct, on_impl]: [&str; 3]) -> String {
        let template = format!(
            "{on_trait} pub trait T#n: Send + Sync {{ fn value(&self) -> u64; }}
            {on_struct} pub struct S#n {{ #fields }}
            {on_impl} impl S#n {{ pub fn new(#fields) -> Self {{ Self {{ #names }} }} }}
            impl T#n for S#n {{ fn value(&self) -> u64 {{ #n }} }}\n"
        );
        format!("use std::sync::Arc;\n{}", self.each(&template).concat())
    }

    /// A function `name(s: parameter)` that runs the statement for each service, twenty to a module.
    pub fn function(&self, name: &str, parameter: &str, statement: &str) -> String {
        let (mut modules, mut calls) = (String::new(), String::new());
        for (index, statements) in self.each(statement).chunks(20).enumerate() {
            let body = statements.join("\n");
            writeln!(modules, "fn {name}{index}(s: {parameter}) {{ {body} }}").unwrap();
            write!(calls, "{name}{index}(s);").unwrap();
        }
        format!("{modules}pub fn {name}(s: {parameter}) {{ {calls} }}\n")
    }
}

/// Registers a service as a function.
pub const REGISTER: &str = "s.register(S#n::new).implements::<dyn T#n>(|it| it).#lifetime()";
