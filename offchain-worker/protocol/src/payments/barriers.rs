//! Ways through a relay that are closed, as the XRP Ledger's flags close them.
//!
//! Only a simulation sets any, from its network file. No payment between two neighbours meets one.

use ballast_primitives::{AccountId, Currency};
use std::collections::BTreeMap;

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

    /// Whether a payment that has come over it has fewer ways on than others.
    pub(super) fn narrows(self) -> bool {
        self.no_ripple || self.stops_incoming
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
