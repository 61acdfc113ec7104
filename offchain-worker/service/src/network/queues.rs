//! The messages that wait for each account. What does not fit is lost, and the protocol repeats it.

use super::{directory::MAX_CARDS, frame::MAX_FRAME_BYTES};
use ballast_primitives::AccountId;
use ballast_protocol::wire::Message;
use codec::Encode;
use std::collections::{HashMap, VecDeque};

/// For one account.
pub(super) const MAX_QUEUED: usize = 2048;

/// What a frame takes besides its messages.
const FRAMING_BYTES: usize = 8;

#[derive(Default)]
pub(super) struct Queues(HashMap<AccountId, VecDeque<Message>>);

impl Queues {
    /// No number of strangers keeps a neighbour from getting a queue.
    pub fn push(
        &mut self,
        to: AccountId,
        message: Message,
        is_neighbour: impl FnOnce(&AccountId) -> bool,
    ) {
        let has_room = match self.0.get(&to) {
            Some(queue) => queue.len() < MAX_QUEUED,
            None => self.0.len() < MAX_CARDS || is_neighbour(&to),
        };
        if has_room {
            self.0.entry(to).or_default().push_back(message);
        }
    }

    /// Has a frame go to `account`, even if it is empty.
    pub fn keep_alive(&mut self, account: AccountId) {
        self.0.entry(account).or_default();
    }

    /// The oldest messages, as many as fit one frame.
    pub fn take_batch(&mut self, account: &AccountId) -> Option<Vec<Message>> {
        let queue = self.0.get_mut(account)?;
        let mut batch = Vec::new();
        let mut bytes = FRAMING_BYTES;
        while let Some(next) = queue.front() {
            bytes += next.encoded_size();
            if bytes >= MAX_FRAME_BYTES && !batch.is_empty() {
                break;
            }
            batch.extend(queue.pop_front());
        }
        if queue.is_empty() {
            self.0.remove(account);
        }
        Some(batch)
    }

    pub fn has(&self, account: &AccountId) -> bool {
        self.0.contains_key(account)
    }

    /// Drops the queues of the accounts that are out of reach, and returns those.
    pub fn give_up(&mut self, is_out_of_reach: impl Fn(&AccountId) -> bool) -> Vec<AccountId> {
        let dropped = self.0.extract_if(|account, _| is_out_of_reach(account));
        dropped.map(|(account, _)| account).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ballast_primitives::{BoundedVec, Digest};
    use ballast_protocol::wire::{LinkMessage, MAX_KEYS, RingMessage};

    fn account(number: usize) -> AccountId {
        AccountId::new(Digest::of(number as u64).0)
    }

    #[test]
    fn a_full_queue_goes_out_in_frames_that_fit() {
        let keys = BoundedVec::truncate_from(vec![(0, account(0)); MAX_KEYS as usize]);
        let mut queues = Queues::default();
        for _ in 0..=MAX_QUEUED {
            queues.push(account(0), RingMessage::HandOver(keys.clone()).into(), |_| false);
        }
        let batches: Vec<_> = std::iter::from_fn(|| queues.take_batch(&account(0))).collect();
        assert!(batches.len() > 1);
        assert!(batches.iter().all(|batch| batch.encoded_size() < MAX_FRAME_BYTES));
        assert_eq!(batches.concat().len(), MAX_QUEUED);
    }

    #[test]
    fn with_all_queues_taken_only_a_neighbour_gets_another() {
        let mut queues = Queues::default();
        for number in 0..=MAX_CARDS {
            queues.push(account(number), LinkMessage::Sync.into(), |_| false);
        }
        assert!(!queues.has(&account(MAX_CARDS)));
        queues.push(account(MAX_CARDS), LinkMessage::Sync.into(), |_| true);
        assert!(queues.has(&account(MAX_CARDS)));
    }
}
