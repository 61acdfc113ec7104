//! An attempt, as the RPC takes and gives it.

use crate::node_api::Code;
use ballast_primitives::Digest;
use ballast_protocol::{Command, Progress, Reply};
use jsonrpsee::core::RpcResult;
use serde::{Deserialize, Serialize};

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
    pub command: Command,
    pub reply: Reply,
    pub time_ms: u64,
    pub progress: Progress,
    /// Whether it was made before the call that returns it.
    pub earlier: bool,
}

impl Attempt {
    pub(super) fn new(attempt: ballast_protocol::Attempt, earlier: bool) -> RpcResult<Self> {
        let ballast_protocol::Attempt { id, command, reply, time_ms, progress, .. } = attempt;
        let command = serde_json::from_str(&command).map_err(Code::Internal.error())?;
        Ok(Self { id, command, reply, time_ms, progress, earlier })
    }
}
