//! Ways through a relay that are closed, as the XRP Ledger's flags close them.
//!
//! Only a simulation sets any, from its network file. No payment between two neighbours meets one.

use crate::context::Context;
use ballast_primitives::{AccountId, Currency};
use rand::Rng;
use std::{collections::BTreeMap, ops::RangeInclusive};

/// No payer gets this far.
const SIDE_ROUNDS: RangeInclusive<u8> = 128..=u8::MAX;

/// What a relay may not do over its links with one neighbour, in one currency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Barrier {
    /// No payment is passed on between two neighbours that both have this.
    pub no_ripple: bool,
    /// No payment from this neighbour is passed on.
    pub stops_incoming: bool,
    /// No payment is passed on to this neighbour.
    pub stops_outgoing: bool,
}

impl Barrier {
    /// Whether a payment that has come over this one may go on over `next`.
    pub(super) fn leads_to(self, next: Self) -> bool {
        let is_closed =
            self.stops_incoming || next.stops_outgoing || self.no_ripple && next.no_ripple;
        !is_closed
    }

    /// The round in which a search goes on that has come over it in `round`.
    ///
    /// A peer that has found no way does not look again in the same round. But behind a barrier it may
    /// have failed only because the way leads back through this relay, which is open from elsewhere.
    pub(super) fn round_after(self, cx: &mut Context, round: u8) -> u8 {
        if self.no_ripple || self.stops_incoming { cx.rng().gen_range(SIDE_ROUNDS) } else { round }
    }
}

#[derive(Default)]
pub(super) struct Barriers(BTreeMap<(AccountId, Currency), Barrier>);

impl Barriers {
    pub fn set(&mut self, neighbour: AccountId, currency: Currency, barrier: Barrier) {
        self.0.insert((neighbour, currency), barrier);
    }

    pub fn with(&self, neighbour: &AccountId, currency: Currency) -> Barrier {
        self.0.get(&(neighbour.clone(), currency)).copied().unwrap_or_default()
    }
}
