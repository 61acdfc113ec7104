//! Whether a chain moves.

use super::{Chain, reads::key};
use crate::{clock::wall_ms, health::WrongClock};
use anyhow::Result;
use ballast_primitives::BlockNumber;
use futures::StreamExt;
use std::time::Duration;

/// Longer than a chain with all but one of ten validators down takes for a block.
const WAIT: Duration = Duration::from_secs(12);

#[non_exhaustive]
pub struct Pulse {
    pub is_syncing: bool,
    /// Whether a new block has come in a few seconds.
    pub makes_blocks: bool,
    pub best: BlockNumber,
    pub finalized: BlockNumber,
    /// How this machine's clock differs from the time of that block, if it does.
    pub wrong_clock: Option<String>,
}

impl Chain {
    pub async fn pulse(&self) -> Result<Pulse> {
        let new_block = tokio::time::timeout(WAIT, self.new_heads().await?.next()).await;
        let makes_blocks = matches!(new_block, Ok(Some(())));
        let made_ms = self.time_ms(None).await?.filter(|_| makes_blocks);
        let wrong_clock = made_ms.and_then(|made_ms| WrongClock::of(wall_ms(), made_ms));
        let best = self.stored(key("System", "Number", &[]), None).await?;
        Ok(Pulse {
            is_syncing: self.is_syncing().await?,
            makes_blocks,
            best: best.unwrap_or_default(),
            finalized: self.number_of(self.finalized_head().await?).await?,
            wrong_clock: wrong_clock.map(|wrong| wrong.to_string()),
        })
    }
}
