//! Tells the peer what the requests cost that it signs unasked.

use crate::{Chain, host::Host};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Settlement};
use ballast_protocol::Input;
use std::convert::Infallible;

/// It looks again with each block, so a node that did not answer is asked again.
pub(super) async fn run(host: &Host, chain: &Chain) -> Infallible {
    let mut news = host.news.subscribe();
    loop {
        let due: Vec<_> =
            host.read(|peer| peer.unpriced().filter_map(|it| it.settlement.clone()).collect());
        for settlement in due.iter().filter(|_| host.is_sure()) {
            match cost(host, chain, settlement).await {
                Ok(cost) => host.handle([Input::Priced { request: settlement.request(), cost }]),
                Err(error) => {
                    tracing::warn!(error = format!("{error:#}"), "cannot price a request")
                }
            }
        }
        _ = news.changed().await;
    }
}

/// The inner error is why the account cannot settle it.
async fn cost(
    host: &Host,
    chain: &Chain,
    settlement: &Settlement,
) -> Result<Result<Amount, String>> {
    let mut cost = match chain.try_price(&host.key, settlement).await? {
        Ok(cost) => cost,
        Err(reason) => return Ok(Err(format!("the chain would refuse it: {reason}"))),
    };
    // It is not worth a fee, and expires unless that changes.
    ensure!(cost.skipped.len() < settlement.parts.len(), "the chain would skip all its parts");
    // A part that would be skipped now may apply when the settlement is in a block.
    cost.deposit = chain.full_deposit(settlement).await?;
    let me = &settlement.requestor;
    Ok(match chain.shortage_for(&cost, me, Some(me)).await? {
        Some(shortage) => Err(shortage),
        None => Ok(cost.chain_fee.saturating_add(cost.deposit)),
    })
}
