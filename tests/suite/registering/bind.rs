//! `bind!`, and an application of the usual shape that is wired with it.

use container::{bind, cloning};
use futures_executor::block_on;

use crate::prelude::*;

trait Mailer: Send + Sync {}
trait Health {}
type Checked = dyn Health + Send + Sync;
type DynMailer = Arc<dyn Mailer>;
impl Mailer for A {}
impl Health for A {}

#[test]
fn bind_accepts_each_kind_of_constructor_and_target() {
    let forms: [fn(&mut Builder); 3] = [
        |s| _ = bind!(s, || A => DynMailer, Checked).singleton(),
        |s| _ = bind!(s, try || anyhow::Ok(A) => dyn Mailer, Arc<Checked>,).singleton(),
        |s| {
            _ = bind!(s, async || async { anyhow::Ok(A) } => DynMailer, dyn Health + Send + Sync)
                .singleton()
        },
    ];
    for form in forms {
        let app = build(form);
        let mailer = block_on(app.resolve_async::<dyn Mailer>()).unwrap();
        let health = app.resolve::<Checked>().unwrap();
        assert!(std::ptr::addr_eq(Arc::as_ptr(&mailer), Arc::as_ptr(&health)));
        assert!(!app.contains::<A>());
    }
}

#[test]
fn bind_takes_an_owned_builder_and_reports_its_own_line() {
    let mut services = Container::builder();
    let line = line!() + 1;
    bind!(services, |_: Arc<B>| A);
    let report = services.build().unwrap_err().to_string();
    says(&report, &["missing: B", &format!("A ({}:{line})", file!())]);
}

/// Twelve services behind aliases, as a RealWorld backend has them. None of them knows of the container.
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

    macro_rules! services {
        ($($name:ident($($field:ident: $ty:ty),*): $interface:ident as $alias:ident;)*) => {$(
            pub trait $interface {
                /// How many services it is built from, itself included.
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
    // CI holds this file to rustfmt.
    let source = include_str!("bind.rs").lines().skip_while(|it| !it.starts_with("fn wiring"));
    let lines = source.take_while(|it| *it != "}").count() + 1;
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

#[test]
fn a_target_may_leave_out_the_lifetime_of_its_trait() {
    trait Parser<'a>: Send + Sync {
        fn first_word(&self, text: &'a str) -> &'a str;
    }
    impl<'a> Parser<'a> for A {
        fn first_word(&self, text: &'a str) -> &'a str {
            text.split(' ').next().unwrap()
        }
    }
    let app = build(|services| _ = bind!(services, || A => dyn Parser));
    assert_eq!(app.resolve::<dyn Parser>().unwrap().first_word("two words"), "two");
}

#[test]
fn a_target_may_be_a_trait_with_a_where_clause() {
    trait Describe {}
    trait Plugin: Send + Sync
    where
        Arc<Self>: Describe,
    {
    }
    impl Describe for Arc<A> {}
    impl Describe for Arc<dyn Plugin> {}
    impl Plugin for A {}
    let app = build(|services| _ = bind!(services, || A => dyn Plugin));
    app.resolve::<dyn Plugin>().unwrap();
}

#[derive(Default)]
struct Cache(Counter);

impl Cache {
    fn flush(&self) -> anyhow::Result<()> {
        self.0.bump();
        Ok(())
    }
}

impl Mailer for Cache {}

#[test]
fn a_sized_target_tells_the_compiler_what_the_constructor_returns() {
    type SharedCache = Arc<Cache>;
    let app = build(|services| {
        bind!(services, Default::default => Cache).on_dispose(|cache| cache.flush());
        bind!(services, Default::default => SharedCache).on_dispose(|cache| cache.flush());
        bind!(services, try || anyhow::Ok(Default::default()) => Cache)
            .on_dispose(|cache| cache.flush());
    });
    let scope = app.scope();
    let caches = scope.resolve_all::<Cache>().unwrap();
    scope.close().unwrap();
    assert_eq!(caches.iter().map(|cache| cache.0.get()).collect::<Vec<_>>(), [1, 1, 1]);
}

#[test]
fn a_later_option_may_say_what_the_constructor_of_an_unsized_target_returns() {
    use std::sync::Mutex;
    let app = build(|services| {
        bind!(services, Default::default => dyn Mailer).on_create(Cache::flush);
        bind!(services, Default::default, => Mutex<dyn Mailer>)
            .on_create(|_: &Mutex<Cache>| Ok(()));
    });
    app.resolve::<dyn Mailer>().unwrap();
    app.resolve::<Mutex<dyn Mailer>>().unwrap();
}
