//! Applies the options of each registration, such as `.singleton()` or `.named(..)`, and reports the options that are
//! invalid.

use std::fmt::{self, Display};

use smallvec::SmallVec;

use super::{Findings, Wiring};
use crate::error::text::short_name;
use crate::error::{Error, ErrorKind};
use crate::key::{Key, Name, Type};
use crate::lifetime::Lifetime;
use crate::registrations::{
    Binding, ChosenOption, Code, DependencySpec, Descriptor, Kind, Setting,
};
use crate::sorting::sort_by_number;

/// A registration that has invalid options, together with the errors in those options.
pub(super) struct InvalidRegistration {
    /// A copy of the registration that has the invalid options. The error message needs a copy, because the original
    /// may be removed or replaced before the errors are reported.
    descriptor: Descriptor,
    errors: Vec<OptionError>,
}

/// The description of one invalid option of a registration.
struct OptionError {
    /// The text that follows the registration's type and location in the error message, such as "is both singleton and
    /// scoped".
    description: String,
    help: &'static str,
}

impl OptionError {
    fn new(description: impl Into<String>, help: &'static str) -> Self {
        Self { description: description.into(), help }
    }
}

/// Applies the options of each registration, such as `.singleton()` or `.named(..)`. The options set the registration's
/// name, its lifetime, the types that it provides, and the names that its parameters ask for. Returns the registrations
/// that have invalid options.
pub(super) fn apply(descriptors: &mut [Descriptor]) -> Vec<InvalidRegistration> {
    let mut invalid = Vec::new();
    for descriptor in descriptors {
        // The options of a registration that a fork or child inherits have been applied already.
        let Some(options) = descriptor.options.take() else { continue };
        let mut errors = Vec::new();
        let name = single_value(&options, &mut errors, |setting| match setting {
            Setting::Name(name) => Some(NameOption(name)),
            _ => None,
        });
        descriptor.name = name.map(|NameOption(name)| name.clone());
        apply_lifetime(descriptor, &options, &mut errors);
        apply_lifetime_dependent_options(descriptor, &options, &mut errors);
        add_bindings(descriptor, &options, &mut errors);
        name_dependencies(&mut descriptor.dependencies, &options, &mut errors);
        if !errors.is_empty() {
            invalid.push(InvalidRegistration { descriptor: descriptor.clone(), errors });
        }
    }
    invalid
}

/// Adds an `InvalidOption` problem to `findings` for each error of each invalid registration.
pub(super) fn report(wiring: &Wiring, invalid: Vec<InvalidRegistration>, findings: &mut Findings) {
    for InvalidRegistration { descriptor, errors } in invalid {
        findings.descriptors.insert(descriptor.serial);
        for OptionError { description, help } in errors {
            let subject = format!("{} {description}", wiring.descriptor_label(&descriptor));
            findings.problems.push(Error::new(ErrorKind::InvalidOption, subject).help(help));
        }
    }
}

/// The value of a `named` option, which error messages display as `named "x"`.
#[derive(PartialEq)]
struct NameOption<'a>(&'a Name);

impl Display for NameOption<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "named {:?}", self.0)
    }
}

/// Returns the value of an option that a registration can have only once, such as its name, or `None` if the option is
/// not set. The closure `read` recognizes the option and extracts its value. Conflicting values add an error to
/// `errors`.
fn single_value<'a, T: PartialEq + Display>(
    options: &'a [ChosenOption],
    errors: &mut Vec<OptionError>,
    read: impl Fn(&'a Setting) -> Option<T>,
) -> Option<T> {
    // An option is set either by a method call such as `.named(..)`, or by an attribute on the service's type. A method
    // call overrides an attribute, so only two calls, or two attributes, can conflict.
    for from_attribute in [false, true] {
        let same_source = options.iter().filter(|option| option.preset == from_attribute);
        let mut values = same_source.filter_map(|option| read(&option.setting));
        let Some(value) = values.next() else { continue };
        if let Some(other) = values.find(|other| *other != value) {
            errors.push(OptionError::new(
                format!("is both {value} and {other}"),
                "keep one of the two",
            ));
        }
        return Some(value);
    }
    None
}

/// Returns whether any of the `options` is the same enum variant as `wanted`.
fn has(options: &[ChosenOption], wanted: &Setting) -> bool {
    let wanted = std::mem::discriminant(wanted);
    options.iter().any(|option| std::mem::discriminant(&option.setting) == wanted)
}

/// Returns whether a registration is a factory, whose constructor takes a run-time argument.
fn takes_argument(descriptor: &Descriptor) -> bool {
    descriptor.kind == Kind::Factory || descriptor.constructed.takes_argument()
}

/// Sets a registration's lifetime from its options, such as `.singleton()`, or adds an error to `errors` if the
/// registration cannot have that lifetime.
///
/// If the user registered an instance instead of a constructor, it must be a singleton, because the container cannot
/// build a second one. A constructor that takes a run-time argument must be transient, because a cached instance would
/// ignore every argument after the first.
fn apply_lifetime(
    descriptor: &mut Descriptor,
    options: &[ChosenOption],
    errors: &mut Vec<OptionError>,
) {
    let chosen = single_value(options, errors, |setting| match setting {
        Setting::Lifetime(lifetime) => Some(*lifetime),
        _ => None,
    });
    descriptor.has_chosen_lifetime = chosen.is_some();
    let Some(chosen) = chosen.filter(|&chosen| chosen != descriptor.lifetime) else { return };
    if descriptor.kind == Kind::Instance {
        errors.push(OptionError::new(
            format!("is a ready instance, so it cannot be {chosen}"),
            "remove the lifetime, or register a function that builds it",
        ));
    } else if takes_argument(descriptor) {
        errors.push(OptionError::new(
            format!("takes a run-time argument, so it cannot be {chosen}"),
            "remove the lifetime: a cached instance would ignore every argument after the first",
        ));
    } else {
        descriptor.lifetime = chosen;
    }
}

/// Applies the option `.eager()`, and adds an error to `errors` for each option that the registration's lifetime does
/// not support. For example, only a singleton can be eager or have a background task.
fn apply_lifetime_dependent_options(
    descriptor: &mut Descriptor,
    options: &[ChosenOption],
    errors: &mut Vec<OptionError>,
) {
    let lifetime = descriptor.lifetime;
    // A hint must not propose another lifetime for a registration whose lifetime is fixed.
    let can_change_lifetime = descriptor.kind != Kind::Instance && !takes_argument(descriptor);

    if has(options, &Setting::Eager) {
        descriptor.eager = lifetime == Lifetime::Singleton;
        if !descriptor.eager {
            let help = if can_change_lifetime {
                "make it .singleton(), or remove .eager()"
            } else {
                "remove .eager()"
            };
            errors.push(OptionError::new(
                format!("is {lifetime}, but only a singleton can be .eager()"),
                help,
            ));
        }
    }
    if descriptor.hooks.tasks > 0 && lifetime != Lifetime::Singleton {
        let help = if can_change_lifetime {
            "make it .singleton(), or remove the task"
        } else {
            "give the task to a singleton that takes this as a Factory"
        };
        errors.push(OptionError::new(
            format!("is {lifetime}, but only a singleton can have a .task"),
            help,
        ));
    }
    if descriptor.hooks.after_success > 0 && lifetime.outlives_scopes() {
        let description = format!(
            "is {lifetime}, so it has no scope whose success an .after_success hook could follow"
        );
        let help = if can_change_lifetime {
            "make it .scoped(), or give the hook to a scoped service that takes it"
        } else {
            "give the hook to a scoped service that takes this one"
        };
        errors.push(OptionError::new(description, help));
    }
    if descriptor.hooks.recycle > 0 && !matches!(lifetime, Lifetime::Pooled { .. }) {
        let help = if can_change_lifetime {
            "make it .pooled(max), or remove the hook"
        } else {
            "remove the hook"
        };
        errors.push(OptionError::new(
            format!("is {lifetime}, so its .on_recycle hook would never run"),
            help,
        ));
    }
    if lifetime == (Lifetime::Pooled { max: 0 }) {
        errors.push(OptionError::new(
            "has a pool with room for nothing",
            "raise the maximum, or make it .transient()",
        ));
    }
}

/// A type that a registration can be resolved as: either the type that its constructor builds, or a type that an
/// `.implements` option names.
struct ProvidedType {
    service: Type,
    /// The function that converts the constructed value to the provided type, such as `dyn Mailer`. `None` if the
    /// provided type is the constructor's own type.
    cast: Option<Code>,
    from_attribute: bool,
}

/// Records the types that a registration can be resolved as, which are called its bindings. There is one binding for
/// each `.implements` option. The constructor's own type also gets a binding if the registration has `.as_self()`, or
/// has no `.implements`.
fn add_bindings(
    descriptor: &mut Descriptor,
    options: &[ChosenOption],
    errors: &mut Vec<OptionError>,
) {
    let is_replacing = has(options, &Setting::Replacing);
    let is_fallback = has(options, &Setting::Fallback);
    if is_replacing && is_fallback {
        errors
            .push(OptionError::new("is both .replacing() and .if_absent()", "keep one of the two"));
    }
    if has(options, &Setting::FlattenedTooOften) {
        errors.push(OptionError::new(
            "has too many Arcs to .flatten()",
            "take the outer Arcs off yourself",
        ));
    }

    let mut provided = SmallVec::<[ProvidedType; 2]>::new();
    for option in options {
        let Setting::Implements(service, cast) = &option.setting else { continue };
        let new = ProvidedType {
            service: *service,
            cast: Some(cast.clone()),
            from_attribute: option.preset,
        };
        match provided.iter_mut().find(|earlier| earlier.service == *service) {
            None => provided.push(new),
            Some(earlier) if earlier.from_attribute => *earlier = new,
            Some(_) => errors.push(OptionError::new(
                format!("implements {} twice", short_name(service.name())),
                "remove one .implements",
            )),
        }
    }
    let own_type = descriptor.constructed.service;
    let provides_own_type = provided.is_empty() || has(options, &Setting::AsSelf);
    if provides_own_type && provided.iter().all(|other| other.service != own_type) {
        provided.push(ProvidedType { service: own_type, cast: None, from_attribute: false });
    }

    for ProvidedType { service, cast, .. } in provided {
        descriptor.bindings.push(Binding {
            key: Key { service, ..descriptor.constructed },
            cast,
            name: descriptor.name.clone(),
            rank: descriptor.serial,
            is_default: has(options, &Setting::Default),
            replaced_lifetime: None,
            is_fallback: is_fallback && !is_replacing,
            is_replacing,
        });
    }
}

/// A `.using` or `.using_at` option, which makes a constructor's parameter receive the service with a given name in
/// place of the default service.
struct Using<'a> {
    target: UsingTarget,
    name: &'a Name,
    from_attribute: bool,
}

/// The dependencies of a constructor that a `using` or `using_at` option applies to.
#[derive(Clone, Copy)]
enum UsingTarget {
    /// The option applies to the constructor's dependency at this position, counted from zero.
    Position(usize),
    /// The option applies to every parameter of the constructor that takes a single service of this type.
    Service(Type),
}

impl Display for UsingTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Position(position) => write!(f, "dependency at position {position}"),
            Self::Service(service) => f.write_str(&short_name(service.name())),
        }
    }
}

/// Sets the names that a constructor's dependencies ask for, from its `using` and `using_at` options.
fn name_dependencies(
    dependencies: &mut [DependencySpec],
    options: &[ChosenOption],
    errors: &mut Vec<OptionError>,
) {
    let mut usings = Vec::new();
    for option in options {
        let (target, name) = match &option.setting {
            Setting::UsingAt(position, name) => (UsingTarget::Position(*position), name),
            Setting::Using(service, name) => (UsingTarget::Service(*service), name),
            _ => continue,
        };
        usings.push(Using { target, name, from_attribute: option.preset });
    }
    // The first name that a dependency gets is final, so the options with the highest precedence go
    // first. A chained option overrides an attribute, and a position overrides a type.
    sort_by_number(&mut usings, |using| {
        let is_by_type = matches!(using.target, UsingTarget::Service(_));
        2 * u64::from(using.from_attribute) + u64::from(is_by_type)
    });

    for Using { target, name, from_attribute } in usings {
        let mut has_target = false;
        let mut has_effect = false;
        for (position, dependency) in dependencies.iter_mut().enumerate() {
            let is_target = match target {
                UsingTarget::Position(wanted) => position == wanted,
                UsingTarget::Service(wanted) => dependency.key.service == wanted,
            };
            if is_target && dependency.is_single() {
                has_target = true;
                let final_name = dependency.name.get_or_insert_with(|| name.clone());
                has_effect |= final_name == name;
            }
        }
        if !has_target {
            errors.push(OptionError::new(
                format!("takes no single {target} to give the name {name:?}"),
                "a name applies to a parameter that gets one service, not a Vec or Named; positions start at 0",
            ));
        } else if !has_effect && !from_attribute {
            errors.push(OptionError::new(
                format!("gives its {target} the name {name:?}, but it already has another"),
                "keep one of the two, or tell parameters apart with .using_at",
            ));
        }
    }
}
