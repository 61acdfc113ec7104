//! Submits the owner's transfers until the chain has decided them.

use crate::{
    Chain,
    health::Trouble,
    host::{Host, lock},
    sends::Sending,
};
use anyhow::{Context, Result};
use std::{convert::Infallible, time::Duration};

const TICK: Duration = Duration::from_millis(500);

/// How many ticks pass between two submissions.
const REPEAT: u32 = 10;

pub(super) async fn run(host: &Host, chain: &Chain) -> Infallible {
    let mut tick = 0u32;
    loop {
        tokio::time::sleep(TICK).await;
        if !host.is_sure() || host.health.borrow().trouble == Some(Trouble::Wiped) {
            continue;
        }
        let pending = lock(&host.sends).pending();
        for sending in pending {
            let repeats = tick.is_multiple_of(REPEAT);
            if let Err(error) = look_after(host, chain, &sending, repeats).await
                && repeats
            {
                tracing::warn!(error = format!("{error:#}"), "cannot tell how a transfer stands");
            }
        }
        tick = tick.wrapping_add(1);
    }
}

async fn look_after(host: &Host, chain: &Chain, sending: &Sending, repeats: bool) -> Result<()> {
    let mut after = sending.transfer.after;
    loop {
        let page = chain.token_record(&host.key.account(), Some(after)).await?;
        let mut page = page.context("the node keeps no record of tokens")?;
        // No later block can have it.
        page.more &= page.blocks.last().is_some_and(|last| last.block < sending.transfer.until);
        if let Some(outcome) = sending.outcome(&page) {
            return lock(&host.sends).end(&host.database, sending.transfer.hash(), outcome);
        }
        match page.blocks.last().filter(|last| page.more && last.block > after) {
            Some(last) => after = last.block,
            None => break,
        }
    }
    if repeats {
        chain.broadcast(&sending.transfer).await;
    }
    Ok(())
}
