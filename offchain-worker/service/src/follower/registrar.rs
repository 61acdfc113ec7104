//! Registers the secrets of payments to this peer whose locks are not settled in good time.

use crate::{Chain, clock::steady_ms, health::Trouble, host::Host};
use std::{convert::Infallible, time::Duration};

/// A block's time. It goes by the clock, since the expiry comes whether or not blocks are finalized.
const TICK: Duration = Duration::from_secs(1);

pub(super) async fn run(host: &Host, chain: &Chain) -> Infallible {
    let mut waited = 0u32;
    loop {
        tokio::time::sleep(TICK).await;
        let overdue = host.read(|peer| peer.overdue(steady_ms()));
        if overdue.is_empty() || host.health.borrow().trouble == Some(Trouble::Wiped) {
            waited = 0;
            continue;
        }
        let result = chain.register(&host.key, overdue, waited).await;
        match &result {
            Ok(true) if waited == 0 => {
                tracing::info!("registering the secrets of a payment that was not settled in time")
            }
            // In between, the pool refuses a try that offers no more than the last.
            Err(error) if waited.is_multiple_of(10) => {
                tracing::warn!(
                    error = format!("{error:#}"),
                    "the secrets of a payment are not registered yet"
                )
            }
            _ => {}
        }
        waited = if matches!(result, Ok(false)) { 0 } else { waited.saturating_add(1) };
    }
}
