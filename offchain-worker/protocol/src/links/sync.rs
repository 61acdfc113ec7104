//! How two parties learn what the other has: after a lost message, a restart or a restore.

use super::*;
use crate::wire::state_of;

impl Peer {
    pub(crate) fn begin_sync(&mut self) {
        self.inbox.unsynced = self.neighbours().cloned().collect();
        self.repeat_unanswered(None);
    }

    /// Asks `whom`, or everybody, again for what they have not answered.
    pub(crate) fn repeat_unanswered(&mut self, whom: Option<&AccountId>) {
        match whom {
            // It may have links with this peer that a restored backup lacks.
            Some(account) => self.cx.send(account, LinkMessage::Sync),
            None => self
                .inbox
                .unsynced
                .iter()
                .for_each(|account| self.cx.send(account, LinkMessage::Sync)),
        }
        for proposal in self.store.links.values().filter_map(|link| link.proposal.as_ref()) {
            let with = other(&proposal.key, &self.cx.me).clone();
            if whom.is_none_or(|whom| *whom == with) {
                self.cx.send(&with, LinkMessage::Propose(proposal.clone()));
            }
        }
    }

    pub(super) fn answer_sync(&mut self, asker: &AccountId) {
        let shared = self
            .store
            .links
            .values()
            .filter(|link| link.proof != Proof::None && self.is_shared(&link.key, asker));
        let mut shared: Vec<_> =
            shared.filter(|link| link.is_open() || link.sequence == LAST).collect();
        shared.sort_by_key(|link| (!link.is_open(), std::cmp::Reverse(link.opening.agreed_at)));
        let states = BoundedVec::truncate_from(shared.into_iter().map(Link::shown).collect());
        self.cx.send(asker, LinkMessage::Synced(states));
    }

    pub(super) fn show_state(&mut self, to: &AccountId, id: LinkId) {
        match self.store.links.get(&id) {
            Some(link) if link.stage == Stage::Dropped => self.cx.send(to, LinkMessage::Drop(id)),
            Some(link) if link.proof != Proof::None => {
                self.cx.send(to, LinkMessage::State(Box::new(link.shown())))
            }
            _ => {}
        }
    }

    pub(super) fn on_state(&mut self, from: &AccountId, shown: Shown) {
        let (state, known) = (
            state_of(&shown.key, shown.sequence, shown.opening),
            self.store.links.get(&shown.key.id()),
        );
        if !self.is_shared(&shown.key, from)
            || known.is_some_and(|link| link.stage == Stage::Closed || link.shown() == shown)
        {
            return;
        }
        let is_newer = known.is_none_or(|link| link.sequence < shown.sequence);
        match (&shown.proof, shown.opening) {
            (Proof::Signed(signatures), opening)
                if opening.is_none() == (shown.sequence == LAST) =>
            {
                let digest = state.digest(&self.cx.genesis);
                if self.cx.verify_digest(&signatures.0, digest, &shown.key.borrower)
                    && self.cx.verify_digest(&signatures.1, digest, &shown.key.lender)
                {
                    let theirs =
                        if shown.key.borrower == *from { &signatures.0 } else { &signatures.1 };
                    self.check_for_conflict(from, &shown.key, state, theirs);
                    if is_newer {
                        self.adopt(shown);
                    }
                }
            }
            (Proof::Chain, Some(opening)) if self.is_new(&state.link) => {
                let link = Link {
                    proof: Proof::Chain,
                    has_contract: true,
                    ..Link::new(shown.key, opening)
                };
                self.inbox.unconfirmed.insert(state.link, link);
            }
            _ => {}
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
        let agreed = self
            .store
            .links
            .get(&state.link)
            .and_then(Link::co_signed)
            .map(|both| (both.state(), both.signature(side).clone()));
        let proposed = self
            .inbox
            .proposals
            .get(&state.link)
            .map(|proposal| (proposal.state(), proposal.signature.clone()));
        let conflicts = |(known, _): &(LinkState, Signature)| {
            known.sequence == state.sequence && *known != state
        };
        if let Some(first) = agreed.into_iter().chain(proposed).find(conflicts) {
            self.accuse(Evidence::ConflictingStates {
                key: key.clone(),
                side,
                first,
                second: (state, signature.clone()),
            });
        }
    }
}
