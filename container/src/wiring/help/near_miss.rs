//! The search for near misses. A near miss is a registration that almost matches a dependency, such as a
//! constructor that returns `Result<Pool, _>` where a `Pool` is wanted.
//!
//! [`compare`] is the only code that recognizes a near miss, and it serves two purposes. If a required dependency is
//! missing, near misses become hints in the error. If the dependency is an `Option`, a `Vec` or a `Named`, there is no
//! error, so near misses become advice.

use crate::error::text::short_name;
use crate::key::Key;
use crate::registrations::{Binding, Cardinality, DependencySpec, Descriptor, Form, Kind};
use crate::sorting::sort_by_number;
use crate::wiring::Wiring;
use crate::wiring::type_names::{
    arguments, in_lock, innermost, is_number, is_text, is_trait, may_be_future, module,
    same_but_for_auto_traits, stem, typo_distance, wrappers_around,
};

/// A description of the service that some code asks for, such as a constructor parameter or a call of `resolve`.
/// Registrations are compared with this description to find those that almost match.
#[derive(Clone, Copy)]
pub(in crate::wiring) struct Wanted<'a> {
    pub key: Key,
    /// The registration name that was asked for with `.using` or `resolve_named`, if any.
    pub name: Option<&'a str>,
    pub cardinality: Cardinality,
    pub origin: Origin,
}

/// The kind of code that asks for a service, which determines the fixes that a hint can propose.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::wiring) enum Origin {
    /// A parameter of a constructor or decorator asks for the service. `Form` is the kind of parameter, such as
    /// `Arc<T>` or `Lazy<T>`.
    Parameter(Form),
    /// The service is asked for by a call on the builder, such as `require`, `handler` or `select`.
    Declaration,
    /// The service is asked for at run time, by a call such as `resolve` on a built container.
    Call,
}

impl<'a> Wanted<'a> {
    /// Creates a request for exactly one service, as opposed to an `Option` or a collection.
    pub fn one(key: Key, name: Option<&'a str>, origin: Origin) -> Self {
        Self { key, name, cardinality: Cardinality::One, origin }
    }

    /// Describes the service that a parameter of a constructor or decorator asks for.
    pub fn by_parameter(dependency: &'a DependencySpec) -> Self {
        let origin = Origin::Parameter(dependency.form);
        Self {
            key: dependency.key,
            name: dependency.name.as_deref(),
            cardinality: dependency.cardinality,
            origin,
        }
    }

    /// Returns whether this request can match only named registrations. That is so if it asks for a specific name, or
    /// if it is a `Named<T>`, which collects all named registrations.
    pub fn needs_a_name(&self) -> bool {
        self.name.is_some() || self.cardinality == Cardinality::AllNamed
    }
}

/// The way in which a registration differs from the service that a dependency asks for. The earlier a variant is
/// listed, the more certain it is that the user meant this registration.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mismatch {
    /// The registration provides the wanted type, but the run-time arguments differ. For example, the registration is a
    /// factory that takes a `UserId`, and the dependency passes no argument.
    OtherArgument,
    /// The dependency asks for a concrete type, but the registration that builds this type can be resolved only as a
    /// trait object.
    OnlyAsTraits,
    /// The registration provides the wanted type inside a wrapper, such as an `Arc` or a `Result`.
    Wrapped,
    /// The dependency has an extra wrapper around the registered type. For example, `T` is registered, and the
    /// parameter is an `Arc<Arc<T>>`.
    WantedWrapped,
    /// The registered type and the wanted type differ only in their auto traits or wrappers, as `dyn Mailer` and
    /// `dyn Mailer + Send` do.
    OtherVariant,
    /// The registration provides the wanted type, but its name is spelled slightly differently from the requested name.
    SimilarName,
    /// The registration provides the wanted type without a name, and the dependency needs a name.
    Unnamed,
    /// The registration has the wanted name, but provides another type.
    SameName,
    /// The dependency is a `Named<dyn Trait>`, which collects the named registrations of a trait. The registration has
    /// a name but provides no trait, so the user may have forgotten `.implements`.
    NamedWithoutTrait,
    /// The registration provides a type with the same short name, from another module or crate version.
    Namesake,
    /// The registered value is probably a literal that got its default type, such as `8080` as an `i32` where a `u16`
    /// is wanted.
    Literal,
    /// The name of the registered type suggests that the type implements the wanted trait, as `SmtpMailer` does for
    /// `dyn Mailer`.
    Implementor,
    /// The registration provides the wanted generic type with other type arguments.
    OtherTypeArguments,
    /// The registration provides a future. The user possibly meant to register the future's output, which might be the
    /// wanted type.
    Future,
    /// The name of the registered type is spelled almost like the name of the wanted type.
    SimilarType,
    /// The registered type is defined in the same module as the wanted trait, and is not registered as any trait. The
    /// user may have forgotten `.implements`.
    SameModule,
}

/// A registration that almost matches a dependency.
#[derive(Clone, Copy)]
pub(super) struct NearMiss<'a> {
    pub descriptor: &'a Descriptor,
    /// The closest match to the dependency among the types that the registration provides.
    pub binding: &'a Binding,
    pub mismatch: Mismatch,
    /// The edit distance between the registered and the wanted name, if the mismatch is
    /// [`Mismatch::SimilarName`]. Otherwise the distance is zero.
    name_distance: usize,
}

impl NearMiss<'_> {
    /// Returns a sort key for this almost matching registration. The lower the key, the more likely it is that the user
    /// meant this registration. The kind of mismatch decides first, and then the edit distance of the names.
    pub fn rank(&self) -> u64 {
        ((self.mismatch as u64) << 32) + self.name_distance as u64
    }
}

/// Returns all registrations that almost match `wanted`, the likeliest first. The search reads every registration.
pub(super) fn search<'a>(wiring: &'a Wiring, wanted: &Wanted<'_>) -> Vec<NearMiss<'a>> {
    let descriptors = wiring.registry.descriptors.iter();
    let mut found: Vec<_> =
        descriptors.filter_map(|descriptor| compare(wanted, descriptor)).collect();
    sort_by_number(&mut found, |near_miss| near_miss.rank());
    found
}

/// Returns how a registration differs from `wanted`, or `None` if the registration matches or is unrelated.
pub(super) fn compare<'a>(wanted: &Wanted<'_>, descriptor: &'a Descriptor) -> Option<NearMiss<'a>> {
    if descriptor.is_stub {
        return None;
    }
    if let Some(binding) = descriptor.bindings.iter().find(|binding| binding.key == wanted.key) {
        return compare_names(wanted, descriptor, binding);
    }
    let near_misses = descriptor.bindings.iter().filter_map(|binding| {
        let mismatch = compare_types(&wanted.key, descriptor, binding)
            .or_else(|| guess(wanted, descriptor, binding))?;
        Some(NearMiss { descriptor, binding, mismatch, name_distance: 0 })
    });
    near_misses.min_by_key(|near_miss| near_miss.mismatch)
}

/// Checks whether a registration of the wanted type fails to match a lookup only because of a likely mistake in its
/// name. Returns a `NearMiss` if the lookup accepts only named registrations and this registration has no name. Also
/// returns a `NearMiss` if the registration's name looks like a misspelling of the wanted name. Returns `None`
/// otherwise.
fn compare_names<'a>(
    wanted: &Wanted<'_>,
    descriptor: &'a Descriptor,
    binding: &'a Binding,
) -> Option<NearMiss<'a>> {
    let Some(name) = binding.name.as_deref() else {
        // A scope input cannot be given a name.
        let lacks_name = wanted.needs_a_name() && descriptor.kind != Kind::Input;
        let near_miss =
            NearMiss { descriptor, binding, mismatch: Mismatch::Unnamed, name_distance: 0 };
        return lacks_name.then_some(near_miss);
    };
    let wanted_name = wanted.name.filter(|&wanted_name| wanted_name != name)?;
    let name_distance = typo_distance(name, wanted_name)?;
    Some(NearMiss { descriptor, binding, mismatch: Mismatch::SimilarName, name_distance })
}

/// Checks whether a registration has the right service in the wrong shape, and returns the kind of difference. For
/// example, `key` asks for a `Pool`, and the registration provides a `Result<Pool, _>`. Returns `None` if the types are
/// unrelated.
fn compare_types(key: &Key, descriptor: &Descriptor, binding: &Binding) -> Option<Mismatch> {
    if binding.key.service == key.service {
        return Some(Mismatch::OtherArgument);
    }
    if descriptor.constructed.service == key.service {
        return Some(Mismatch::OnlyAsTraits);
    }
    let wanted = key.service.name();
    let bound = binding.key.service.name();
    // Distinct types with equal names come from two versions of a crate. `guess` reports them.
    if binding.key.argument != key.argument || bound == wanted {
        return None;
    }
    if wrappers_around(descriptor.constructed.service.name(), wanted).is_some() {
        Some(Mismatch::Wrapped)
    } else if wrappers_around(wanted, bound).is_some() {
        Some(Mismatch::WantedWrapped)
    } else if same_but_for_auto_traits(innermost(bound), innermost(wanted)) {
        Some(Mismatch::OtherVariant)
    } else {
        None
    }
}

/// Guesses from names whether the user meant a registration that provides a different type than the wanted one. For
/// example, `SmtpMailer` may be meant for `dyn Mailer`. Returns the kind of resemblance, or `None` if there is none.
fn guess(wanted: &Wanted<'_>, descriptor: &Descriptor, binding: &Binding) -> Option<Mismatch> {
    let wanted_type = wanted.key.service.name();
    let bound = binding.key.service.name();
    let same_argument = binding.key.argument == wanted.key.argument;
    let is_future = same_argument && descriptor.kind != Kind::Instance && may_be_future(bound);
    let may_implement = could_implement(&wanted.key, descriptor);
    let is_untyped_member = may_implement && !provides_a_trait(descriptor) && !is_future;
    let built = innermost(descriptor.constructed.service.name());

    let mismatch = if wanted.name.is_some() && binding.name.as_deref() == wanted.name && !is_future
    {
        Mismatch::SameName
    } else if wanted.cardinality == Cardinality::AllNamed
        && binding.name.is_some()
        && is_untyped_member
    {
        Mismatch::NamedWithoutTrait
    } else if stem(bound) == stem(wanted_type) && short_name(bound) == short_name(wanted_type) {
        Mismatch::Namesake
    } else if same_argument && binding.name.is_none() && is_literal_for(bound, wanted_type) {
        Mismatch::Literal
    } else if may_implement && stem(built).contains(stem(wanted_type)) {
        Mismatch::Implementor
    } else if generic_path(bound).is_some() && generic_path(bound) == generic_path(wanted_type) {
        Mismatch::OtherTypeArguments
    } else if is_future {
        Mismatch::Future
    } else if is_similar_type(bound, wanted_type) && !depends_on(descriptor, &wanted.key) {
        Mismatch::SimilarType
    } else if is_untyped_member && module(built) == module(wanted_type) {
        Mismatch::SameModule
    } else {
        return None;
    };
    Some(mismatch)
}

/// Returns whether the registered type might implement the trait that `key` asks for, so that a hint can propose
/// `.implements`. The container cannot see which traits a type implements, so this check only rules out registrations
/// that clearly do not fit.
pub(super) fn could_implement(key: &Key, descriptor: &Descriptor) -> bool {
    let wanted = key.service.name();
    let built = innermost(descriptor.constructed.service.name());
    if !is_trait(wanted) || is_trait(built) || descriptor.kind == Kind::Input {
        return false;
    }
    // A registration that depends on the trait is a user of the trait, not an implementation.
    if descriptor.constructed.argument != key.argument || depends_on(descriptor, key) {
        return false;
    }
    // Only a `Mutex<_>` can be cast to a `Mutex<dyn Trait>`.
    if in_lock(wanted).is_some() {
        return generic_path(built) == generic_path(wanted);
    }
    // A `SqlStore<User>`, or anything that provides `dyn Store<User>`, is no candidate for `dyn Store<Order>`.
    let is_other_instantiation = |binding: &Binding| {
        let bound = binding.key.service.name();
        is_trait(bound) && stem(bound) == stem(wanted)
    };
    let built_arguments = arguments(built);
    let has_wanted_arguments = built_arguments.is_empty()
        || arguments(wanted).iter().all(|argument| built_arguments.contains(argument));
    has_wanted_arguments && !descriptor.bindings.iter().any(is_other_instantiation)
}

/// Returns whether the registration can be resolved as some trait.
pub(super) fn provides_a_trait(descriptor: &Descriptor) -> bool {
    descriptor.bindings.iter().any(|binding| is_trait(innermost(binding.key.service.name())))
}

fn depends_on(descriptor: &Descriptor, key: &Key) -> bool {
    descriptor.dependencies.iter().any(|dependency| dependency.key == *key)
}

/// Returns whether the registered type `bound` could come from a literal that was meant to have the type `wanted`.
/// Examples are `i32` for `u16`, and `&str` for `String`.
fn is_literal_for(bound: &str, wanted: &str) -> bool {
    match bound {
        "i32" | "f64" => is_number(wanted),
        _ => is_text(bound) && is_text(wanted),
    }
}

/// Returns the name of a generic type without its arguments, or `None` if the type is not generic.
fn generic_path(name: &str) -> Option<&str> {
    let (path, _arguments) = name.split_once('<')?;
    Some(path)
}

fn is_similar_type(bound: &str, wanted: &str) -> bool {
    typo_distance(stem(bound), stem(wanted)).is_some() && arguments(bound) == arguments(wanted)
}
