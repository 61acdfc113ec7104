//! The tables that no part owns.

use crate::{
    Attempt, Link, Request,
    history::History,
    links::{Hold, Notes},
    store::{Damaged, Durable, Record, Stored, Table, TableId},
};
use ballast_primitives::{Digest, LinkId, RequestId};
use codec::Encode;

impl Stored for Link {
    const TABLE: TableId = TableId::Links;

    type Key = LinkId;
}

impl Stored for Notes {
    const TABLE: TableId = TableId::Notes;

    type Key = LinkId;
}

impl Stored for Hold {
    const TABLE: TableId = TableId::Holds;

    type Key = Digest;
}

impl Stored for Request {
    const TABLE: TableId = TableId::Requests;

    type Key = RequestId;
}

impl Stored for Attempt {
    const TABLE: TableId = TableId::Attempts;

    type Key = Digest;
}

#[derive(Default)]
pub(crate) struct Store {
    /// Closed links stay, so that no id is ever signed for twice.
    pub links: Table<Link>,
    pub holds: Table<Hold>,
    pub history: History,
    pub requests: Table<Request>,
    pub attempts: Table<Attempt>,
}

impl Store {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        let mut links = Table::<Link>::load(records)?;
        for (id, notes) in Table::<Notes>::load(records)?.iter() {
            links.edit_in_memory(&id).ok_or(Damaged(TableId::Notes))?.notes = notes.clone();
        }
        Ok(Self {
            links,
            holds: Table::load(records)?,
            history: History::load(records)?,
            requests: Table::load(records)?,
            attempts: Table::load(records)?,
        })
    }
}

impl Durable for Store {
    fn has_changes(&self) -> bool {
        self.attempts.has_changes()
            || self.links.has_changes()
            || self.holds.has_changes()
            || self.history.has_changes()
            || self.requests.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        let notes = self.links.changed().map(|id| {
            let notes = self.links.get(id).map(|link| &link.notes);
            let value = notes.filter(|notes| **notes != Notes::default()).map(Notes::encode);
            Record { table: TableId::Notes, key: id.encode(), value }
        });
        self.attempts
            .changes()
            .chain(self.links.changes())
            .chain(notes)
            .chain(self.holds.changes())
            .chain(self.history.changes())
            .chain(self.requests.changes())
    }

    fn mark_stored(&mut self) {
        self.links.mark_stored();
        self.holds.mark_stored();
        self.history.mark_stored();
        self.requests.mark_stored();
        self.attempts.mark_stored();
    }
}
