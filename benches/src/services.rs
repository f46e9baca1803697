//! The services that every contender wires.

/// Counts a service and all that it holds, to check that every contender builds the same thing.
/// `Interface` is shaku's name for `Any + Send + Sync`.
pub trait Size: shaku::Interface {
    fn size(&self) -> usize;
}

macro_rules! traits {
    ($($name:ident)*) => {$(
        pub trait $name: Size {}
    )*};
}

// Singletons, then transients, then scoped services.
traits!(Clock Config Store   Token Prices Taxes Stock Checkout   Session Handler);

/// Implements the traits for a contender's own structs, which its macros need to annotate.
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

/// Declares the structs, given the pointer types for singletons, transients and scoped services,
/// and a macro that gets each struct with its lifetime and trait.
macro_rules! declare {
    ($each:ident, $Shared:ident, $Fresh:ident, $Scoped:ident) => {
        $each!(singleton Clock TheClock {});
        $each!(singleton Config TheConfig {});
        $each!(singleton Store TheStore {});
        $each!(transient Token TheToken {});
        $each!(transient Prices ThePrices { clock: $Shared<Clock> });
        $each!(transient Taxes TheTaxes { config: $Shared<Config> });
        $each!(transient Stock TheStock { store: $Shared<Store> });
        $each!(transient Checkout TheCheckout {
            clock: $Shared<Clock>, config: $Shared<Config>, store: $Shared<Store>,
            prices: $Fresh<Prices>, taxes: $Fresh<Taxes>, stock: $Fresh<Stock>
        });
        $each!(scoped Session TheSession {});
        $each!(scoped Handler TheHandler { session: $Scoped<Session>, clock: $Shared<Clock> });
        $crate::services::implement!();
    };
}

pub(crate) use declare;

/// For [`declare`]: a struct with no annotations.
macro_rules! plain {
    ($lifetime:ident $trait:ident $type:ident { $($field:ident: $Pointer:ident<$of:ident>),* }) => {
        #[allow(dead_code, reason = "not every contender has scopes")]
        pub struct $type { $(pub $field: $Pointer<dyn $of>),* }
    };
}

pub(crate) use plain;
