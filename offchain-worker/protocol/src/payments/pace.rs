//! A limit on how often something may happen, which allows a burst.

use std::collections::BTreeMap;

/// `BURST` times at once for each key, and then once in `EVERY_MS`.
pub(super) struct Pace<K, const BURST: u64, const EVERY_MS: u64> {
    /// When each will have its whole burst again.
    rested_ms: BTreeMap<K, u64>,
}

impl<K, const BURST: u64, const EVERY_MS: u64> Default for Pace<K, BURST, EVERY_MS> {
    fn default() -> Self {
        Self { rested_ms: BTreeMap::new() }
    }
}

impl<K: Ord, const BURST: u64, const EVERY_MS: u64> Pace<K, BURST, EVERY_MS> {
    /// Counts one more time. Returns by how many milliseconds that is too early.
    pub fn count(&mut self, key: K, now_ms: u64) -> u64 {
        let rested_ms = self.rested_ms.entry(key).or_default();
        *rested_ms = now_ms.max(*rested_ms).saturating_add(EVERY_MS);
        rested_ms.saturating_sub(now_ms).saturating_sub(BURST * EVERY_MS)
    }

    /// Takes so many `times` off the count.
    pub fn forgive(&mut self, key: &K, times: u64) {
        if let Some(rested_ms) = self.rested_ms.get_mut(key) {
            *rested_ms = rested_ms.saturating_sub(times * EVERY_MS);
        }
    }

    pub fn sweep(&mut self, now_ms: u64) {
        self.rested_ms.retain(|_, rested_ms| *rested_ms > now_ms);
    }
}

#[test]
fn after_a_burst_each_time_has_to_wait_for_its_turn() {
    let mut pace = Pace::<u8, 2, 10>::default();
    assert_eq!([0, 0, 0, 5].map(|now_ms| pace.count(1, now_ms)), [0, 0, 10, 15]);
    assert_eq!(pace.count(2, 5), 0);
    pace.forgive(&1, 3);
    assert_eq!(pace.count(1, 5), 0);
}
