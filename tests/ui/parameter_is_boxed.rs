use container::Container;

trait Mailer: Send + Sync {}
struct Receipts(Box<dyn Mailer>);

async fn open(mailer: Box<dyn Mailer>) -> std::io::Result<Receipts> {
    Ok(Receipts(mailer))
}

fn main() {
    Container::builder().register(Receipts);
    Container::builder().register_async(open);
}
