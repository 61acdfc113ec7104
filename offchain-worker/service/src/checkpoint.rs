//! How a peer notices that blocks which it saw finalized are gone.
//!
//! A dev chain that is wiped, and any chain whose validators are restored from a backup, keep their
//! genesis. So a peer stores the last finalized block that it was shown.

use crate::Chain;
use anyhow::Result;
use ballast_primitives::{BlockHash, BlockNumber};
use codec::{Decode, Encode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Checkpoint {
    pub block: BlockNumber,
    pub hash: BlockHash,
    pub time_ms: u64,
    /// The hash of block 1, which tells a wiped chain from a node that is behind.
    pub first: Option<BlockHash>,
}

/// How a node's chain stands to a checkpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Holds,
    /// The node has not come that far.
    Behind,
    Gone,
}

impl Checkpoint {
    /// `finalized` is the number of the node's last finalized block.
    pub async fn check(&self, chain: &Chain, finalized: BlockNumber) -> Result<Standing> {
        let (block, known, otherwise) = match self.first {
            _ if finalized >= self.block => (self.block, self.hash, Standing::Holds),
            Some(first) if finalized >= 1 => (1, first, Standing::Behind),
            _ => return Ok(Standing::Behind),
        };
        // A node that skipped old blocks when it joined has no hash for them.
        let differs = chain.block_hash(block).await?.is_some_and(|hash| hash != known);
        Ok(if differs { Standing::Gone } else { otherwise })
    }
}
