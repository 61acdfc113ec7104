//! What an update does to terms and locks. Both parties work it out alike, and read no clock for it.

use crate::wire::{LockKey, Moves};
use ballast_primitives::{Amount, Day, Lock, MAX_LOCKS, Side, Terms};

/// The most locks on a link that one party pays.
pub(in crate::links) const MAX_LOCKS_EACH: usize = MAX_LOCKS as usize / 2;

pub(in crate::links) fn key_of(lock: &Lock) -> LockKey {
    (lock.payer, lock.id)
}

/// Terms, and the locks beside them in the order of their keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Position {
    pub terms: Terms,
    pub locks: Vec<Lock>,
}

/// How much more `payer` can lock beside `locks`. Locks never net, since each may yet be void.
pub(super) fn room<'a>(
    terms: &Terms,
    locks: impl Iterator<Item = &'a Lock>,
    payer: Side,
) -> Amount {
    let free = match payer {
        Side::Borrower => terms.limit.saturating_sub(terms.owed),
        Side::Lender => terms.owed,
    };
    let own = locks.filter(|lock| lock.payer == payer);
    own.fold(free, |room, lock| room.saturating_sub(lock.amount))
}

impl Position {
    /// After the `moves` of the party on the side `by`. New locks date the terms on `day`.
    ///
    /// None if no honest party makes such moves. Who may take off which lock is not checked here.
    pub fn after(mut self, moves: &Moves, by: Side, day: Day) -> Option<Self> {
        let mut settled = Vec::new();
        for key in &moves.settled {
            settled.push(self.remove(*key)?);
        }
        for key in &moves.cancelled {
            self.remove(*key)?;
        }
        // Settling is never refused for the limit, which interest may have passed.
        self.terms = self.terms.after(&settled);
        if !moves.added.is_empty() {
            self.terms = self.terms.on(day);
        }
        for lock in &moves.added {
            if lock.payer != by || !self.add(*lock) {
                return None;
            }
        }
        Some(self)
    }

    fn remove(&mut self, key: LockKey) -> Option<Lock> {
        let place = self.locks.binary_search_by_key(&key, key_of).ok()?;
        Some(self.locks.remove(place))
    }

    /// Returns whether the lock fits, and so was added.
    pub fn add(&mut self, lock: Lock) -> bool {
        let Err(place) = self.locks.binary_search_by_key(&key_of(&lock), key_of) else {
            return false;
        };
        let count = self.locks.iter().filter(|other| other.payer == lock.payer).count();
        let most = room(&self.terms, self.locks.iter(), lock.payer).min(lock.whole);
        let fits = count < MAX_LOCKS_EACH && !lock.amount.is_zero() && lock.amount <= most;
        if fits {
            self.locks.insert(place, lock);
        }
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::links::fixtures::{TERMS, TODAY, lock, whole};
    use ballast_primitives::{
        BoundedVec,
        Side::{Borrower, Lender},
    };

    fn position(locks: &[Lock]) -> Position {
        Position { terms: TERMS, locks: locks.to_vec() }
    }

    fn adding(locks: &[Lock]) -> Moves {
        Moves { added: BoundedVec::truncate_from(locks.to_vec()), ..Moves::default() }
    }

    fn settling(lock: &Lock) -> Moves {
        Moves { settled: BoundedVec::truncate_from(vec![key_of(lock)]), ..Moves::default() }
    }

    #[test]
    fn locks_never_net() {
        let locks = [lock(1, Borrower, 300), lock(2, Lender, 40)];
        assert_eq!(room(&TERMS, locks.iter(), Borrower), whole(600));
        assert_eq!(room(&TERMS, locks.iter(), Lender), whole(60));
    }

    #[test]
    fn a_new_lock_must_fit_the_terms_of_its_day() {
        let all = adding(&[lock(1, Borrower, 900)]);
        assert!(position(&[]).after(&all, Borrower, TERMS.as_of).is_some());
        assert!(position(&[]).after(&all, Borrower, TODAY).is_none());
    }

    #[test]
    fn no_lock_is_empty_doubled_or_the_other_partys() {
        let one = lock(1, Borrower, 5);
        let beyond_the_whole = Lock { whole: whole(4), ..one };
        let cases: [&[Lock]; 4] =
            [&[lock(1, Borrower, 0)], &[one, one], &[lock(1, Lender, 5)], &[beyond_the_whole]];
        for added in cases {
            assert_eq!(position(&[]).after(&adding(added), Borrower, TODAY), None, "{added:?}");
        }
    }

    #[test]
    fn each_party_has_half_of_the_places() {
        let locks: Vec<_> = (0..=MAX_LOCKS_EACH as u8).map(|id| lock(id, Borrower, 1)).collect();
        assert!(position(&[]).after(&adding(&locks), Borrower, TODAY).is_none());
        let full = position(&[]).after(&adding(&locks[1..]), Borrower, TODAY).unwrap();
        assert!(full.after(&adding(&[lock(0, Lender, 1)]), Lender, TODAY).is_some());
    }

    #[test]
    fn settling_passes_the_limit_keeps_the_date_and_happens_once() {
        let held = lock(1, Borrower, 5000);
        let settled = position(&[held]).after(&settling(&held), Borrower, TODAY).unwrap();
        assert_eq!(settled.terms, Terms { owed: whole(5100), ..TERMS });
        assert_eq!(settled.after(&settling(&held), Borrower, TODAY), None);
    }
}
