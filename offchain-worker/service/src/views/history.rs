//! `peer_history`.

use ballast_primitives::LockHash;
use ballast_protocol::{Change, Entry};
use serde::{Deserialize, Serialize};
use sp_core::Bytes;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HistoryLine {
    #[serde(flatten)]
    pub entry: Entry,
    /// Asks for the lines before this one.
    pub cursor: Bytes,
    /// Of a line that a payment made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lock: Option<LockHash>,
}

impl HistoryLine {
    pub(crate) fn new(cursor: Vec<u8>, entry: Entry) -> Self {
        let lock = match entry.change {
            Change::Paid(locked) | Change::Received(locked) => Some(locked.lock),
            _ => None,
        };
        Self { entry, cursor: Bytes(cursor), lock }
    }
}
