//! The locks of a link's state, as the gang and the checker work them out from the mail.

use ballast_primitives::Lock;
use ballast_protocol::wire::{LockKey, Moves};

pub(super) fn key_of(lock: &Lock) -> LockKey {
    (lock.payer, lock.id)
}

/// Those of `locks` that `keys` name.
pub(super) fn named(locks: &[Lock], keys: &[LockKey]) -> Vec<Lock> {
    locks.iter().filter(|lock| keys.contains(&key_of(lock))).copied().collect()
}

/// What is left of `locks` after `moves`, whether or not those are allowed.
pub(super) fn after(locks: &[Lock], moves: &Moves) -> Vec<Lock> {
    let stays = |lock: &&Lock| {
        !moves.settled.contains(&key_of(lock)) && !moves.cancelled.contains(&key_of(lock))
    };
    let mut locks: Vec<_> = locks.iter().filter(stays).chain(&moves.added).copied().collect();
    locks.sort_by_key(key_of);
    locks
}
