//! `[relay]`: on which terms a peer passes payments from one neighbour to another.

use super::allows;
use ballast_primitives::{Amount, Rate};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RelayPolicy<A = ballast_primitives::AccountId> {
    /// For each payment, in its currency.
    #[serde(default)]
    pub fee: Amount,
    /// Besides that, in percent of what reaches the payee.
    #[serde(default)]
    pub share: Rate,
    /// The only neighbours to take a payment from, and to pass one on to.
    pub who: Option<Vec<A>>,
    /// The percentage points by which the link that a payment leaves on may be dearer than the one
    /// that it comes on.
    pub max_rate_loss: Option<Rate>,
    /// The most that one neighbour may have locked at a time, in each currency.
    pub max_locked: Option<Amount>,
}

/// For no fee, between any neighbours.
impl<A> Default for RelayPolicy<A> {
    fn default() -> Self {
        Self {
            fee: Amount::ZERO,
            share: Rate::ZERO,
            who: None,
            max_rate_loss: None,
            max_locked: None,
        }
    }
}

impl<A: PartialEq> RelayPolicy<A> {
    pub fn serves(&self, neighbour: &A) -> bool {
        allows(&self.who, neighbour)
    }

    /// The share is rounded down.
    pub fn fee_for(&self, amount: Amount) -> Amount {
        // At most 10^30 × 10^4, far below `u128::MAX`.
        let share = amount.units() * u128::from(self.share.bps()) / 10_000;
        self.fee.saturating_add(Amount::capped(share))
    }

    /// The highest rate of a link to pay on, for a payment that comes on a link at `rate`.
    pub fn max_rate(&self, rate: Rate) -> Rate {
        self.max_rate_loss.map_or(Rate::MAX, |loss| Rate::capped(rate.bps() + loss.bps()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fee_is_the_flat_part_and_the_share() {
        let policy = RelayPolicy::<u8> {
            fee: Amount::whole(2),
            share: Rate::capped(50),
            ..Default::default()
        };
        assert_eq!(policy.fee_for(Amount::whole(30)).to_string(), "2.15");
        assert_eq!(policy.fee_for(Amount::capped(199)), Amount::whole(2));
    }

    #[test]
    fn with_no_bound_on_the_loss_any_rate_will_do() {
        let mut policy = RelayPolicy::<u8>::default();
        assert_eq!(policy.max_rate(Rate::ZERO), Rate::MAX);
        policy.max_rate_loss = Some(Rate::capped(100));
        assert_eq!(policy.max_rate(Rate::capped(300)), Rate::capped(400));
    }
}
