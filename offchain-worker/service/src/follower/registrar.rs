//! Registers the secrets of payments to this peer whose locks are not settled in good time.

use crate::{Chain, clock::steady_ms, health::Trouble, host::Host};
use ballast_primitives::LockHash;
use ballast_protocol::Unsettled;
use std::{collections::BTreeMap, convert::Infallible, time::Duration};

/// A block's time. It goes by the clock, since the expiry comes whether or not blocks are finalized.
const TICK: Duration = Duration::from_secs(1);

/// For how many ticks each payment has been overdue. With one count for all, a steady stream of them
/// would look like full blocks, and the tips would eat the payee's tokens.
#[derive(Default)]
struct Waits(BTreeMap<LockHash, u32>);

impl Waits {
    fn tick(&mut self, overdue: Vec<Unsettled>) -> Vec<(Unsettled, u32)> {
        let before = std::mem::take(&mut self.0);
        let mut waits = Vec::new();
        for unsettled in overdue {
            let lock = unsettled.secrets.hash();
            let waited = before.get(&lock).map_or(0, |waited| waited.saturating_add(1));
            self.0.insert(lock, waited);
            waits.push((unsettled, waited));
        }
        waits
    }
}

pub(super) async fn run(host: &Host, chain: &Chain) -> Infallible {
    let mut waits = Waits::default();
    let mut failures = 0u32;
    loop {
        tokio::time::sleep(TICK).await;
        let overdue = waits.tick(host.read(|peer| peer.overdue(steady_ms())));
        if overdue.is_empty() || host.health.borrow().trouble == Some(Trouble::Wiped) {
            continue;
        }
        let covered = host.read(|peer| peer.unsettled().count());
        let result = chain.register(&host.key, overdue, covered).await;
        match &result {
            Ok(Some(0)) => {
                tracing::info!("registering the secrets of a payment that was not settled in time")
            }
            // In between, the pool refuses a try that offers no more than the last.
            Err(error) if failures.is_multiple_of(10) => {
                tracing::warn!(
                    error = format!("{error:#}"),
                    "the secrets of a payment are not registered yet"
                )
            }
            _ => {}
        }
        failures = if result.is_ok() { 0 } else { failures.saturating_add(1) };
    }
}

#[test]
fn a_stream_of_payments_that_each_wait_a_little_is_no_long_wait() {
    use ballast_primitives::{Secret, Secrets};
    let unsettled = |number: u8| {
        let secrets = Secrets { payer: Secret([number; 32]), payee: Secret::default() };
        Unsettled { secrets, expiry: 400 }
    };
    let mut waits = Waits::default();
    waits.tick(vec![unsettled(0)]);
    for number in 1..100 {
        let overdue = [unsettled(number - 1), unsettled(number)];
        assert_eq!(waits.tick(overdue.to_vec()), [(overdue[0], 1), (overdue[1], 0)]);
    }
}
