//! Whether a link takes a new lock, and how large a one.

use super::{
    Footing, Link,
    moves::{MAX_LOCKS_EACH, key_of, room},
};
use crate::{context::Context, history::Origin, sight::Cover};
use ballast_primitives::{Amount, BlockNumber, Lock, Side, Terms};

/// How far ahead a lock may expire.
pub const MAX_LOCK_BLOCKS: BlockNumber = 3600;
/// The longest that a link pauses for a transfer that nobody has signed yet.
const MAX_PAUSE_MS: u64 = 60_000;
/// How long after that only its owner can pause it again. Anybody can make an offer.
const UNPAUSED_MS: u64 = 600_000;

impl Link {
    /// How much the party on the side `payer` can lock today, as far as this peer knows.
    pub(in crate::links) fn room(&self, cx: &Context, footing: Footing, payer: Side) -> Amount {
        let is_free = self.check_changeable(footing).is_ok()
            && self.proposal.is_none()
            && self.waiting.is_none()
            && self.takes_locks(cx)
            && self.steps().is_none_or(|steps| steps.wishes.rests_until_ms <= cx.now_ms());
        if !is_free || self.free_places(payer) == 0 {
            return Amount::ZERO;
        }
        room(&self.bounded(self.terms().on(cx.today())), self.counted_locks(), payer)
    }

    /// How many more locks the party on the side `payer` can add.
    pub(in crate::links) fn free_places(&self, payer: Side) -> usize {
        let taken = self.counted_locks().filter(|lock| lock.payer == payer).count();
        MAX_LOCKS_EACH.saturating_sub(taken)
    }

    /// Whether this peer wants new locks on the link at all.
    pub(super) fn takes_locks(&self, cx: &Context) -> bool {
        cx.cover() != Cover::NoRegistry && !self.has_queued() && self.paused_until_ms <= cx.now_ms()
    }

    /// `terms`, with the limit up to which the lender lends unasked.
    pub(in crate::links) fn bounded(&self, terms: Terms) -> Terms {
        let limit = match &self.notes.stands_by {
            _ if self.origin == Origin::Payoff => Amount::ZERO,
            Some(held) if terms.rate < held.rate => Amount::ZERO,
            Some(held) => held.limit.min(terms.limit),
            None => terms.limit,
        };
        Terms { limit: self.cut_limit().map_or(limit, |cut| cut.min(limit)), ..terms }
    }

    /// The locks that are open, and those that this peer has signed alone or is about to.
    fn counted_locks(&self) -> impl Iterator<Item = &Lock> {
        let wished = self.steps().map_or(&[][..], |steps| &steps.wishes.add);
        let signed = self.signed_updates().iter().flat_map(|signed| &signed.update.moves.added);
        let given_up = signed
            .filter(move |lock| !wished.contains(lock) && self.signed_lock(key_of(lock)).is_none());
        self.locks().chain(wished).chain(given_up)
    }

    /// Takes no new lock for `duration_ms`, so that a transfer finds the link as it was offered.
    pub(in crate::links) fn pause(&mut self, now_ms: u64, duration_ms: u64, is_owners_word: bool) {
        let is_rested =
            self.paused_until_ms == 0 || self.paused_until_ms.saturating_add(UNPAUSED_MS) <= now_ms;
        if is_owners_word {
            self.paused_until_ms = now_ms.saturating_add(duration_ms);
        } else if is_rested {
            self.paused_until_ms = now_ms.saturating_add(duration_ms.min(MAX_PAUSE_MS));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        fixtures::context,
        links::{
            fixtures::{TERMS, TODAY, link, lock, whole},
            link::edit::Conditions,
        },
    };
    use ballast_primitives::Side::{Borrower, Lender};

    fn rooms(link: &Link, cx: &Context) -> [Amount; 2] {
        [Borrower, Lender].map(|payer| link.room(cx, Footing::Firm, payer))
    }

    fn owed() -> Amount {
        TERMS.on(TODAY).owed
    }

    #[test]
    fn a_lock_that_is_only_wished_for_takes_room() {
        let mut link = link();
        link.steps_mut().wishes.add.push(lock(1, Lender, 10));
        let expected = [TERMS.limit.saturating_sub(owed()), owed().saturating_sub(whole(10))];
        assert_eq!(rooms(&link, &context(1)), expected);
    }

    #[test]
    fn no_lock_raises_a_payoff_or_passes_a_limit_that_the_owner_stands_by() {
        let payoff = Link { origin: Origin::Payoff, ..link() };
        assert_eq!(rooms(&payoff, &context(1)), [Amount::ZERO, owed()]);

        let mut withdrawn = link();
        withdrawn.notes.stands_by =
            Some(Box::new(Conditions { limit: whole(200), rate: TERMS.rate }));
        assert_eq!(rooms(&withdrawn, &context(1))[0], whole(200).saturating_sub(owed()));
    }

    #[test]
    fn with_no_registry_there_is_no_room() {
        let mut cx = context(1);
        cx.set_cover(Cover::NoRegistry);
        assert_eq!(rooms(&link(), &cx), [Amount::ZERO; 2]);
    }

    #[test]
    fn offers_can_pause_a_link_for_one_minute_in_eleven() {
        let mut link = link();
        let mut cx = context(1);
        let mut paused_seconds = 0;
        for second in 0..660 {
            cx.begin(second * 1000);
            link.pause(cx.now_ms(), 600_000, false);
            paused_seconds += u32::from(!link.takes_locks(&cx));
        }
        assert_eq!(paused_seconds, 60);
    }
}
