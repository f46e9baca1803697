//! Checks that `bind!` wires an application of a typical shape in few lines.

use container::{bind, cloning};
use futures_executor::block_on;

use crate::prelude::*;

/// Twelve services that are used through type aliases, as in a backend of the RealWorld example
/// application. The services do not depend on the container crate.
mod application {
    use std::sync::Arc;

    #[derive(Clone)]
    pub struct PgPool(pub Arc<String>);
    pub struct Config {
        pub url: String,
    }

    pub async fn connect(config: Arc<Config>) -> std::io::Result<PgPool> {
        Ok(PgPool(Arc::new(config.url.clone())))
    }

    /// Defines a struct, its constructor, its trait and the alias of the trait object for each
    /// service.
    macro_rules! services {
        ($($name:ident($($field:ident: $ty:ty),*): $interface:ident as $alias:ident;)*) => {$(
            pub trait $interface {
                /// Returns the number of services in the dependency tree of this service, including
                /// itself.
                fn size(&self) -> usize;
            }
            pub type $alias = Arc<dyn $interface + Send + Sync>;

            pub struct $name {
                $($field: $ty,)*
            }

            impl $name {
                pub fn new($($field: $ty),*) -> Self {
                    Self { $($field),* }
                }
            }

            impl $interface for $name {
                fn size(&self) -> usize {
                    1 $(+ self.$field.size())*
                }
            }
        )*};
    }

    impl PgPool {
        fn size(&self) -> usize {
            usize::from(*self.0 == "postgres://shop")
        }
    }

    impl Config {
        fn size(&self) -> usize {
            1
        }
    }

    services! {
        PgUsers(pool: PgPool): UserStore as DynUserStore;
        PgProfiles(pool: PgPool): ProfileStore as DynProfileStore;
        PgArticles(pool: PgPool): ArticleStore as DynArticleStore;
        PgTags(pool: PgPool): TagStore as DynTagStore;
        PgComments(pool: PgPool, users: DynUserStore): CommentStore as DynCommentStore;
        Argon(config: Arc<Config>): Passwords as DynPasswords;
        Jwt(config: Arc<Config>): Tokens as DynTokens;
        UserService(store: DynUserStore, passwords: DynPasswords, tokens: DynTokens): Users as DynUsers;
        ProfileService(users: DynUserStore, store: DynProfileStore): Profiles as DynProfiles;
        TagService(store: DynTagStore): Tags as DynTags;
        ArticleService(store: DynArticleStore, tags: DynTagStore): Articles as DynArticles;
        CommentService(store: DynCommentStore, articles: DynArticleStore): Comments as DynComments;
    }
}

use application::*;

/// Registers the whole application. The test below counts the lines of this function.
fn wiring(config: Config) -> Builder {
    let mut services = Container::builder();
    services.instance(Arc::new(config));
    bind!(services, async connect).singleton();
    bind!(services, cloning(PgUsers::new) => DynUserStore).singleton();
    bind!(services, cloning(PgProfiles::new) => DynProfileStore).singleton();
    bind!(services, cloning(PgArticles::new) => DynArticleStore).singleton();
    bind!(services, cloning(PgTags::new) => DynTagStore).singleton();
    bind!(services, cloning(PgComments::new) => DynCommentStore).singleton();
    bind!(services, Argon::new => DynPasswords).singleton();
    bind!(services, Jwt::new => DynTokens).singleton();
    bind!(services, UserService::new => DynUsers).singleton();
    bind!(services, ProfileService::new => DynProfiles).singleton();
    bind!(services, TagService::new => DynTags).singleton();
    bind!(services, ArticleService::new => DynArticles).singleton();
    bind!(services, CommentService::new => DynComments).singleton();
    services
}

#[test]
fn twelve_services_a_configuration_and_a_pool_take_at_most_25_lines() {
    // CI checks this file with rustfmt, so the count cannot be lowered by joining lines.
    let source = include_str!("bind_application.rs")
        .lines()
        .skip_while(|line| !line.starts_with("fn wiring"));
    let lines = source.take_while(|line| *line != "}").count() + 1;
    assert!((15..=25).contains(&lines), "{lines} lines");

    let app = wiring(Config { url: "postgres://shop".into() }).build().unwrap();
    block_on(app.start()).unwrap();
    app.verify().unwrap();
    let sizes = [
        app.get::<DynUsers>().unwrap().size(),
        app.get::<DynProfiles>().unwrap().size(),
        app.get::<DynTags>().unwrap().size(),
        app.get::<DynArticles>().unwrap().size(),
        app.get::<DynComments>().unwrap().size(),
    ];
    assert_eq!(sizes, [7, 5, 3, 5, 7]);
}
