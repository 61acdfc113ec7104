//! Tells the peer what the requests cost that it signs unasked.

use crate::{Chain, host::Host};
use anyhow::Result;
use ballast_primitives::Settlement;
use ballast_protocol::{Input, Price};
use std::convert::Infallible;

/// It looks again with each block, so a node that did not answer is asked again.
pub(super) async fn run(host: &Host, chain: &Chain) -> Infallible {
    let mut news = host.news.subscribe();
    loop {
        let due: Vec<_> =
            host.read(|peer| peer.unpriced().filter_map(|it| it.settlement.clone()).collect());
        for settlement in due.iter().filter(|_| host.is_sure()) {
            match price(host, chain, settlement).await {
                Ok(price) => host.handle([Input::Priced { request: settlement.request(), price }]),
                Err(error) => {
                    tracing::warn!(error = format!("{error:#}"), "cannot price a request")
                }
            }
        }
        _ = news.changed().await;
    }
}

async fn price(host: &Host, chain: &Chain, settlement: &Settlement) -> Result<Price> {
    let mut cost = match chain.try_price(&host.key, settlement).await? {
        Ok(cost) if cost.skipped.len() < settlement.parts.len() => cost,
        _ => return Ok(Price::Pointless),
    };
    // A part that would be skipped now may apply when the settlement is in a block.
    cost.deposit = chain.full_deposit(settlement).await?;
    let me = &settlement.requestor;
    Ok(match chain.shortage_for(&cost, me, Some(me)).await? {
        Some(shortage) => Price::Unaffordable(shortage),
        None => Price::Of(cost.chain_fee.saturating_add(cost.deposit)),
    })
}
