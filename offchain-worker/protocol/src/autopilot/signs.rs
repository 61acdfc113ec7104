//! The payments that have failed of late. A restart forgets them, which only makes the autopilot wait.

use crate::{payment::Miss, wire::Goal};
use ballast_primitives::{Amount, Digest};
use std::collections::VecDeque;

/// A payer tries more than once before it gives up, and all that is one failure.
const SAME_TRY_MS: u64 = 3000;

struct Failure {
    invoice: Digest,
    amount: Amount,
    at_ms: u64,
}

/// For each goal, the latest last.
#[derive(Default)]
pub(super) struct Signs([VecDeque<Failure>; 2]);

impl Signs {
    /// Keeps the last `count`. Returns whether `miss` counts as a further failure, unless it is of the same
    /// try as the last. Anybody who has an invoice can fail to pay it, so that counts once.
    pub fn note(&mut self, miss: &Miss, now_ms: u64, count: usize) -> Option<bool> {
        let failures = &mut self.0[miss.goal as usize];
        if let Some(earlier) = failures.iter_mut().rfind(|it| it.invoice == miss.invoice) {
            if now_ms < earlier.at_ms + SAME_TRY_MS {
                return None;
            }
            if miss.goal == Goal::Receive {
                earlier.at_ms = now_ms;
                return Some(false);
            }
        }
        if failures.len() >= count {
            failures.pop_front();
        }
        failures.push_back(Failure { invoice: miss.invoice, amount: miss.amount, at_ms: now_ms });
        Some(true)
    }

    /// The least of the last `count` amounts, so that one large payment among small ones moves nothing.
    pub fn usual(&self, goal: Goal, count: usize) -> Option<Amount> {
        let failures = &self.0[goal as usize];
        failures.iter().map(|failure| failure.amount).min().filter(|_| failures.len() >= count)
    }
}

#[test]
fn tries_at_one_invoice_are_several_failures_only_for_its_payer() {
    for (goal, counts) in [(Goal::Pay, true), (Goal::Receive, false)] {
        let (currency, amount) = (ballast_primitives::Currency::BAL, Amount::whole(7));
        let miss = Miss { invoice: Digest([1; 32]), goal, currency, amount, payer: None };
        let mut signs = Signs::default();
        let noted = [0, 1000, 5000].map(|now_ms| signs.note(&miss, now_ms, 2));
        assert_eq!(noted, [Some(true), None, Some(counts)]);
        assert_eq!(signs.usual(goal, 2), counts.then_some(amount));
    }
}
