//! What payments add to a link: a step in its number, locks, and this peer's updates.
//!
//! They are a row of their own, so a link's row has the layout that version 1 gave it.

use super::{
    Link,
    line::Line,
    moves::{Position, key_of},
    queue::Queued,
};
use crate::{
    history::Change,
    store::{Stored, TableId},
    wire::{LockKey, Moves, Proof, Update},
};
use ballast_primitives::{
    BlockNumber, Commitment, LinkId, Lock, LockHash, Opening, Repayment, Side, StateNumber, Terms,
};
use codec::{Decode, Encode};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) struct Steps {
    /// Of the newest state.
    pub(super) step: u32,
    pub(super) locks: Vec<Lock>,
    /// Those of the locks that the registry has decided, and whether each is debt.
    pub(super) decided: BTreeMap<LockKey, bool>,
    /// This peer's updates that can still count, the highest last. No two have the same content.
    pub(super) signed: Vec<SignedUpdate>,
    pub(super) queued: Option<Queued>,
    /// Of the state on which the link was closed by force.
    pub(super) forced_step: u32,
    #[codec(skip)]
    pub(super) wishes: Wishes,
}

impl Stored for Steps {
    const TABLE: TableId = TableId::Steps;
    type Key = LinkId;
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) struct SignedUpdate {
    pub update: Update,
    /// After its moves.
    pub locks: Vec<Lock>,
}

impl SignedUpdate {
    pub fn commitment(&self) -> Commitment {
        self.update.opening.commitment_with(&self.locks)
    }
}

/// What this peer wants in its next update. Each wish stays until a co-signed state grants it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Wishes {
    pub add: Vec<Lock>,
    /// To settle the locks that this peer pays, and to cancel the others.
    pub remove: BTreeSet<LockKey>,
    /// Whether its last update lost to the other party's.
    pub has_yielded: bool,
    /// Until when the other party is offered no new lock, because it has refused one.
    pub rests_until_ms: u64,
    /// How often the last update is yet to be sent again before that is left to the heartbeat.
    pub repeats_left: u8,
}

/// When the secrets of each lock were registered, as of one finalized block.
pub(in crate::links) type Registry = BTreeMap<LockHash, Option<BlockNumber>>;

impl Link {
    pub fn number(&self) -> StateNumber {
        StateNumber { sequence: self.sequence, step: self.steps().map_or(0, |steps| steps.step) }
    }

    /// Of the newest state.
    pub fn commitment(&self) -> Commitment {
        self.opening.commitment_with(self.signed_locks())
    }

    /// The newest terms, with the locks that the registry has made debt since.
    pub fn terms(&self) -> Terms {
        let paid = self.signed_locks().iter().filter(|lock| self.decision(lock) == Some(true));
        self.opening.terms.after(paid)
    }

    /// The locks that are neither debt nor void yet.
    pub fn locks(&self) -> impl Iterator<Item = &Lock> {
        self.signed_locks().iter().filter(|lock| self.decision(lock).is_none())
    }

    /// Whether this peer waits for the other party's signature on a step.
    pub fn has_update(&self) -> bool {
        !self.signed_updates().is_empty()
    }

    pub(in crate::links) fn steps(&self) -> Option<&Steps> {
        self.steps.as_deref()
    }

    pub(super) fn steps_mut(&mut self) -> &mut Steps {
        self.steps.get_or_insert_default()
    }

    pub(in crate::links) fn restore_steps(&mut self, steps: Steps) {
        self.steps = Some(Box::new(steps));
    }

    /// All that the newest state has.
    pub(super) fn signed_locks(&self) -> &[Lock] {
        self.steps().map_or(&[], |steps| &steps.locks)
    }

    /// Those, and the ones that this peer has signed alone or is about to. One may come twice.
    pub(in crate::links) fn known_locks(&self) -> impl Iterator<Item = &Lock> {
        let wished = self.steps().map_or(&[][..], |steps| &steps.wishes.add);
        let signed = self.signed_updates().iter().flat_map(|signed| &signed.update.moves.added);
        self.signed_locks().iter().chain(wished).chain(signed)
    }

    /// Whether one of those is for a repayment in tokens.
    pub(crate) fn is_being_repaid(&self) -> bool {
        self.known_locks().any(|lock| Repayment::of(&self.key, lock).is_some())
    }

    /// Whether this peer wishes a lock off the link, or has signed a state without it.
    pub(in crate::links) fn is_removing(&self, key: LockKey) -> bool {
        let lacks_it =
            |signed: &SignedUpdate| signed.locks.binary_search_by_key(&key, key_of).is_err();
        self.steps().is_some_and(|steps| {
            steps.wishes.remove.contains(&key) || steps.signed.iter().any(lacks_it)
        })
    }

    pub(super) fn signed_lock(&self, key: LockKey) -> Option<&Lock> {
        let locks = self.signed_locks();
        locks.get(locks.binary_search_by_key(&key, key_of).ok()?)
    }

    pub(super) fn signed_updates(&self) -> &[SignedUpdate] {
        self.steps().map_or(&[], |steps| &steps.signed)
    }

    pub(super) fn last_update(&self) -> Option<&Update> {
        self.signed_updates().last().map(|signed| &signed.update)
    }

    /// Whether the registry has made a lock of the newest state debt, if it has decided.
    pub(super) fn decision(&self, lock: &Lock) -> Option<bool> {
        self.steps()?.decided.get(&key_of(lock)).copied()
    }

    pub(super) fn position(&self) -> Position {
        Position { terms: self.opening.terms, locks: self.signed_locks().to_vec() }
    }

    /// Whether a payment has a lock on the link, or is about to.
    pub(in crate::links) fn is_busy(&self) -> bool {
        self.steps().is_some_and(|steps| {
            !(steps.locks.is_empty() && steps.signed.is_empty() && steps.wishes.add.is_empty())
        })
    }

    /// Whether a new block can give the book anything to do for its locks.
    pub(in crate::links) fn is_active(&self) -> bool {
        if self.is_open() {
            self.is_busy() || self.queued().is_some()
        } else {
            self.locks().next().is_some()
        }
    }

    /// Whether `registry` decides a lock that was open.
    pub(in crate::links) fn is_decided_by(&self, block: BlockNumber, registry: &Registry) -> bool {
        self.locks().any(|lock| decide(lock, block, registry).is_some())
    }

    /// Books the locks that the registry has decided by `block`. They need no signature for that.
    pub(in crate::links) fn decide(
        &mut self,
        me: Side,
        block: BlockNumber,
        registry: &Registry,
    ) -> Vec<Line> {
        let mut lines = Vec::new();
        for lock in self.locks().copied().collect::<Vec<_>>() {
            let Some(is_paid) = decide(&lock, block, registry) else { continue };
            self.steps_mut().decided.insert(key_of(&lock), is_paid);
            if is_paid {
                lines.push(Line::of_lock(&self.key, &lock, me, self.terms()));
            }
        }
        lines
    }

    /// Takes on a step that is proven and newer. `moves` led to it from the present state, if that
    /// is known. Returns the lines for the history.
    pub(super) fn adopt_step(
        &mut self,
        me: Side,
        number: StateNumber,
        (opening, locks): (Opening, Vec<Lock>),
        proof: Proof,
        moves: Option<&Moves>,
    ) -> Vec<Line> {
        let before = self.terms();
        let mut booked = before;
        let mut lines = Vec::new();
        let settled = moves.iter().flat_map(|moves| &moves.settled);
        for lock in settled.filter_map(|key| self.signed_lock(*key)) {
            if self.decision(lock) != Some(true) {
                booked = booked.after([lock]);
                lines.push(Line::of_lock(&self.key, lock, me, booked));
            }
        }

        self.opening = opening;
        self.proof = proof;
        self.waiting = None;
        self.move_on(number, locks);

        // What no known lock explains: states that a restore forgot, or a late word on a lock.
        let terms = self.terms();
        if booked.on(terms.as_of) != terms {
            let change = Change::between(&booked, &terms);
            lines.push(Line { change, sequence: Line::UNASKED, terms });
        }
        lines.extend(self.overtake_proposal(before));
        lines
    }

    /// Makes `number` and `locks` those of the newest state, and drops what that has overtaken.
    pub(super) fn move_on(&mut self, number: StateNumber, locks: Vec<Lock>) {
        self.sequence = number.sequence;
        if number.step == 0 && self.steps.is_none() {
            return;
        }
        let steps = self.steps_mut();
        let find = |locks: &[Lock], key: &LockKey| {
            locks.binary_search_by_key(key, key_of).ok().map(|place| locks[place])
        };
        steps.decided.retain(|key, _| find(&steps.locks, key) == find(&locks, key));
        steps.step = number.step;
        steps.signed.retain(|signed| signed.update.number > number);
        steps.wishes.add.retain(|lock| find(&locks, &key_of(lock)).is_none());
        let coming = steps.signed.iter().flat_map(|signed| &signed.update.moves.added);
        let coming: BTreeSet<_> = coming.chain(&steps.wishes.add).map(key_of).collect();
        let stays = |key: &LockKey| match (find(&steps.locks, key), find(&locks, key)) {
            (Some(old), Some(new)) => old == new,
            (None, Some(_)) => true,
            (_, None) => coming.contains(key),
        };
        steps.wishes.remove.retain(stays);
        steps.locks = locks;
    }
}

/// Whether `lock` is debt, if `registry` as of `block` settles that for good.
fn decide(lock: &Lock, block: BlockNumber, registry: &Registry) -> Option<bool> {
    let is_paid = lock.is_paid_by(*registry.get(&lock.hash)?);
    (is_paid || block >= lock.expiry).then_some(is_paid)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::links::fixtures::{link, lock, whole};
    use ballast_primitives::Side::{Borrower, Lender};

    fn locked() -> Link {
        let mut link = link();
        let number = StateNumber { sequence: 11, step: 1 };
        link.move_on(number, vec![lock(1, Borrower, 30), lock(2, Lender, 4)]);
        link
    }

    fn registry(first: Option<BlockNumber>, second: Option<BlockNumber>) -> Registry {
        [(LockHash([1; 32]), first), (LockHash([2; 32]), second)].into()
    }

    #[test]
    fn a_lock_is_debt_once_it_is_registered_and_void_only_at_its_expiry() {
        let mut link = locked();
        let lines = link.decide(Borrower, 399, &registry(Some(399), None));
        let paid =
            Change::Paid(crate::history::Locked { amount: whole(30), lock: LockHash([1; 32]) });
        assert_eq!(lines.iter().map(|line| line.change).collect::<Vec<_>>(), [paid]);
        assert_eq!((link.terms().owed, link.locks().count()), (whole(130), 1));

        assert_eq!(link.decide(Borrower, 400, &registry(Some(399), None)), []);
        assert_eq!((link.terms().owed, link.locks().count()), (whole(130), 0));
    }

    #[test]
    fn secrets_that_come_late_pay_nothing_however_late_the_peer_looks() {
        let mut link = locked();
        link.decide(Lender, 99_999, &registry(Some(401), Some(400)));
        assert_eq!(link.terms().owed, whole(96));
    }

    #[test]
    fn a_lock_that_was_not_looked_up_stays_open() {
        assert!(!locked().is_decided_by(99_999, &Registry::new()));
    }

    #[test]
    fn the_history_takes_back_a_decided_lock_that_its_receiver_has_cancelled() {
        let mut link = locked();
        link.decide(Borrower, 300, &registry(Some(299), None));
        let number = StateNumber { sequence: 11, step: 2 };
        let state = (link.opening, vec![lock(2, Lender, 4)]);
        let lines = link.adopt_step(Borrower, number, state, Proof::Chain, None);
        assert_eq!(lines[0].change, Change::Repaid(whole(30)));
    }
}
