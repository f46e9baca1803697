use container::Inject;

#[derive(Inject)]
struct Unknown(#[inject(clone)] u8);

#[derive(Inject)]
struct ForAType(#[inject(singleton)] u8);

#[derive(Inject)]
struct Repeated(#[inject(default, default)] u8);

#[derive(Inject)]
struct TwoSources(#[inject(default, value = 1)] u8);

#[derive(Inject)]
struct ClonedDefault(#[inject(default, cloned)] u8);

#[derive(Inject)]
struct NamedDefault(#[inject(name = "a", default)] u8);

#[derive(Inject)]
struct NoValue(#[inject(value)] u8);

fn main() {}
