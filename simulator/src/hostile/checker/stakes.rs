//! What a party has at stake in the locks of one hash and expiry.
//!
//! Those end in one of two ways, and on each link the other party picks among the states that can
//! still count. An honest party loses in none of these cases, but for what its owner has ordered.

use super::{Checker, Dossier, Finding, Moment, Rule, ledger::Locks};
use crate::{Sum, hostile::parties::Party};
use ballast_primitives::{BlockNumber, LinkId, LinkKey, Lock, LockHash, Side, StateNumber};
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stake {
    pub hash: LockHash,
    pub expiry: BlockNumber,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum End {
    /// Every lock that is not cancelled is debt.
    Registered,
    /// Only those that are settled are.
    Void,
}

impl Stake {
    pub fn of(lock: &Lock) -> Self {
        Self { hash: lock.hash, expiry: lock.expiry }
    }

    /// What the party on the side `me` gains by one state.
    fn gain(self, locks: &Locks, me: Side, end: End) -> Sum {
        let open = locks.open.iter().filter(|_| end == End::Registered);
        let debts = locks.settled.iter().chain(open).filter(|lock| Self::of(lock) == self);
        debts.fold(Sum::default(), |gain, lock| {
            if lock.payer == me { gain - lock.amount } else { gain + lock.amount }
        })
    }
}

impl Dossier {
    /// The least that it gains on one link. What it has signed counts, even if it has forgotten that.
    fn least_gain_on(&self, id: LinkId, me: Side, stake: Stake, end: End) -> Sum {
        let page = self.ledger.pages.get(&id);
        let present = page.map_or(Sum::default(), |page| stake.gain(&page.locks, me, end));
        let later = self.signed_from(id, page.map_or(StateNumber::default(), |page| page.number));
        // No peer can guard a later payment against a close that it has forgotten.
        let is_forgotten = self.closed_before_restore.contains(&id);
        let later = later.filter(|(_, state)| state.opening.is_some() || !is_forgotten);
        later.map(|(_, state)| stake.gain(&state.locks, me, end)).fold(present, Sum::min)
    }

    /// The least that it gains on all links.
    pub(super) fn least_gain(&self, stake: Stake, end: End) -> Sum {
        let gain = |(id, key): (&LinkId, &LinkKey)| {
            let me = if key.borrower == self.account { Side::Borrower } else { Side::Lender };
            self.least_gain_on(*id, me, stake, end)
        };
        self.keys.iter().map(gain).sum()
    }

    /// The same, with what its owner has ordered or is owed, and without what a restore has lost.
    pub(super) fn margin(&self, stake: Stake, end: End) -> Sum {
        self.least_gain(stake, end) + self.purse.allowance(stake, end)
    }

    /// After a restore: the other parties may keep back what it has forgotten.
    pub(super) fn write_off(&mut self) {
        let closes = self.signed.iter().filter(|(_, state)| state.opening.is_none());
        self.closed_before_restore = closes.map(|((link, _), _)| *link).collect();
        let locks = self
            .signed
            .values()
            .flat_map(|state| state.locks.open.iter().chain(&state.locks.settled));
        for stake in locks.map(Stake::of).collect::<BTreeSet<_>>() {
            for end in [End::Registered, End::Void] {
                let loss = Sum::default() - self.margin(stake, end);
                self.purse.write_off(stake, end, loss.max(Sum::default()));
            }
        }
    }
}

impl Checker {
    /// The ways in which a stake can still end.
    pub(super) fn ends(&self, stake: Stake, now: Moment) -> &'static [End] {
        match self.registry.get(&stake.hash) {
            Some(block) if *block <= stake.expiry => &[End::Registered],
            _ if now.block >= stake.expiry => &[End::Void],
            _ => &[End::Registered, End::Void],
        }
    }

    pub(super) fn check_stake(
        &self,
        party: Party,
        stake: Stake,
        now: Moment,
    ) -> Result<(), Finding> {
        for end in self.ends(stake, now) {
            let margin = self.parties[party].margin(stake, *end);
            now.require(margin >= Sum::default(), Rule::NothingIsCreated, || {
                format!("{party} is left with {margin} if {stake:?} ends {end:?}")
            })?;
        }
        Ok(())
    }
}
