//! An attempt, as the RPC takes and gives it.

use ballast_primitives::Digest;
use ballast_protocol::{Progress, Reply};
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AttemptOptions {
    /// Carry the command out even if an earlier attempt at it stands.
    pub again: bool,
    /// Another wallet will submit the request's settlement, and pay the fee.
    pub no_submit: bool,
}

/// A command that is safe to give again, and how far it has come.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attempt {
    pub id: Digest,
    pub command: Value,
    pub reply: Reply,
    pub time_ms: u64,
    pub progress: Progress,
    /// Whether it was made before the call that returns it.
    pub earlier: bool,
}

impl Attempt {
    pub(super) fn new(attempt: ballast_protocol::Attempt, earlier: bool) -> Self {
        let ballast_protocol::Attempt { id, command, reply, time_ms, progress, .. } = attempt;
        let command = serde_json::from_str(&command).unwrap_or_default();
        Self { id, command, reply, time_ms, progress, earlier }
    }
}
