//! Per-thread instances. The container holds them, so that they go when it goes; the thread holds
//! a note, whose destructor releases them if the thread goes first.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use rustc_hash::FxHashMap;

use super::{Cache, Outcome, Ticket};
use crate::error::{Error, ErrorKind, Result};
use crate::resolve::{Id, Root};
use crate::sync::{Mutex, thread_local};

/// A container's shares, by their address.
#[derive(Default)]
pub(crate) struct Threads(Mutex<FxHashMap<Id, Arc<Share>>>);

/// What one thread has in one container.
#[derive(Default)]
pub(super) struct Share {
    pub cache: Cache,
    pub tickets: Mutex<Vec<Ticket>>,
}

struct Note {
    root: Weak<Root>,
    share: Weak<Share>,
}

thread_local! {
    /// By the root's address, which the note's `Weak` keeps from being reused.
    static NOTES: RefCell<FxHashMap<Id, Note>> = RefCell::default();
}

/// The calling thread's share of a container.
pub(super) fn share(root: &Arc<Root>) -> Result<Arc<Share>> {
    let share = NOTES.try_with(|notes| {
        let mut notes = notes.borrow_mut();
        if let Some(note) = notes.get(&Id::of(&**root)) {
            return note.share.upgrade();
        }
        if notes.len() == notes.capacity() {
            notes.retain(|_, note| note.root.strong_count() > 0);
        }
        let share = Arc::<Share>::default();
        root.threads.0.lock().insert(Id::of(&*share), share.clone());
        notes.insert(
            Id::of(&**root),
            Note { root: Arc::downgrade(root), share: Arc::downgrade(&share) },
        );
        Some(share)
    });
    share
        .ok()
        .flatten()
        .ok_or_else(|| Error::new(ErrorKind::Closed, "this thread's per-thread services are gone"))
}

impl Drop for Note {
    fn drop(&mut self) {
        // The root first, so that a share is never kept past a container that is being dropped.
        let Some(root) = self.root.upgrade() else { return };
        let Some(share) = self.share.upgrade() else { return };
        root.threads.0.lock().remove(&Id::of(&*share));
        let tickets = std::mem::take(&mut *share.tickets.lock());
        tickets.into_iter().rev().for_each(|ticket| root.owner.retire(ticket, Outcome::Success));
        share.cache.close();
    }
}
