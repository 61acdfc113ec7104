//! The tables that no part owns.

use crate::{
    Attempt, Request,
    store::{Damaged, Durable, Record, Stored, Table, TableId},
};
use ballast_primitives::{Digest, RequestId};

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
    pub requests: Table<Request>,
    pub attempts: Table<Attempt>,
}

impl Store {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Ok(Self { requests: Table::load(records)?, attempts: Table::load(records)? })
    }
}

impl Durable for Store {
    fn has_changes(&self) -> bool {
        self.attempts.has_changes() || self.requests.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.attempts.changes().chain(self.requests.changes())
    }

    fn mark_stored(&mut self) {
        self.requests.mark_stored();
        self.attempts.mark_stored();
    }
}
