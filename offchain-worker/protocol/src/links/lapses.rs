//! Who has collected this peer's signature and let it expire.
//!
//! That costs a requestor nothing, and ties up a link or a budget. An honest one does it now and
//! then, so the peer gives way less with each lapse, and forgets them all at the first settled deal.

use crate::quota::{Holder, Quota};
use ballast_primitives::{AccountId, BlockNumber, LinkId};
use std::collections::BTreeMap;

const FORGET_BLOCKS: BlockNumber = 86_400;

/// From this many lapses on, a requestor has to wait, and twice as long after each further one.
const LAPSES_TO_WAIT: u32 = 3;
const FIRST_WAIT_BLOCKS: BlockNumber = 600;

/// After this many, by whichever keys, a link is left to its owners for as long as a freeze lasts.
const LAPSES_TO_REST: u32 = 4;
const REST_BLOCKS: BlockNumber = 3600;

#[derive(Clone, Copy, Default)]
struct Tally {
    count: u32,
    last: BlockNumber,
}

impl Tally {
    fn at(tally: Option<&Self>, block: BlockNumber) -> Self {
        let is_recent = |tally: &&Self| block.saturating_sub(tally.last) < FORGET_BLOCKS;
        tally.filter(is_recent).copied().unwrap_or_default()
    }

    fn one_more(self, block: BlockNumber) -> Self {
        Self { count: self.count.saturating_add(1), last: block }
    }
}

#[derive(Default)]
pub(crate) struct Lapses {
    requestors: Quota<AccountId, Tally, 4096, 1>,
    /// Only links that this peer has stored.
    links: BTreeMap<LinkId, Tally>,
}

impl Lapses {
    pub(super) fn note(&mut self, requestor: Holder, block: BlockNumber) {
        let account = requestor.account.clone();
        let tally = Tally::at(self.requestors.get(&account), block).one_more(block);
        self.requestors.insert(requestor, account, tally);
    }

    pub(super) fn note_freeze(&mut self, link: LinkId, block: BlockNumber) {
        let tally = Tally::at(self.links.get(&link), block).one_more(block);
        self.links.insert(link, tally);
    }

    pub(super) fn forgive(&mut self, requestor: &AccountId) {
        self.requestors.remove(requestor);
    }

    pub fn has_lapsed(&self, requestor: &AccountId, block: BlockNumber) -> bool {
        Tally::at(self.requestors.get(requestor), block).count > 0
    }

    pub(super) fn must_wait(&self, requestor: &AccountId, block: BlockNumber) -> bool {
        let Tally { count, last } = Tally::at(self.requestors.get(requestor), block);
        let Some(doublings) = count.checked_sub(LAPSES_TO_WAIT) else { return false };
        let wait = FIRST_WAIT_BLOCKS.saturating_mul(2u32.saturating_pow(doublings));
        block < last.saturating_add(wait)
    }

    pub fn is_resting(&self, link: &LinkId, block: BlockNumber) -> bool {
        let Tally { count, last } = Tally::at(self.links.get(link), block);
        count >= LAPSES_TO_REST && block < last.saturating_add(REST_BLOCKS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{links::fixtures::account, quota::Standing};

    fn after(count: u32) -> Lapses {
        let mut lapses = Lapses::default();
        for _ in 0..count {
            lapses.note(Holder { standing: Standing::Stranger, account: account(1) }, 1000);
            lapses.note_freeze(LinkId([1; 32]), 1000);
        }
        lapses
    }

    #[test]
    fn the_wait_begins_with_the_third_lapse_and_doubles() {
        let wait = |count| {
            let lapses = after(count);
            (1000..).take_while(|block| lapses.must_wait(&account(1), *block)).count()
        };
        assert_eq!([2, 3, 4, 5, 100].map(wait), [0, 600, 1200, 2400, FORGET_BLOCKS as usize]);
    }

    #[test]
    fn a_settled_deal_clears_the_record() {
        let mut lapses = after(5);
        lapses.forgive(&account(1));
        assert!(!lapses.has_lapsed(&account(1), 1000));
    }

    #[test]
    fn a_link_rests_after_four_freezes_in_vain() {
        let link = LinkId([1; 32]);
        assert!(!after(3).is_resting(&link, 1000));
        assert!(after(4).is_resting(&link, 4599));
        assert!(!after(4).is_resting(&link, 4600));
    }
}
