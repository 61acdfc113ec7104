//! The secrets that the watchtower holds for one member, and what it has paid for that member.

use ballast_primitives::{BlockNumber, LockHash};
use ballast_protocol::Unsettled;
use codec::{Decode, Encode};
use std::collections::BTreeMap;

/// How long a payee's own peer has to see its locks settled, or to register them itself.
const GRACE_BLOCKS: BlockNumber = 30;

/// For how long a registration counts against its member's quota.
const QUOTA_BLOCKS: BlockNumber = 86_400;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
struct Duty {
    unsettled: Unsettled,
    /// From when on it is sent.
    due: BlockNumber,
    is_sent: bool,
}

/// Every secret that is held counts against the quota, so each that was taken is paid for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub struct Duties {
    held: BTreeMap<LockHash, Duty>,
    /// When each registration that is over was given up or found in a block.
    paid: Vec<BlockNumber>,
}

impl Duties {
    pub fn held(&self) -> usize {
        self.held.len()
    }

    /// What counts against the quota.
    pub fn used(&self) -> usize {
        self.held.len() + self.paid.len()
    }

    pub fn hold(&mut self, unsettled: Unsettled, block: BlockNumber) {
        let due = block.saturating_add(GRACE_BLOCKS);
        self.held.entry(unsettled.secrets.hash()).or_insert(Duty {
            unsettled,
            due,
            is_sent: false,
        });
    }

    pub fn release(&mut self, lock: &LockHash, block: BlockNumber) {
        if self.held.remove(lock).is_some_and(|duty| duty.is_sent) {
            self.paid.push(block);
        }
    }

    /// Drops what has expired or `is_final`ly registered, and what no longer counts.
    pub fn tidy(&mut self, block: BlockNumber, is_final: impl Fn(&LockHash) -> bool) {
        let is_over = |(lock, duty): &(&LockHash, &Duty)| {
            duty.unsettled.expiry <= block || duty.is_sent && is_final(lock)
        };
        let over: Vec<_> = self.held.iter().filter(is_over).map(|(lock, _)| *lock).collect();
        for lock in over {
            self.release(&lock, block);
        }
        self.paid.retain(|paid| block.saturating_sub(*paid) < QUOTA_BLOCKS);
    }

    /// What to send after `block`, each with how many blocks it has waited. Those that the chain has
    /// are kept, since their block may be abandoned.
    pub fn due(
        &mut self,
        block: BlockNumber,
        is_registered: impl Fn(&LockHash) -> bool,
    ) -> Vec<(Unsettled, u32)> {
        let mut due = Vec::new();
        for (lock, duty) in self.held.iter_mut().filter(|(_, duty)| duty.due <= block) {
            if !is_registered(lock) {
                duty.is_sent = true;
                due.push((duty.unsettled, block - duty.due));
            }
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ballast_primitives::{Secret, Secrets};

    const SECRETS: Secrets = Secrets { payer: Secret([1; 32]), payee: Secret([2; 32]) };

    fn holding() -> Duties {
        let mut duties = Duties::default();
        duties.hold(Unsettled { secrets: SECRETS, expiry: 400 }, 100);
        duties
    }

    #[test]
    fn what_is_released_in_time_is_never_sent_and_costs_no_quota() {
        let mut duties = holding();
        assert_eq!(duties.due(129, |_| false), []);
        duties.release(&SECRETS.hash(), 129);
        assert_eq!(duties, Duties::default());
    }

    #[test]
    fn it_is_sent_until_the_chain_has_it_and_counts_once_for_a_day() {
        let mut duties = holding();
        let mut waited =
            |block, has_it| duties.due(block, |_| has_it).pop().map(|(_, waited)| waited);
        assert_eq!(
            [waited(130, false), waited(139, false), waited(150, true)],
            [Some(0), Some(9), None]
        );
        duties.tidy(151, |_| true);
        assert_eq!((duties.held(), duties.used()), (0, 1));
        duties.tidy(151 + QUOTA_BLOCKS, |_| true);
        assert_eq!(duties.used(), 0);
    }

    #[test]
    fn nothing_is_sent_that_would_come_too_late() {
        let mut duties = holding();
        duties.tidy(400, |_| false);
        assert_eq!(duties.due(400, |_| false), []);
    }

    #[test]
    fn the_duties_of_version_1_open() {
        let stored = include_str!("../../../tests/formats/3/watchtower-duties.txt");
        let bytes = sp_core::bytes::from_hex(stored.trim()).unwrap();
        assert_eq!(Duties::decode(&mut &bytes[..]), Ok(Duties { paid: vec![7], ..holding() }));
    }
}
