//! What the other parties say, and how two of them learn what the other has: after a lost message, a
//! restart or a restore. No signature gets past this file unchecked, but those on an update and its
//! answer: it takes the link to know what they are for.

use super::Book;
use crate::{
    context::Context,
    links::link::{Channel, LAST, Link, Moment, Stage, Verdict, judge_new_link, side},
    refusal::{Refusal, require},
    wire::{LinkMessage, Proof, Proposal, Shown, ShownStep},
};
use ballast_primitives::{
    AccountId, BoundedVec, Evidence, LinkId, LinkKey, LinkState, Signature, Statement,
};
use std::cmp::Reverse;

impl Book {
    pub fn receive(&mut self, cx: &mut Context, from: &AccountId, message: LinkMessage) {
        match message {
            LinkMessage::Propose(proposal) => self.on_proposal(cx, from, *proposal),
            LinkMessage::State(shown) => self.on_state(cx, from, (*shown).into()),
            LinkMessage::Step(state) => self.on_state(cx, from, *state),
            LinkMessage::Drop(link) => self.on_drop(cx, from, link),
            LinkMessage::Sync => self.on_sync(cx, from),
            LinkMessage::Synced(states) => {
                self.on_synced(cx, from, states.into_iter().map(Into::into))
            }
            LinkMessage::SyncedSteps(states) => self.on_synced(cx, from, states.into_iter()),
            LinkMessage::Update(update) => {
                self.on_step(cx, from, update.link, |channel| channel.on_update(*update))
            }
            LinkMessage::Countersigned { link, number, signature } => {
                self.on_step(cx, from, link, |channel| channel.on_countersigned(number, *signature))
            }
        }
    }

    fn on_step(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        id: LinkId,
        step: impl FnOnce(&mut Channel),
    ) {
        if self.link(id).is_some_and(|link| self.is_shared(&link.key, from)) {
            self.change(cx, id, step);
            self.due.insert(id);
        }
    }

    fn on_synced(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        states: impl Iterator<Item = ShownStep>,
    ) {
        for state in states {
            self.on_state(cx, from, state);
        }
        if self.unsynced.remove(from) {
            self.due.extend(
                self.partners.open_links(from).iter().filter(|id| self.active.contains(id)),
            );
        }
    }

    /// Asks everybody again for what they have not answered.
    pub fn repeat_unanswered(&self, cx: &mut Context) {
        for account in &self.unsynced {
            cx.send(account, LinkMessage::Sync);
        }
        for link in self.links.values() {
            let with = link.other(&self.me);
            if let Some(message) = link.unanswered() {
                cx.send(with, message);
            }
            if link.is_open() && link.is_behind() {
                cx.send(with, LinkMessage::Sync);
            }
        }
    }

    /// `account` is in reach again. It may have links with this peer that a restored backup lacks.
    pub fn regained(&self, cx: &mut Context, account: &AccountId) {
        cx.send(account, LinkMessage::Sync);
        let shared = self.links.values().filter(|link| link.other(&self.me) == account);
        for message in shared.filter_map(Link::unanswered) {
            cx.send(account, message);
        }
    }

    fn on_proposal(&mut self, cx: &mut Context, from: &AccountId, proposal: Proposal) {
        let state = proposal.state();
        let id = state.link;
        let digest = state.digest(cx.genesis());
        if !self.is_shared(&proposal.key, from)
            || !cx.verify_digest(&proposal.signature, digest, from)
        {
            return;
        }
        self.check_for_conflict(cx, from, &proposal.key, state, &proposal.signature);
        match self.link(id).map(|link| link.stage) {
            // Two peers that have both dropped a link would tell each other so for ever.
            Some(Stage::Dropped) if proposal.is_close() => {}
            Some(_) => {
                self.change(cx, id, |channel| channel.on_proposal(proposal));
            }
            None => match self.judge_new_link(cx, &proposal) {
                Ok(Verdict::Refuse(_)) => cx.send(from, LinkMessage::Drop(id)),
                Ok(_) => self.inbox.keep(self.holder(from), proposal),
                Err(_) => {}
            },
        }
    }

    /// An error means that there is nothing to answer now.
    pub(super) fn judge_new_link(
        &self,
        cx: &Context,
        proposal: &Proposal,
    ) -> Result<Verdict, Refusal> {
        require(proposal.base.is_none(), Refusal::UnknownLink)?;
        require(self.is_new(proposal.key.id()), Refusal::StateDiffers)?;
        require(!cx.is_own_nonce(proposal.key.nonce), Refusal::StateDiffers)?;
        require(cx.is_sure(), Refusal::Unsure)?;
        judge_new_link(proposal, &Moment::of(cx))
    }

    fn on_drop(&mut self, cx: &Context, from: &AccountId, id: LinkId) {
        if self.inbox.proposal(&id).is_some_and(|new| self.is_shared(&new.key, from)) {
            self.inbox.forget(&id);
        }
        if self.link(id).is_some_and(|link| self.is_shared(&link.key, from)) {
            self.drop_link(cx, id);
        }
    }

    fn on_sync(&self, cx: &mut Context, asker: &AccountId) {
        let matters = |link: &&Link| {
            let is_news = link.is_open() || link.sequence == LAST || link.notes().claim.is_some();
            is_news && link.proof != Proof::None && self.is_shared(&link.key, asker)
        };
        let mut shared: Vec<_> = self.links.values().filter(matters).collect();
        shared.sort_by_key(|link| (!link.is_open(), Reverse(link.opening.agreed_at)));
        let states: Vec<_> = shared.into_iter().map(Link::shown).collect();
        // Whoever has signed a step knows the message for one.
        if states.iter().any(|state| state.step > 0) {
            cx.send(asker, LinkMessage::SyncedSteps(BoundedVec::truncate_from(states)));
        } else {
            let plain = states.into_iter().map(|state| state.shown).collect();
            cx.send(asker, LinkMessage::Synced(BoundedVec::truncate_from(plain)));
        }
    }

    fn on_state(&mut self, cx: &mut Context, from: &AccountId, state: ShownStep) {
        let shown = &state.shown;
        let id = shown.key.id();
        let is_close = shown.sequence == LAST;
        let is_sound = match state.step {
            0 => shown.opening.is_none() == is_close && state.locks.is_empty(),
            _ => shown.opening.is_some() && !is_close,
        };
        if !self.is_shared(&shown.key, from) || !is_sound {
            return;
        }
        let Some(link) = self.link(id) else {
            self.on_forgotten_state(cx, from, state);
            return;
        };
        let is_over = link.stage == Stage::Closed && link.forced_close().is_none();
        if is_over || link.shown() == state {
            return;
        }
        if !self.is_co_signed(cx, from, &state) || state.number() <= link.number() {
            return;
        }
        let is_first = state.step == 0 && shown.opening == Some(link.opening);
        let last_signed = link.notes().last_signed;
        match link.stage {
            Stage::Open => {
                self.check_memory(cx, id, state.number());
                self.change(cx, id, |channel| channel.adopt(state));
            }
            Stage::Proposed | Stage::Dropped if is_close => self.drop_link(cx, id),
            Stage::Dropped if is_first || last_signed == LAST => self.close_dropped(cx, id),
            // If it is dropped, this peer has signed further states and forgotten them in a restore.
            Stage::Proposed | Stage::Dropped => {
                if let Some(opened) = Link::from_state(state) {
                    self.open_link(cx, opened.in_place_of(link), None);
                }
            }
            // The history says that this proposal took no effect, and its holder let the close pass.
            Stage::Closed if shown.sequence <= last_signed => {}
            Stage::Closed => self.learn_after_forced_close(cx, id, state),
        }
    }

    /// The other party has accepted a link that is dropped, and gets a signature that closes it.
    fn close_dropped(&mut self, cx: &mut Context, id: LinkId) {
        if cx.is_sure()
            && let Some(link) = self.links.edit(&id)
        {
            let close = link.close_dropped(cx);
            cx.send(link.other(&self.me), LinkMessage::Propose(Box::new(close)));
        }
    }

    fn learn_after_forced_close(&mut self, cx: &mut Context, id: LinkId, state: ShownStep) {
        let Some(link) = self.links.edit_if(&id, |link| !link.has_shortfall()) else { return };
        match link.learn_after_close(state) {
            Some(line) => self.record_shortfall(cx, id, line),
            None => self.record(cx, id, [], None),
        }
    }

    /// A link that this peer has forgotten may have begun in a deal, or have ended on the chain. So
    /// it opens only with the next sight.
    fn on_forgotten_state(&mut self, cx: &mut Context, from: &AccountId, state: ShownStep) {
        let Some(link) = Link::from_state(state.clone()) else { return };
        if !self.inbox.is_news(&link.key.id(), link.number()) {
            return;
        }
        if link.proof == Proof::Chain || self.is_co_signed(cx, from, &state) {
            self.inbox.keep_unconfirmed(self.holder(from), link.maybe_forgotten());
        }
    }

    /// Whether both parties signed the state. It also puts forward any evidence against `from`.
    fn is_co_signed(&self, cx: &mut Context, from: &AccountId, state: &ShownStep) -> bool {
        let Shown { key, sequence, proof, .. } = &state.shown;
        let Proof::Signed(signatures) = proof else { return false };
        let (borrowers, lenders) = &**signatures;
        let digest = state.digest(cx.genesis());
        let is_signed = cx.verify_digest(borrowers, digest, &key.borrower)
            && cx.verify_digest(lenders, digest, &key.lender);
        if is_signed && state.step == 0 {
            let theirs = if key.borrower == *from { borrowers } else { lenders };
            let plain =
                LinkState { link: key.id(), sequence: *sequence, commitment: state.commitment() };
            self.check_for_conflict(cx, from, key, plain, theirs);
        }
        is_signed
    }

    /// Accuses `signer` if it has signed another state of the same number.
    fn check_for_conflict(
        &self,
        cx: &mut Context,
        signer: &AccountId,
        key: &LinkKey,
        state: LinkState,
        signature: &Signature,
    ) {
        let side = side(key, signer);
        let link = self.link(state.link);
        let agreed = link.and_then(Link::co_signed);
        let agreed = agreed.map(|both| (both.state(), both.signature(side).clone()));
        let proposed = link.and_then(Link::waiting).or(self.inbox.proposal(&state.link));
        let proposed = proposed.map(|proposal| (proposal.state(), proposal.signature.clone()));
        let conflicts = |(known, _): &(LinkState, Signature)| {
            known.sequence == state.sequence && *known != state
        };
        if let Some(first) = agreed.into_iter().chain(proposed).find(conflicts) {
            let second = (state, signature.clone());
            cx.accuse(Evidence::ConflictingStates { key: key.clone(), side, first, second });
        }
    }
}
