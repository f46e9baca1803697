//! The ten services that every contender in the basic benchmarks wires. A contender is a container library,
//! or a baseline such as wiring by hand.

/// A service that can count the services in its dependency tree. The benchmarks use the count to check that
/// every library builds the same graph. `shaku::Interface` is shaku's name for `Any + Send + Sync`.
pub trait Size: shaku::Interface {
    /// Returns the number of services in this service's dependency tree, including the service itself.
    fn size(&self) -> usize;
}

macro_rules! traits {
    ($($name:ident)*) => {$(
        pub trait $name: Size {}
    )*};
}

// The singletons.
traits!(Clock Config Store);
// The transients.
traits!(Token Prices Taxes Stock Checkout);
// The scoped services.
traits!(Session Handler);

/// Implements the service traits for the structs in the calling module. Each container library has its own
/// copy of the structs, because it needs its own attributes on them.
macro_rules! implement {
    () => {
        $crate::services::implement! {
            Clock for TheClock {}
            Config for TheConfig {}
            Store for TheStore {}
            Token for TheToken {}
            Prices for ThePrices { clock }
            Taxes for TheTaxes { config }
            Stock for TheStock { store }
            Checkout for TheCheckout { clock config store prices taxes stock }
            Session for TheSession {}
            Handler for TheHandler { session clock }
        }
    };
    ($($trait:ident for $type:ident { $($field:ident)* })*) => {$(
        impl $trait for $type {}

        impl Size for $type {
            fn size(&self) -> usize {
                1 $(+ self.$field.size())*
            }
        }
    )*};
}

pub(crate) use implement;

/// Declares the ten service structs for one container library, and implements their traits.
///
/// The first argument names a macro that declares one struct, given its lifetime, trait, name and fields.
/// The other arguments are the library's pointer types for singletons, transients and scoped services.
macro_rules! declare_services {
    ($declare_struct:ident, $Singleton:ident, $Transient:ident, $Scoped:ident) => {
        $declare_struct!(singleton Clock TheClock {});
        $declare_struct!(singleton Config TheConfig {});
        $declare_struct!(singleton Store TheStore {});
        $declare_struct!(transient Token TheToken {});
        $declare_struct!(transient Prices ThePrices { clock: $Singleton<Clock> });
        $declare_struct!(transient Taxes TheTaxes { config: $Singleton<Config> });
        $declare_struct!(transient Stock TheStock { store: $Singleton<Store> });
        $declare_struct!(transient Checkout TheCheckout {
            clock: $Singleton<Clock>, config: $Singleton<Config>, store: $Singleton<Store>,
            prices: $Transient<Prices>, taxes: $Transient<Taxes>, stock: $Transient<Stock>
        });
        $declare_struct!(scoped Session TheSession {});
        $declare_struct!(scoped Handler TheHandler { session: $Scoped<Session>, clock: $Singleton<Clock> });
        $crate::services::implement!();
    };
}

pub(crate) use declare_services;

/// Declares a service struct without attributes. Pass this macro to [`declare_services`]
/// for a library that needs none.
macro_rules! plain_struct {
    ($lifetime:ident $trait:ident $type:ident { $($field:ident: $Pointer:ident<$of:ident>),* }) => {
        #[allow(dead_code, reason = "not every contender has scopes")]
        pub struct $type { $(pub $field: $Pointer<dyn $of>),* }
    };
}

pub(crate) use plain_struct;
