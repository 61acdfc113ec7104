//! The machine's two clocks, and the chain's time as it follows from new blocks.

use rustix::time::{ClockId, clock_gettime};
use std::{collections::VecDeque, time::SystemTime};

/// The blocks that the chain's time is taken from.
const SAMPLES: usize = 16;

/// Milliseconds on a clock that nobody can set. It counts on while the machine sleeps, so a peer
/// that wakes knows at once that its news is old.
pub(crate) fn steady_ms() -> u64 {
    let now = clock_gettime(ClockId::Boottime);
    now.tv_sec.unsigned_abs() * 1000 + now.tv_nsec.unsigned_abs() / 1_000_000
}

/// The machine's date, which may be wrong. Nothing that is signed depends on it.
pub(crate) fn wall_ms() -> u64 {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since.as_millis().try_into().unwrap_or(u64::MAX)
}

/// Works out the chain's time from when new blocks arrive.
#[derive(Default)]
pub(crate) struct ChainTime {
    /// Each block's time, and the steady clock when it arrived.
    samples: VecDeque<(u64, u64)>,
}

impl ChainTime {
    pub fn note_block(&mut self, made_ms: u64, steady_ms: u64) {
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back((made_ms, steady_ms));
    }

    /// Of the last sample. The first few are never new enough, so that one which came late is soon made up for.
    pub fn age_ms(&self, steady_ms: u64) -> u64 {
        let last = self.samples.back().filter(|_| self.samples.len() >= SAMPLES / 2);
        last.map_or(u64::MAX, |(_, arrived_ms)| steady_ms.saturating_sub(*arrived_ms))
    }

    /// A block can arrive late and never early, so the one that gives the latest time counts.
    pub fn at(&self, steady_ms: u64) -> Option<u64> {
        let by_sample = |(made_ms, arrived_ms): &(u64, u64)| {
            made_ms.saturating_add(steady_ms.saturating_sub(*arrived_ms))
        };
        self.samples.iter().map(by_sample).max()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_that_arrives_late_does_not_turn_the_time_back() {
        let mut time = ChainTime::default();
        assert_eq!(time.at(0), None);
        time.note_block(50_000, 100);
        time.note_block(51_000, 4100);
        assert_eq!(time.at(5100), Some(55_000));
    }

    #[test]
    fn a_steady_clock_that_runs_fast_is_corrected_by_later_blocks() {
        let mut time = ChainTime::default();
        time.note_block(50_000, 0);
        for second in 1..=SAMPLES as u64 {
            time.note_block(50_000 + 1000 * second, 9000 + 1000 * second);
        }
        assert_eq!(time.at(26_000), Some(67_000));
    }
}
