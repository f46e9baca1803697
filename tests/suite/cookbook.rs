//! The answers that the cookbook gives in words, each followed in a whole program.

mod transient_by_value {
    use anyhow::Context;
    use container::Container;
    use std::sync::Arc;

    #[derive(Default)]
    struct Draft {
        lines: Vec<String>,
    }

    struct Letter {
        draft: Draft,
    }

    impl Letter {
        fn new(draft: Arc<Draft>) -> anyhow::Result<Self> {
            let mut draft = Arc::into_inner(draft).context("Draft must be a plain transient")?;
            draft.lines.push("Dear customer,".into());
            Ok(Self { draft })
        }
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.register(Draft::default);
        services.try_register(Letter::new);
        let app = services.build()?;
        assert_eq!(app.resolve::<Letter>()?.draft.lines.len(), 1);
        Ok(())
    }
}

mod named_factories {
    use container::{Builder, Container, Factory, Named};
    use std::sync::Arc;

    struct Report {
        text: String,
    }

    struct CsvConfig {
        separator: char,
    }

    fn csv(year: u32, config: &CsvConfig) -> Report {
        Report { text: format!("year{}{year}", config.separator) }
    }

    fn html(year: u32) -> Report {
        Report { text: format!("<h1>{year}</h1>") }
    }

    fn wiring(format_from_config: &str) -> Builder {
        let mut services = Container::builder();
        services.strict();
        services.instance(Arc::new(CsvConfig { separator: ';' }));
        services.register_factory(csv).named("csv");
        services.register_factory(html).named("html");
        services.select::<Report>(format_from_config);
        services
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let app = wiring("csv").build()?;
        assert_eq!(app.get::<Factory<Report, u32>>()?.create_with(2026)?.text, "year;2026");

        // Or let the user pick the format.
        let reports = app.get::<Named<Report, u32>>()?;
        assert_eq!(reports.get_with("html", 2026)?.text, "<h1>2026</h1>");

        let problems = wiring("pdf").build().unwrap_err();
        assert!(problems.to_string().contains(r#"known names: "csv", "html""#));
        Ok(())
    }
}

mod plug_in_by_kind {
    use container::{Container, Lazy, Named};
    use std::sync::Arc;

    struct Viewer {
        shows: &'static str,
    }

    struct Viewers {
        known: Named<Viewer>,
        fallback: Lazy<Viewer>,
    }

    impl Viewers {
        fn find(&self, kind: &str) -> container::Result<Arc<Viewer>> {
            if self.known.contains(kind) { self.known.get(kind) } else { self.fallback.get() }
        }
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.register(|| Viewer { shows: "a picture" }).named("png");
        services.register(|| Viewer { shows: "a table" }).named("csv");
        services.register(|| Viewer { shows: "a hex dump" });
        services.register(|known, fallback| Viewers { known, fallback });
        let app = services.build()?;

        let viewers = app.resolve::<Viewers>()?;
        assert_eq!(viewers.find("csv")?.shows, "a table");
        assert_eq!(viewers.find("xyz")?.shows, "a hex dump");
        Ok(())
    }
}

mod record_with_lazy_rows {
    use container::{Container, Factory, Lazy};
    use std::sync::Arc;

    struct Database;

    impl Database {
        fn addresses_of(&self, user: u32) -> Vec<String> {
            vec![format!("{user} High Street")]
        }
    }

    struct User {
        addresses: Lazy<Vec<String>>,
    }

    impl User {
        fn new(id: u32, database: Lazy<Database>) -> Self {
            Self {
                addresses: Lazy::from_fn(move || Ok(Arc::new(database.get()?.addresses_of(id)))),
            }
        }
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.register(|| Database).singleton();
        services.register_factory(User::new);
        let app = services.build()?;

        let user = app.get::<Factory<User, u32>>()?.create_with(7)?;
        let addresses = user.addresses.get()?;
        assert_eq!(*addresses, ["7 High Street"]);
        assert!(Arc::ptr_eq(&addresses, &user.addresses.get()?));
        Ok(())
    }
}

mod two_that_refer_to_each_other {
    use container::{Container, Lazy};
    use std::sync::Arc;

    struct Window {
        toolbar: Arc<Toolbar>,
    }

    struct Toolbar {
        window: Lazy<Window>,
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.register(|toolbar| Window { toolbar }).singleton();
        services.register(|window| Toolbar { window });
        let app = services.build()?;

        let window = app.resolve::<Window>()?;
        assert!(Arc::ptr_eq(&window.toolbar.window.get()?, &window));

        let weak_toolbar = Arc::downgrade(&window.toolbar);
        drop((window, app));
        assert!(weak_toolbar.upgrade().is_none());
        Ok(())
    }
}

mod reload {
    use container::Container;
    use std::sync::Arc;

    struct Config {
        limit: u32,
    }

    struct Pool;

    struct Throttle {
        config: Arc<Config>,
        pool: Arc<Pool>,
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.instance(Arc::new(Config { limit: 10 }));
        services.register(|| Pool).singleton();
        services.register(|config, pool| Throttle { config, pool }).singleton();
        let base = services.build()?;
        let old = base.resolve::<Throttle>()?;

        let mut services = base.child();
        services.replace(Arc::new(Config { limit: 50 }));
        let current = services.build()?;
        let new = current.resolve::<Throttle>()?;

        assert_eq!((old.config.limit, new.config.limit), (10, 50));
        assert!(Arc::ptr_eq(&old.pool, &new.pool));
        Ok(())
    }
}

mod private_controller {
    mod todo {
        use std::sync::Arc;

        #[mockall::automock]
        pub trait List: Send + Sync {
            fn add(&self, item: &str);
        }

        pub trait Controller: Send + Sync {
            fn submit(&self, text: &str);
        }

        struct Trimming {
            list: Arc<dyn List>,
        }

        impl Controller for Trimming {
            fn submit(&self, text: &str) {
                self.list.add(text.trim())
            }
        }

        pub fn controller(list: Arc<dyn List>) -> impl Controller {
            Trimming { list }
        }
    }

    use container::Container;
    use std::sync::Arc;
    use todo::{Controller, List, MockList};

    #[test]
    fn works() -> anyhow::Result<()> {
        let mut list = MockList::new();
        list.expect_add().withf(|item| item == "milk").once().return_const(());

        let mut services = Container::builder();
        services.strict();
        services.instance::<dyn List>(Arc::new(list));
        services.register(todo::controller).implements::<dyn Controller>(|it| it);
        let app = services.build()?;
        app.resolve::<dyn Controller>()?.submit("  milk ");
        Ok(())
    }
}

mod task_ends_the_application {
    use container::{Container, Stop};
    use std::sync::Arc;

    struct Import {
        done: Arc<Stop>,
    }

    #[tokio::test]
    async fn works() -> anyhow::Result<()> {
        let done = Arc::new(Stop::new());
        let mut services = Container::builder();
        services.strict();
        services.instance(done.clone());
        services.register(|done| Import { done }).singleton().task(|import, _| async move {
            import.done.request();
            Ok(())
        });
        let app = services.build()?;
        Ok(app.run(done.requested()).await?)
    }
}

mod cloned_pool_and_sections {
    use container::{Container, cloning};
    use std::sync::Arc;

    struct Config {
        database: DatabaseConfig,
    }

    #[derive(Clone)]
    struct DatabaseConfig {
        url: String,
    }

    #[derive(Clone)]
    struct Pool {
        url: String,
    }

    struct Orders {
        pool: Pool,
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let database = DatabaseConfig { url: "shop.db".into() };

        let mut services = Container::builder();
        services.strict();
        services.instance(Arc::new(Config { database }));
        services.register(|config: &Config| config.database.clone()).singleton();
        services.register(|config: &DatabaseConfig| Pool { url: config.url.clone() }).singleton();
        services.register(cloning(|pool: Pool| Orders { pool }));
        let app = services.build()?;
        assert_eq!(app.resolve::<Orders>()?.pool.url, "shop.db");
        Ok(())
    }
}

mod seeding {
    use container::Container;
    use std::sync::{Arc, Mutex};

    type Database = Mutex<Vec<&'static str>>;

    /// Whoever has one knows that the seeding has ended.
    struct Seeded;

    async fn seed(database: Arc<Database>) -> anyhow::Result<Seeded> {
        tokio::task::yield_now().await;
        database.lock().unwrap().push("admin");
        Ok(Seeded)
    }

    struct Server {
        database: Arc<Database>,
    }

    #[tokio::test]
    async fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.register(Database::default).singleton();
        services.register_async(seed).singleton();
        // Taking `Seeded` keeps this order under `start_required()` too.
        let server = services.register(|database, _: Arc<Seeded>| Server { database });
        server.singleton().task(|server, _| async move {
            assert_eq!(*server.database.lock().unwrap(), ["admin"]);
            Ok(())
        });
        let signal = tokio::time::sleep(std::time::Duration::from_millis(10));
        let app = services.build()?;
        Ok(app.run(signal).await?)
    }
}

mod client_with_its_own_loop {
    use container::Container;
    use tokio::sync::{mpsc, oneshot};

    enum Command {
        Send(String),
        Quit(oneshot::Sender<()>),
    }

    struct Client(mpsc::Sender<Command>);

    async fn connect() -> anyhow::Result<Client> {
        let (commands, mut queue) = mpsc::channel(16);
        tokio::spawn(async move {
            while let Some(command) = queue.recv().await {
                match command {
                    Command::Send(line) => println!("{line}"),
                    Command::Quit(flushed) => return flushed.send(()).unwrap_or(()),
                }
            }
        });
        commands.send(Command::Send("hello".into())).await?;
        Ok(Client(commands))
    }

    #[tokio::test]
    async fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.register_async(connect).singleton().on_dispose_async(|client| async move {
            let (flushed, confirmation) = oneshot::channel();
            client.0.send(Command::Quit(flushed)).await?;
            Ok(confirmation.await?)
        });
        let app = services.build()?;
        app.start().await?;
        Ok(app.close_async().await?)
    }
}

mod event_bus {
    use container::{Container, ScopeFactory};
    use std::sync::{Arc, Mutex};

    trait Consumer: Send + Sync {
        fn consume(&self, event: &str) -> anyhow::Result<()>;
    }

    struct Transaction {
        commits: Arc<Mutex<u32>>,
    }

    struct Stock {
        _transaction: Arc<Transaction>,
        is_full: bool,
    }

    impl Consumer for Stock {
        fn consume(&self, event: &str) -> anyhow::Result<()> {
            anyhow::ensure!(!self.is_full, "no room for {event}");
            Ok(())
        }
    }

    struct Bus {
        consumers: Vec<ScopeFactory<dyn Consumer>>,
    }

    impl Bus {
        /// Gives the errors of the consumers that failed.
        fn publish(&self, event: &str) -> Vec<anyhow::Error> {
            self.consumers
                .iter()
                .filter_map(|scopes| scopes.run(|it| it.consume(event)).err())
                .collect()
        }
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let commits = Arc::new(Mutex::new(0_u32));

        let mut services = Container::builder();
        services.strict();
        services.instance(commits.clone());
        services.register(|commits| Transaction { commits }).scoped().on_dispose_with(
            |it, outcome| {
                *it.commits.lock().unwrap() += u32::from(outcome.is_success());
                Ok(())
            },
        );
        for is_full in [true, false] {
            services
                .register(move |_transaction| Stock { _transaction, is_full })
                .implements::<dyn Consumer>(|it| it);
        }
        services.register(|consumers| Bus { consumers }).singleton();
        let app = services.build()?;

        assert_eq!(app.resolve::<Bus>()?.publish("a delivery").len(), 1);
        assert_eq!(*commits.lock().unwrap(), 1);
        Ok(())
    }
}

mod tenants {
    use container::Container;
    use std::collections::HashMap;
    use std::sync::Arc;

    struct Tenant {
        name: &'static str,
    }

    struct Database {
        tenant: Arc<Tenant>,
    }

    #[test]
    fn works() -> anyhow::Result<()> {
        let mut services = Container::builder();
        services.strict();
        services.instance(Arc::new(Tenant { name: "template" }));
        services.register(|tenant| Database { tenant }).singleton().on_dispose(|database| {
            println!("closing the database of {}", database.tenant.name);
            Ok(())
        });
        let base = services.build()?;

        let mut tenants = HashMap::new();
        for name in ["north", "south"] {
            let mut services = base.child();
            services.replace(Arc::new(Tenant { name }));
            tenants.insert(name, services.build()?);
        }
        assert_eq!(tenants["north"].resolve::<Database>()?.tenant.name, "north");

        tenants["north"].close()?;
        assert_eq!(tenants["south"].resolve::<Database>()?.tenant.name, "south");
        Ok(())
    }
}
