//! Hands the node's watchtower the newest state of each link that its borrower could close by force.

use crate::{Chain, host::Host};
use anyhow::Result;
use ballast_primitives::{CoSignedStep, Currency, LinkId, StateNumber};
use ballast_protocol::{Input, Peer};
use std::{collections::HashMap, convert::Infallible, time::Duration};

/// How long to wait after the node did not take a state.
const RETRY: Duration = Duration::from_secs(3);
/// How long to let steps gather. Payments can make hundreds in that time, and only the last counts.
const GATHER: Duration = Duration::from_millis(250);

pub(super) async fn feed(host: &Host, chain: &Chain) -> Infallible {
    let mut news = host.news.subscribe();
    let mut handed = HashMap::new();
    loop {
        let due = host.read(|peer| due(peer, &handed));
        let has_steps = due.iter().any(|(_, state)| state.step > 0);
        let failure = hand_over(host, chain, due, &mut handed).await.err();
        let failure = failure.map(|error| error.root_cause().to_string());
        let before = host.health.borrow().unwatched.clone();
        if let (None, Some(error)) = (before, &failure) {
            tracing::warn!(
                error,
                "the node takes no states, so nobody answers a stale close while this peer is offline; it keeps trying"
            );
        }
        let has_failed = failure.is_some();
        host.health.send_modify(|health| health.unwatched = failure);
        if has_failed {
            tokio::time::sleep(RETRY).await;
        } else if has_steps {
            tokio::time::sleep(GATHER).await;
        } else {
            _ = news.changed().await;
        }
    }
}

/// A state that the node refuses does not keep the others from it.
async fn hand_over(
    host: &Host,
    chain: &Chain,
    due: Vec<(LinkId, CoSignedStep)>,
    handed: &mut HashMap<LinkId, StateNumber>,
) -> Result<()> {
    let mut result = Ok(());
    for (link, state) in due {
        match chain.watch(&state).await {
            Ok(number) => {
                // It outlives a restore of the peer, and so may know of a newer state.
                host.handle([Input::Watched { link, number }]);
                handed.insert(link, state.number());
                let StateNumber { sequence, step } = state.number();
                if step == 0 {
                    tracing::info!(%link, sequence, "the watchtower has the state");
                } else {
                    tracing::debug!(%link, sequence, step, "the watchtower has the state");
                }
            }
            Err(error) => result = Err(error),
        }
    }
    result
}

fn due(peer: &Peer, handed: &HashMap<LinkId, StateNumber>) -> Vec<(LinkId, CoSignedStep)> {
    let lent = peer.links().filter(|(_, link)| {
        link.key.lender == *peer.account() && link.opening.terms.currency == Currency::BAL
    });
    lent.filter(|(id, link)| handed.get(id) != Some(&link.number()))
        .filter_map(|(id, link)| Some((id, link.co_signed_step()?)))
        .collect()
}
