use container::Inject;

#[derive(Inject)]
enum NotAStruct {}

#[derive(Inject)]
#[inject(singelton)]
struct Unknown;

#[derive(Inject)]
#[inject(name = "a")]
#[inject(name = "b")]
struct Repeated;

#[derive(Inject)]
#[inject(singleton, scoped)]
struct TwoLifetimes;

#[derive(Inject)]
#[inject(pooled)]
struct NoMaximum;

#[derive(Inject)]
#[inject(name)]
struct NoName;

#[derive(Inject)]
#[inject(implements())]
struct NoTraits;

#[derive(Inject)]
#[inject(implements(Send, Send))]
struct TraitTwice;

#[derive(Inject)]
#[inject(singleton = true)]
struct FlagWithValue;

#[derive(Inject)]
#[inject]
struct Empty;

#[derive(Inject)]
#[inject(default)]
struct ForAField;

#[derive(Inject)]
#[inject(auto)]
struct AutoGeneric<T>(T);

fn main() {}
