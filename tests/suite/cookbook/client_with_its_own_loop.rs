//! A client spawns its own loop in its constructor, and ends the loop in its dispose hook.

use container::Container;
use tests::WithoutAdvice;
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
async fn closing_the_container_ends_the_loop_of_the_client() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.register_async(connect).singleton().on_dispose_async(|client| async move {
        let (flushed, confirmation) = oneshot::channel();
        client.0.send(Command::Quit(flushed)).await?;
        Ok(confirmation.await?)
    });
    let app = services.without_advice().build()?;
    app.start().await?;
    Ok(app.close_async().await?)
}
