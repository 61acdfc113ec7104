//! The time, as the chain tells it.
//!
//! A peer never reads the date from its machine. Its driver counts milliseconds on a clock that
//! only goes forward, from any start, and timers run on that. Days and deadlines come from the
//! chain's time, which the driver reports with each finalized block.

use ballast_primitives::{BlockNumber, Day};
use std::ops::RangeInclusive;

/// How far two peers' ideas of the chain's time may differ.
const TOLERANCE_MS: u64 = 120_000;

/// How long a finalized block stays news, whatever the challenge period.
const FRESH_MS: RangeInclusive<u64> = 10_000..=60_000;

/// The chain's time at this moment, and how long a peer may rely on what it was just shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// Unix time.
    pub time_ms: u64,
    pub good_for_ms: u64,
}

impl Reading {
    /// For a block that is finalized and was made at `finalized_ms`. It is good for two thirds of
    /// the challenge period from then, so a forced close that the peer has not seen leaves it time
    /// to answer.
    pub fn of_chain(time_ms: u64, finalized_ms: u64, challenge_period: BlockNumber) -> Self {
        let period_ms = u64::from(challenge_period) * 1000;
        let fresh_ms = (period_ms / 3 * 2).clamp(*FRESH_MS.start(), *FRESH_MS.end());
        let age_ms = time_ms.saturating_sub(finalized_ms);
        Self { time_ms, good_for_ms: fresh_ms.saturating_sub(age_ms) }
    }

    /// For a simulated chain, on which nothing happens that the peer is not shown.
    pub fn still(time_ms: u64) -> Self {
        Self { time_ms, good_for_ms: u64::MAX }
    }

    /// A guess, which serves to show the books and never to sign.
    pub fn unsure(time_ms: u64) -> Self {
        Self { time_ms, good_for_ms: 0 }
    }
}

/// Carries the last [`Reading`] forward on the driver's clock.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    reading: Reading,
    taken_ms: u64,
}

impl Clock {
    pub fn new(now_ms: u64, reading: Reading) -> Self {
        Self { reading, taken_ms: now_ms }
    }

    pub fn time_ms(&self, now_ms: u64) -> u64 {
        self.reading.time_ms.saturating_add(now_ms).saturating_sub(self.taken_ms)
    }

    pub fn is_sure(&self, now_ms: u64) -> bool {
        now_ms.saturating_sub(self.taken_ms) < self.reading.good_for_ms
    }

    pub fn doubt(&mut self) {
        self.reading.good_for_ms = 0;
    }

    /// The days that another honest peer can have taken for today, up to `age_ms` ago.
    pub fn recent_days(&self, now_ms: u64, age_ms: u64) -> RangeInclusive<Day> {
        let time_ms = self.time_ms(now_ms);
        let first = Day::from_unix_ms(time_ms.saturating_sub(age_ms + TOLERANCE_MS));
        let last = Day::from_unix_ms(time_ms.saturating_add(TOLERANCE_MS));
        first..=last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY_MS: u64 = 86_400_000;

    #[test]
    fn time_runs_on_from_a_reading_until_that_is_too_old_to_sign_by() {
        let clock = Clock::new(500, Reading::of_chain(DAY_MS, DAY_MS - 4000, 15));
        assert_eq!(clock.time_ms(6499), DAY_MS + 5999);
        assert!(clock.is_sure(6499));
        assert!(!clock.is_sure(6500));
    }

    #[test]
    fn a_block_that_was_old_when_it_was_shown_makes_nobody_sure() {
        let reading = Reading::of_chain(DAY_MS, DAY_MS - 60_000, 86_400);
        assert!(!Clock::new(0, reading).is_sure(0));
    }

    #[test]
    fn only_around_midnight_do_two_days_count_as_today() {
        let days = |time_ms| Clock::new(0, Reading::still(time_ms)).recent_days(0, 0);
        assert_eq!(days(DAY_MS - 1000), Day(0)..=Day(1));
        assert_eq!(days(DAY_MS + 1000), Day(0)..=Day(1));
        assert_eq!(days(DAY_MS + TOLERANCE_MS), Day(1)..=Day(1));
    }
}
