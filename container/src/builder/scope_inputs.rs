//! The `Builder` methods that declare scope inputs. A scope input is a value that the application passes to each scope,
//! such as the current user, so that services can depend on that value.

use super::Builder;
use super::descriptors::TypedInfo;
use crate::engine::plan::recipe::Build;
use crate::key::Service;
use crate::registrations::Kind;

/// # Scope inputs
///
/// These methods declare the values that application code passes to each scope, such as the current user, so that
/// services can depend on those values.
impl Builder {
    /// Declares that application code gives each scope its own `T`, such as the ID of the current request.
    ///
    /// Pass the value to [`Scope::provide`](crate::Scope::provide) after you open the scope. Other services depend on
    /// `T` as on any scoped service. Several modules may declare the same input.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct RequestId(u64);
    /// struct AuditLog(Arc<RequestId>);
    ///
    /// let mut services = Container::builder();
    /// services.scope_input::<RequestId>();
    /// services.register(AuditLog).scoped();
    ///
    /// let app = services.build()?;
    /// let scope = app.scope();
    /// scope.provide(Arc::new(RequestId(7)))?;
    /// assert_eq!(scope.resolve::<AuditLog>()?.0.0, 7);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn scope_input<T: ?Sized + Service>(&mut self) {
        self.add::<T>(const { &TypedInfo::nested(Kind::Input) }, Build::Input);
    }

    /// Declares that application code gives a `T` to some scopes but not to all, such as the user who is signed in.
    ///
    /// Pass the value to [`Scope::provide`](crate::Scope::provide). In a scope without the value, an `Option<Arc<T>>`
    /// parameter is `None`, a `Vec` leaves the value out, and an `Arc<T>` fails with
    /// [`NotProvided`](crate::ErrorKind::NotProvided). If `T` is also declared with
    /// [`scope_input`](Self::scope_input), the input is still optional.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct User;
    /// struct Page {
    ///     user: Option<Arc<User>>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.optional_scope_input::<User>();
    /// services.register(|user| Page { user }).scoped();
    /// let app = services.build()?;
    ///
    /// let anonymous = app.scope();
    /// assert!(anonymous.resolve::<Page>()?.user.is_none());
    ///
    /// let signed_in = app.scope();
    /// signed_in.provide(Arc::new(User))?;
    /// assert!(signed_in.resolve::<Page>()?.user.is_some());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn optional_scope_input<T: ?Sized + Service>(&mut self) {
        let input = self.add::<T>(const { &TypedInfo::nested(Kind::Input) }, Build::Input);
        input.descriptor.is_optional = true;
    }
}
