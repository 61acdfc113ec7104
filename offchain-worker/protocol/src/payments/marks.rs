//! How each neighbour has done with payments of late. It only orders a search.
//!
//! A neighbour that blames somebody further on may lie. So every relay before a fault marks its next
//! hop, and each tries another first.

use ballast_primitives::AccountId;
use std::collections::{BTreeMap, BTreeSet};

/// A point counts as much as one hop in one tree.
const MAX_POINTS: u8 = 48;
/// How long it takes for one point to fade.
const FADE_MS: u64 = 600_000;

#[derive(Clone, Copy)]
pub(super) enum Mishap {
    /// A payment through it came to nothing, and it has passed on a blame for that.
    Beyond = 2,
    /// It did not finish a probe in time.
    Slow = 6,
    /// It took a lock and gave it back, or kept it, and blames nobody.
    Stuck = 12,
    /// It answered no probe.
    Silent = 24,
}

/// It has an entry only for an account with which the peer has had a link.
#[derive(Default)]
pub(super) struct Marks {
    /// With when they were last set.
    points: BTreeMap<AccountId, (u8, u64)>,
    /// Their peers speak version 1 of the wire.
    outdated: BTreeSet<AccountId>,
}

impl Marks {
    pub fn points(&self, account: &AccountId, now_ms: u64) -> u8 {
        let Some((points, since_ms)) = self.points.get(account) else { return 0 };
        let faded = now_ms.saturating_sub(*since_ms) / FADE_MS;
        points.saturating_sub(faded.try_into().unwrap_or(u8::MAX))
    }

    pub fn note(&mut self, account: &AccountId, mishap: Mishap, now_ms: u64) {
        let points = self.points(account, now_ms).saturating_add(mishap as u8).min(MAX_POINTS);
        self.points.insert(account.clone(), (points, now_ms));
    }

    /// A payment through `account` was made.
    pub fn note_success(&mut self, account: &AccountId, now_ms: u64) {
        match self.points(account, now_ms) / 2 {
            0 => self.points.remove(account),
            points => self.points.insert(account.clone(), (points, now_ms)),
        };
    }

    pub fn carries_payments(&self, account: &AccountId) -> bool {
        !self.outdated.contains(account)
    }

    pub fn set_outdated(&mut self, account: &AccountId, is_outdated: bool) {
        if is_outdated {
            self.outdated.insert(account.clone());
        } else {
            self.outdated.remove(account);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::account;

    #[test]
    fn marks_add_up_to_a_bound_and_go_with_success_and_with_time() {
        let mut marks = Marks::default();
        for _ in 0..100 {
            marks.note(&account(1), Mishap::Silent, 0);
        }
        marks.note_success(&account(1), 0);
        let points = |now_ms| marks.points(&account(1), now_ms);
        assert_eq!([0, 4 * FADE_MS, u64::MAX].map(points), [24, 20, 0]);
    }
}
