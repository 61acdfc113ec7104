//! How two parties learn what the other has: after a lost message, a restart or a restore.

use super::{Link, Proof, Stage, link::side, notes::Intent, numbers::LAST};
use crate::{
    Peer,
    wire::{LinkMessage, Shown, state_of},
};
use ballast_primitives::{
    AccountId, BoundedVec, Evidence, LinkId, LinkKey, LinkState, Signature, Statement,
};
use std::cmp::Reverse;

impl Peer {
    pub(crate) fn begin_sync(&mut self) {
        self.inbox.unsynced = self.partners.neighbours().cloned().collect();
        self.repeat_unanswered(None);
    }

    /// Asks `whom`, or everybody, again for what they have not answered.
    pub(crate) fn repeat_unanswered(&mut self, whom: Option<&AccountId>) {
        match whom {
            // It may have links with this peer that a restored backup lacks.
            Some(account) => self.cx.send(account, LinkMessage::Sync),
            None => {
                for account in &self.inbox.unsynced {
                    self.cx.send(account, LinkMessage::Sync);
                }
            }
        }
        for link in self.store.links.values() {
            let with = link.other(&self.cx.me).clone();
            if whom.is_some_and(|whom| *whom != with) {
                continue;
            }
            if let (Some(proposal), Intent::Stay) = (&link.proposal, link.notes.intent) {
                self.cx.send(&with, LinkMessage::Propose(proposal.clone()));
            }
            if link.is_open() && link.is_behind() && whom.is_none() {
                self.cx.send(&with, LinkMessage::Sync);
            }
        }
    }

    pub(super) fn answer_sync(&mut self, asker: &AccountId) {
        let matters = |link: &&Link| {
            let is_news = link.is_open() || link.sequence == LAST || link.notes.claim.is_some();
            is_news && link.proof != Proof::None && self.is_shared(&link.key, asker)
        };
        let mut shared: Vec<_> = self.store.links.values().filter(matters).collect();
        shared.sort_by_key(|link| (!link.is_open(), Reverse(link.opening.agreed_at)));
        let states = BoundedVec::truncate_from(shared.into_iter().map(Link::shown).collect());
        self.cx.send(asker, LinkMessage::Synced(states));
    }

    pub(super) fn show_state(&mut self, to: &AccountId, id: LinkId) {
        match self.store.links.get(&id) {
            Some(link) if link.stage == Stage::Dropped => self.say_dropped(id),
            Some(link) if link.proof != Proof::None => {
                self.cx.send(to, LinkMessage::State(Box::new(link.shown())))
            }
            _ => {}
        }
    }

    pub(super) fn on_state(&mut self, from: &AccountId, shown: Shown) {
        let id = shown.key.id();
        if !self.is_shared(&shown.key, from) || shown.opening.is_none() != (shown.sequence == LAST)
        {
            return;
        }
        let Some(link) = self.store.links.get(&id) else {
            return self.on_unknown_state(from, shown);
        };
        let stage = link.stage;
        let is_newer = link.sequence < shown.sequence;
        let last_signed = link.notes.last_signed;
        let is_first = shown.opening == Some(link.opening);
        let is_settled = stage == Stage::Closed && link.notes.forced.is_none();
        if is_settled || link.shown() == shown || !self.is_co_signed(from, &shown) || !is_newer {
            return;
        }
        match stage {
            Stage::Proposed if shown.sequence == LAST => self.drop_link(id),
            Stage::Proposed | Stage::Open => self.adopt(shown),
            Stage::Dropped if shown.sequence == LAST => {}
            Stage::Dropped if is_first || last_signed == LAST => self.close_dropped(id),
            // This peer has signed further states, and has forgotten them in a restore.
            Stage::Dropped => self.adopt(shown),
            // The history says that this proposal took no effect, and its holder let the close pass.
            Stage::Closed if shown.sequence <= last_signed => {}
            Stage::Closed => self.learn_after_forced_close(shown),
        }
    }

    /// A link that this peer has forgotten may have begun in a deal, or have ended on the chain. So
    /// it opens only with the next sight.
    fn on_unknown_state(&mut self, from: &AccountId, shown: Shown) {
        let id = shown.key.id();
        let Some(opening) = shown.opening else { return };
        let kept = self.inbox.unconfirmed.get(&id);
        let is_news = kept.is_none_or(|kept| kept.sequence < shown.sequence);
        if !is_news || !(shown.proof == Proof::Chain || self.is_co_signed(from, &shown)) {
            return;
        }
        let Shown { key, sequence, proof, .. } = shown;
        let link = Link { sequence, proof, is_fresh: false, ..Link::new(key, opening) };
        self.inbox.unconfirmed.insert(self.partners.holder(from), id, link);
    }

    /// Whether both parties signed the state. It also keeps any evidence against `from`.
    fn is_co_signed(&mut self, from: &AccountId, shown: &Shown) -> bool {
        let Proof::Signed(signatures) = &shown.proof else { return false };
        let (borrowers, lenders) = &**signatures;
        let state = state_of(&shown.key, shown.sequence, shown.opening);
        let digest = state.digest(&self.cx.genesis);
        let is_signed = self.cx.verify_digest(borrowers, digest, &shown.key.borrower)
            && self.cx.verify_digest(lenders, digest, &shown.key.lender);
        if is_signed {
            let theirs = if shown.key.borrower == *from { borrowers } else { lenders };
            self.check_for_conflict(from, &shown.key, state, theirs);
        }
        is_signed
    }

    /// The watchtower holds a co-signed state of this number.
    pub(crate) fn on_watched(&mut self, id: LinkId, sequence: u32) {
        if let Some(link) = self.store.links.edit_in_memory(&id) {
            link.rumoured = link.rumoured.max(sequence);
        }
    }

    /// Keeps evidence if `signer` has signed another state of the same number.
    pub(super) fn check_for_conflict(
        &mut self,
        signer: &AccountId,
        key: &LinkKey,
        state: LinkState,
        signature: &Signature,
    ) {
        let side = side(key, signer);
        let agreed = self.store.links.get(&state.link).and_then(Link::co_signed);
        let agreed = agreed.map(|both| (both.state(), both.signature(side).clone()));
        let proposed = self.inbox.proposal(&state.link);
        let proposed = proposed.map(|proposal| (proposal.state(), proposal.signature.clone()));
        let conflicts = |(known, _): &(LinkState, Signature)| {
            known.sequence == state.sequence && *known != state
        };
        if let Some(first) = agreed.into_iter().chain(proposed).find(conflicts) {
            let second = (state, signature.clone());
            self.cx.accuse(Evidence::ConflictingStates { key: key.clone(), side, first, second });
        }
    }
}
