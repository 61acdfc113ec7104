//! Which numbers a peer may sign a link's states under.
//!
//! Two states of one number convict whoever signed both, and a peer that was restored from a backup
//! has forgotten some of its signatures. So numbers are tied to the chain: a peer never signs far
//! above twice the finalized block, and after a start it signs only above all that it can have
//! signed before. The price is about one change to a link's terms in each block.
//!
//! Payments count steps within a sequence, as many as they like. No plain state of this peer's has
//! that sequence, so a response can name it without convicting anybody.

use crate::refusal::{Refusal, require};
use ballast_primitives::{BlockNumber, Side, StateNumber};

/// The sequence of the state that closes a link. Nothing can follow it.
pub(in crate::links) const LAST: u32 = u32::MAX;

/// How far above twice its block a peer proposes.
const PROPOSES_AHEAD: u32 = 4;

/// How far above twice its block a peer signs. The other party's block may be one further on.
const SIGNS_AHEAD: u32 = PROPOSES_AHEAD + 2;

/// After how many blocks from its start a peer signs whatever number a peer beside it proposes.
pub const WARM_UP_BLOCKS: BlockNumber = SIGNS_AHEAD / 2;

/// The numbers of one link, as one peer sees them.
#[derive(Clone, Copy, Debug)]
pub(in crate::links) struct Numbers {
    /// The last finalized block.
    pub block: BlockNumber,
    /// The block at which the peer started, if the link is older than that.
    pub start: Option<BlockNumber>,
    /// The highest that the peer remembers having signed.
    pub signed: u32,
}

impl Numbers {
    pub fn of_new_link(block: BlockNumber) -> Self {
        Self { block, start: None, signed: 0 }
    }

    fn ahead(block: BlockNumber, by: u32) -> u32 {
        block.saturating_mul(2).saturating_add(by)
    }

    /// The highest sequence under which the peer can have signed, and forgotten it.
    fn forgotten(self) -> u32 {
        self.start.map_or(0, |start| Self::ahead(start, SIGNS_AHEAD))
    }

    /// The highest number that the peer can have signed, remembered or not.
    fn floor(self) -> u32 {
        self.signed.max(self.forgotten())
    }

    fn ceiling(self, ahead: u32) -> u32 {
        // Version 1 let numbers run ahead of the chain. Such a link goes on step by step.
        let has_run_ahead = self.signed > Self::ahead(self.block, SIGNS_AHEAD);
        let ceiling = if has_run_ahead {
            self.signed.saturating_add(2)
        } else {
            Self::ahead(self.block, ahead)
        };
        ceiling.min(LAST - 1)
    }

    /// Whether the other party's `sequence` is one to answer now.
    pub fn check(self, sequence: u32) -> Result<(), Refusal> {
        require(sequence > self.signed, Refusal::StateDiffers)?;
        require(sequence <= self.ceiling(SIGNS_AHEAD), Refusal::TooFast)
    }

    /// Whether the peer may have signed another state under `sequence`.
    pub fn may_be_used(self, sequence: u32) -> bool {
        sequence <= self.floor()
    }

    /// The number of the next proposal of `side`, which outbids `above`. Borrowers propose odd
    /// numbers and lenders even ones, so when both propose at once the higher one goes ahead.
    pub fn next_for(self, side: Side, above: u32) -> Result<u32, Refusal> {
        let taken = self.floor().max(above).max(Self::ahead(self.block, 0));
        let is_own = |number: &u32| (number % 2 == 1) == (side == Side::Borrower);
        let mut free = taken.saturating_add(1)..=self.ceiling(PROPOSES_AHEAD);
        free.find(is_own).ok_or(Refusal::TooFast)
    }

    /// Whether the other party's step `number` is one to answer now. `top` is the highest that the
    /// peer has signed.
    pub fn check_step(self, number: StateNumber, top: StateNumber) -> Result<(), Refusal> {
        require(number.step > 0 && number > top, Refusal::StateDiffers)?;
        if number.sequence == top.sequence {
            return require(top.step > 0, Refusal::StateDiffers);
        }
        require(number.sequence <= self.ceiling(SIGNS_AHEAD), Refusal::TooFast)
    }

    /// Whether the peer may have signed under `sequence` or above, and forgotten it.
    pub fn may_be_forgotten(self, sequence: u32) -> bool {
        sequence <= self.forgotten()
    }

    /// Whether the peer may have signed a higher step than `number`, and forgotten it.
    pub fn may_be_overtaken(self, number: StateNumber) -> bool {
        self.may_be_forgotten(number.sequence)
    }

    /// The number of the next step of `side`, which outbids `above`. Steps are odd and even as
    /// sequences are.
    pub fn next_step(self, side: Side, above: StateNumber) -> Result<StateNumber, Refusal> {
        let first = if side == Side::Borrower { 1 } else { 2 };
        let gap = if above.step % 2 == first % 2 { 2 } else { 1 };
        let goes_on = above.step > 0 && !self.may_be_overtaken(above);
        match above.step.checked_add(gap).filter(|_| goes_on) {
            Some(step) => Ok(StateNumber { step, ..above }),
            None => Ok(StateNumber { sequence: self.next_for(side, above.sequence)?, step: first }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT_100: Numbers = Numbers { block: 100, start: None, signed: 0 };

    #[test]
    fn each_side_has_its_own_numbers_which_keep_up_with_the_chain() {
        assert_eq!(AT_100.next_for(Side::Borrower, 0), Ok(201));
        assert_eq!(AT_100.next_for(Side::Lender, 0), Ok(202));
        assert_eq!(AT_100.next_for(Side::Borrower, 201), Ok(203));
        assert_eq!(AT_100.next_for(Side::Borrower, 203), Err(Refusal::TooFast));
    }

    #[test]
    fn nothing_that_could_be_signed_before_a_start_is_signed_after_it() {
        let signable = (0..1000).filter(|sequence| AT_100.check(*sequence).is_ok());
        let highest = signable.max().unwrap();
        for block in 100..110 {
            let restored = Numbers { block, start: Some(100), signed: 0 };
            assert!(restored.may_be_used(highest));
            for side in [Side::Borrower, Side::Lender] {
                assert!(restored.next_for(side, 0).ok().is_none_or(|next| next > highest));
            }
        }
    }

    #[test]
    fn a_peer_that_has_warmed_up_signs_what_its_neighbour_proposes() {
        let block = 100 + WARM_UP_BLOCKS;
        let proposed = Numbers { block, ..AT_100 }.next_for(Side::Borrower, 0).unwrap();
        assert!(!Numbers { block, start: Some(100), signed: 0 }.may_be_used(proposed));
    }

    fn step(sequence: u32, step: u32) -> StateNumber {
        StateNumber { sequence, step }
    }

    #[test]
    fn steps_begin_in_a_sequence_of_their_own_and_then_need_no_block() {
        let plain = Numbers { signed: 201, ..AT_100 };
        assert_eq!(plain.next_step(Side::Lender, step(201, 0)), Ok(step(202, 2)));
        assert_eq!(plain.check_step(step(201, 1), step(201, 0)), Err(Refusal::StateDiffers));
        assert_eq!(plain.next_step(Side::Lender, step(202, 2)), Ok(step(202, 4)));
        assert_eq!(plain.next_step(Side::Borrower, step(202, 9998)), Ok(step(202, 9999)));
        assert_eq!(plain.next_step(Side::Borrower, step(202, u32::MAX)), Ok(step(203, 1)));
    }

    #[test]
    fn after_a_start_no_step_goes_on_in_an_old_sequence() {
        let restored = Numbers { block: 103, start: Some(100), signed: 206 };
        assert!(restored.may_be_overtaken(step(206, 1000)));
        assert_eq!(restored.next_step(Side::Borrower, step(206, 8)), Ok(step(207, 1)));
    }

    #[test]
    fn a_link_whose_numbers_ran_ahead_goes_on_and_never_reaches_the_last() {
        let ahead = Numbers { signed: 4000, ..AT_100 };
        assert_eq!(ahead.next_for(Side::Lender, 0), Ok(4002));
        assert_eq!(ahead.check(4003), Err(Refusal::TooFast));
        let used_up = Numbers { signed: LAST - 1, ..AT_100 };
        assert_eq!(used_up.next_for(Side::Borrower, 0), Err(Refusal::TooFast));
    }
}
