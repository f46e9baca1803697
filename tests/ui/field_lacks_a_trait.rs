struct Plain;

#[derive(container::Inject)]
struct NotDefault {
    #[inject(default)]
    field: Plain,
}

#[derive(container::Inject)]
struct NotClone {
    #[inject(cloned)]
    field: Plain,
}

fn main() {}
