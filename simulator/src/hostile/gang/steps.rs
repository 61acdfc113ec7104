//! The gang puts locks on its links, and takes them off.

use super::{
    Gang,
    links::{Held, Target},
};
use crate::hostile::{
    locks::{after, key_of, named},
    parties::Party,
    town::Town,
};
use ballast_primitives::{
    Amount, Commitment, LinkId, Lock, LockHash, Nonce, Side, Signature, StateNumber,
};
use ballast_protocol::wire::{LinkMessage, LockKey, Moves, Update};

/// How often the gang proposes one move.
const TRIES: u8 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shift {
    Add(Lock),
    Settle(LockKey),
    Cancel(LockKey),
}

pub(super) struct Errand {
    link: LinkId,
    shift: Shift,
    tries_left: u8,
}

impl Gang {
    pub(super) fn target(&self, town: &Town, link: LinkId) -> Option<Target> {
        self.targets(town).into_iter().find(|target| target.link.key.id() == link)
    }

    pub(super) fn side(&self, target: &Target) -> Side {
        if target.link.key.borrower == self.accounts[target.member] {
            Side::Borrower
        } else {
            Side::Lender
        }
    }

    fn locks_in(&self, state: Commitment) -> Vec<Lock> {
        self.contents.get(&state).cloned().unwrap_or_default()
    }

    /// An id for a lock. It may be one that the gang has used on that link.
    pub(super) fn leg_on(&mut self, target: &Target) -> Nonce {
        let payer = self.side(target);
        let held =
            self.dossiers.get(&target.link.key.id()).map_or(&[][..], |dossier| &dossier.held);
        let recent = held.iter().rev().take(4).flat_map(|held| &held.locks);
        let used = self.dice.pick(recent.filter(|lock| lock.payer == payer)).map(|lock| lock.id);
        used.filter(|_| self.dice.percent(2 * self.lying)).unwrap_or_else(|| self.dice.nonce())
    }

    pub(super) fn on_update(&mut self, town: &mut Town, update: Update) {
        let Update { link, base, number, moves, opening, signature, .. } = update;
        let Some(target @ Target { victim, member, .. }) = self.target(town, link) else { return };
        let before = self.locks_in(base);
        let held =
            Held { number, opening: Some(opening), locks: after(&before, &moves), signature };
        let digest = number.digest(&self.genesis, link, held.commitment());
        let is_new = self.file(&target.link.key, victim, member, held);
        if (is_new || self.dice.percent(10)) && self.answers() && !self.shuns(&target.link.key) {
            let signature = Box::new(self.sign_digest(member, digest));
            self.send(town, member, victim, LinkMessage::Countersigned { link, number, signature });
        }
        // The victim's signature is all that it needs.
        if is_new {
            for lock in moves.added {
                self.on_lock(town, &target, lock);
            }
            for lock in named(&before, &moves.settled) {
                self.on_settled(town, lock.hash);
            }
        }
    }

    pub(super) fn on_countersigned(
        &mut self,
        town: &mut Town,
        link: LinkId,
        number: StateNumber,
        signature: Signature,
    ) {
        let Some(target) = self.target(town, link) else { return };
        let dossier = self.dossier(&target.link.key, target.victim, target.member);
        let Some(own) = dossier.proposed.iter().rfind(|own| own.number == number).cloned() else {
            return;
        };
        self.file(&target.link.key, target.victim, target.member, Held { signature, ..own });
        self.run_errands_on(town, &target);
    }

    /// Has the gang try for `shift` from now on.
    pub(super) fn shift(&mut self, town: &mut Town, target: &Target, shift: Shift) {
        if !self.trade.is_over {
            self.errands.push(Errand { link: target.link.key.id(), shift, tries_left: TRIES });
            self.run_errands_on(town, target);
        }
    }

    pub(super) fn run_errands(&mut self, town: &mut Town) {
        for target in self.targets(town) {
            self.run_errands_on(town, &target);
        }
    }

    /// Proposes all moves that it still wants on one link.
    fn run_errands_on(&mut self, town: &mut Town, target: &Target) {
        let locks = self.locks_in(target.link.commitment());
        let has = |key: LockKey| locks.iter().any(|lock| key_of(lock) == key);
        let mut moves = Moves::default();
        for errand in self.errands.iter_mut().filter(|errand| errand.link == target.link.key.id()) {
            errand.tries_left -= 1;
            match errand.shift {
                Shift::Add(lock) if !has(key_of(&lock)) => moves.added.force_push(lock),
                Shift::Settle(key) if has(key) && !moves.settled.contains(&key) => {
                    moves.settled.force_push(key)
                }
                Shift::Cancel(key) if has(key) && !moves.cancelled.contains(&key) => {
                    moves.cancelled.force_push(key)
                }
                Shift::Add(lock) if locks.contains(&lock) => errand.tries_left = 0,
                // It makes room for the id.
                Shift::Add(lock) => {
                    if !moves.settled.contains(&key_of(&lock)) {
                        moves.settled.force_push(key_of(&lock));
                    }
                    moves.added.force_push(lock);
                }
                // The victim may not have the lock yet.
                Shift::Settle(_) | Shift::Cancel(_) => {}
            }
        }
        self.errands.retain(|errand| errand.tries_left > 0);
        if moves != Moves::default() && !self.shuns(&target.link.key) {
            self.send_update(town, target, moves);
        }
    }

    fn next_number(&mut self, town: &Town, target: &Target) -> StateNumber {
        let held =
            self.dossiers.get(&target.link.key.id()).map_or(&[][..], |dossier| &dossier.held);
        let top = held.iter().map(|held| held.number).fold(target.link.number(), Ord::max);
        let anew = StateNumber {
            sequence: top.sequence.saturating_add(1).max(2 * town.block + 1),
            step: 1,
        };
        let onward = StateNumber { step: top.step.saturating_add(1), ..top };
        let next = if top.step > 0 { onward } else { anew };
        let far = StateNumber { sequence: anew.sequence.saturating_add(3000), step: 1 };
        self.or_lie(next, [top, onward, anew, anew, far, StateNumber { step: u32::MAX, ..top }])
    }

    fn send_update(&mut self, town: &mut Town, target: &Target, moves: Moves) {
        let Target { victim, member, link } = target;
        let id = link.key.id();
        let base = link.commitment();
        let before = self.locks_in(base);
        let mut terms = link.opening.terms.after(&named(&before, &moves.settled));
        if !moves.added.is_empty() {
            terms = terms.on(self.day(town.today(), terms.as_of));
        }
        if self.lies() && self.lies() {
            terms = self.terms(terms);
        }
        let opening = if terms == link.opening.terms {
            link.opening
        } else {
            self.opening(terms, town.block)
        };
        let locks = after(&before, &moves);
        let number = self.next_number(town, target);
        let signature = self.sign_digest(
            *member,
            number.digest(&self.genesis, id, opening.commitment_with(&locks)),
        );
        let own = Held { number, opening: Some(opening), locks, signature: signature.clone() };
        self.contents.insert(own.commitment(), own.locks.clone());
        self.dossier(&link.key, *victim, *member).proposed.push(own);
        let refuses_locks = self.lies();
        let update = Update { link: id, base, number, moves, opening, refuses_locks, signature };
        self.send(town, *member, *victim, LinkMessage::Update(Box::new(update)));
    }

    /// Locks `lock.whole` from `member` to `victim`, in one piece or in two.
    pub(super) fn lock(&mut self, town: &mut Town, (member, victim): (Party, Party), lock: Lock) {
        let mut targets = self.targets(town);
        targets.retain(|target| (target.member, target.victim) == (member, victim));
        let mut left = lock.whole;
        for target in targets {
            let payer = self.side(&target);
            let terms = target.link.terms().on(town.today());
            let free = if payer == Side::Borrower {
                terms.limit.saturating_sub(terms.owed)
            } else {
                terms.owed
            };
            let own = target.link.locks().filter(|lock| lock.payer == payer);
            let room = own.fold(free, |room, lock| room.saturating_sub(lock.amount));
            let amount = self.or_lie(left.min(room), [left]);
            left = left.saturating_sub(amount);
            if !amount.is_zero() {
                let amount = if self.lies() { self.amount(amount) } else { amount };
                let payer = if self.lies() && self.lies() { Side::Borrower } else { payer };
                self.shift(town, &target, Shift::Add(Lock { payer, amount, ..lock }));
            }
        }
    }

    /// A lock that nobody has asked for, perhaps under the hash or the id of one that is there.
    pub(super) fn lock_any(&mut self, town: &mut Town) {
        let Some(target) = self.dice.pick(self.targets(town)) else { return };
        let seen: Vec<_> = town.links().flat_map(|(_, _, link)| link.locks().copied()).collect();
        let amount = Amount::whole(self.dice.one_of([1, 20, 60]));
        let fresh = Lock {
            payer: self.side(&target),
            id: self.leg_on(&target),
            amount,
            whole: amount,
            hash: self.new_secrets().hash(),
            expiry: self.expiry(town),
        };
        let lock = match self.dice.pick(seen) {
            Some(seen) if self.dice.percent(40) => seen,
            Some(seen) if self.dice.percent(50) => {
                Lock { hash: seen.hash, expiry: seen.expiry, ..fresh }
            }
            _ => fresh,
        };
        self.lock(town, (target.member, target.victim), lock);
    }

    /// Settles or cancels any lock, whether or not that is its to do.
    pub(super) fn unlock_any(&mut self, town: &mut Town) {
        let has_locks = |target: &Target| !self.locks_in(target.link.commitment()).is_empty();
        let targets: Vec<_> = self.targets(town).into_iter().filter(has_locks).collect();
        let Some(target) = self.dice.pick(targets) else { return };
        let Some(lock) = self.dice.pick(self.locks_in(target.link.commitment())) else { return };
        let is_own = lock.payer == self.side(&target);
        let settles = is_own == self.dice.percent(65);
        let key = key_of(&lock);
        self.shift(town, &target, if settles { Shift::Settle(key) } else { Shift::Cancel(key) });
    }

    /// Settles the locks of `hash` that it pays, or most of them.
    pub(super) fn on_settled(&mut self, town: &mut Town, hash: LockHash) {
        for target in self.targets(town) {
            let payer = self.side(&target);
            for lock in target.link.locks().filter(|lock| (lock.hash, lock.payer) == (hash, payer))
            {
                if self.answers() {
                    self.shift(town, &target, Shift::Settle(key_of(lock)));
                }
            }
        }
    }
}
