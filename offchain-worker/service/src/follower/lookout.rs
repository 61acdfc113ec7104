//! Reads what a peer watches in the last finalized block.
//!
//! Most blocks change nothing in the pallet. The node says so in one cheap answer, and the last sight
//! then serves again. That is what lets hundreds of peers share a node.

use crate::Chain;
use anyhow::Result;
use ballast_primitives::BlockHash;
use ballast_protocol::{Reading, Sight, Watched};
use sp_core::Bytes;

pub(super) struct Look {
    pub hash: BlockHash,
    /// Its reading is the block's own time.
    pub sight: Sight,
    /// Whether the pallet's storage may differ from that of the last look.
    pub has_changed: bool,
}

#[derive(Default)]
pub(super) struct Lookout {
    /// With the mark of its block.
    last: Option<(Bytes, Watched, Sight)>,
}

impl Lookout {
    pub async fn look(&mut self, chain: &Chain, watched: impl FnOnce() -> Watched) -> Result<Look> {
        let Some(head) = chain.head().await? else {
            let hash = chain.finalized_head().await?;
            let reading = Reading::unsure(chain.time_ms(Some(hash)).await?.unwrap_or_default());
            let sight = chain.sight_at(hash, &watched(), reading).await?;
            return Ok(Look { hash, sight, has_changed: true });
        };
        let watched = watched();
        let reading = Reading::unsure(head.time_ms);
        let last = self.last.take().filter(|(mark, ..)| *mark == head.mark);
        let has_changed = last.is_none();
        let mut sight = match last {
            Some((_, seen, sight)) if seen == watched => sight,
            _ => chain.sight_at(head.hash, &watched, reading).await?,
        };
        sight.view.block = head.block;
        sight.reading = reading;
        self.last = Some((head.mark, watched, sight.clone()));
        Ok(Look { hash: head.hash, sight, has_changed })
    }
}
