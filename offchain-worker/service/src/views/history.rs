//! `peer_history`.

use ballast_protocol::Entry;
use serde::{Deserialize, Serialize};
use sp_core::Bytes;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HistoryLine {
    #[serde(flatten)]
    pub entry: Entry,
    /// Asks for the lines before this one.
    pub cursor: Bytes,
}
