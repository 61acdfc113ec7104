//! The tables that no part owns.

use crate::{
    Request,
    store::{Damaged, Durable, Record, Stored, Table, TableId},
};
use ballast_primitives::RequestId;

impl Stored for Request {
    const TABLE: TableId = TableId::Requests;

    type Key = RequestId;
}

#[derive(Default)]
pub(crate) struct Store {
    pub requests: Table<Request>,
}

impl Store {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Ok(Self { requests: Table::load(records)? })
    }
}

impl Durable for Store {
    fn has_changes(&self) -> bool {
        self.requests.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.requests.changes()
    }

    fn mark_stored(&mut self) {
        self.requests.mark_stored();
    }
}
