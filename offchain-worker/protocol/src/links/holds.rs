//! Deals that this peer has signed and that the chain has not decided.
//!
//! A hold is stored before its signature leaves. It freezes the link that the deal closes and
//! counts against budgets, and only a finalized block ends it.

use super::{Link, MAX_LEAD, Origin, Proof};
use crate::{
    Peer, Refusal,
    refusal::require,
    wire::{Claim, Draft, Step},
};
use ballast_primitives::{
    AccountId, BlockNumber, Closure, Commitment, Deal, LinkId, LinkKey, Opening, RequestId, Scope,
    Settled, Signature,
};
use codec::{Decode, Encode};
use std::collections::BTreeSet;

/// The furthest expiry that a peer freezes anything for.
const MAX_HOLD_BLOCKS: BlockNumber = 3600;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Hold {
    pub scope: Scope,
    pub deal: Deal,
    pub signature: Signature,
    /// The links that this peer gets.
    pub opens: Vec<Link>,
}

impl Hold {
    /// `openings` are the terms of the links that the deal opens, where this peer knows them.
    pub fn new(
        me: &AccountId,
        scope: Scope,
        deal: Deal,
        signature: Signature,
        openings: &[Opening],
    ) -> Self {
        let origins: &[_] = if deal.closes().is_some() {
            &[Origin::Transfer, Origin::Payoff]
        } else {
            &[Origin::Loan]
        };
        let link = |((key, commitment), origin): ((LinkKey, Commitment), &Origin)| {
            let opening = openings.iter().find(|opening| opening.commitment() == commitment)?;
            let link = Link {
                origin: *origin,
                proof: Proof::Chain,
                has_contract: true,
                is_fresh: false,
                ..Link::new(key, *opening)
            };
            (link.key.borrower == *me || link.key.lender == *me).then_some(link)
        };
        let opens =
            deal.opens(&scope.requestor).into_iter().zip(origins).filter_map(link).collect();
        Self { scope, deal, signature, opens }
    }
}

impl Peer {
    /// How many signed deals wait for the chain.
    pub fn holds(&self) -> usize {
        self.store.holds.len()
    }

    /// The holds that `requestor` has yet to settle.
    pub(crate) fn holds_for(&self, requestor: &AccountId) -> impl Iterator<Item = &Hold> {
        self.store.holds.values().filter(move |hold| hold.scope.requestor == *requestor)
    }

    /// Whether this peer has never signed anything for a link of this id. That covers the drafts of
    /// its own requests, whose ids the other parties know long before they are settled.
    pub(crate) fn is_new(&self, id: &LinkId) -> bool {
        let mut held = self.store.holds.values().flat_map(|hold| &hold.opens);
        self.store.links.get(id).is_none()
            && held.all(|link| link.key.id() != *id)
            && self.sessions.values().all(|session| !session.table.opens(id))
    }

    /// Signs a requestor's draft as borrower, old lender or lender, or says why not.
    pub(crate) fn consider_draft(
        &mut self,
        from: &AccountId,
        request: RequestId,
        draft: Draft,
        claim: Option<Claim>,
    ) {
        let subject =
            draft.deal.closes().or_else(|| draft.deal.opens(from).pop().map(|(key, _)| key));
        let Some(link) = subject.map(|key| key.id()) else { return };
        let answer = match self.sign_draft(from, request, draft, claim) {
            Ok(signature) => Step::Signed { link, signature },
            // The requestor asks again.
            Err(Refusal::NoAnswer | Refusal::Unsure) => return,
            Err(reason) => Step::Refused { link, reason: reason.for_wire() },
        };
        self.cx.send(from, answer.of(request));
    }

    /// Whether this peer ties anything up for `requestor` at present.
    pub(crate) fn may_deal_with(&self, requestor: &AccountId) -> Result<(), Refusal> {
        require(!self.cx.barred.contains(requestor), Refusal::Barred)?;
        require(!self.lapses.must_wait(requestor, self.cx.block), Refusal::Lapsed)
    }

    fn sign_draft(
        &mut self,
        from: &AccountId,
        request: RequestId,
        draft: Draft,
        claim: Option<Claim>,
    ) -> Result<Signature, Refusal> {
        let Draft { scope, deal, opening, .. } = &draft;
        let digest = deal.digest(&self.cx.genesis, scope);
        require(scope.requestor == *from && scope.request == request, Refusal::BadDeal)?;
        if let Some(hold) = self.store.holds.get(&digest) {
            return Ok(hold.signature.clone());
        }
        require(self.cx.is_sure(), Refusal::Unsure)?;
        let blocks_left = scope.expiry.saturating_sub(self.cx.block);
        require((1..=MAX_HOLD_BLOCKS).contains(&blocks_left), Refusal::BadExpiry)?;
        self.may_deal_with(from)?;
        require(self.cx.verify_digest(&draft.signature, digest, from), Refusal::BadDeal)?;
        let latest_block = self.cx.block.saturating_add(MAX_LEAD);
        require(opening.is_none_or(|new| new.agreed_at <= latest_block), Refusal::BadDeal)?;

        // Each link of this peer that the deal opens must be new, and have the terms that are shown.
        let mine = deal.opens(from).into_iter().filter(|(key, _)| self.is_shared(key, from));
        let shown: Vec<_> =
            mine.map(|(key, commitment)| self.is_new(&key.id()).then_some(commitment)).collect();
        require(
            shown.iter().copied().eq(opening.map(|opening| Some(opening.commitment()))),
            Refusal::BadDeal,
        )?;
        let is_barred = |(key, _): &(LinkKey, Commitment)| {
            self.cx.barred.contains(&key.borrower) || self.cx.barred.contains(&key.lender)
        };
        require(!deal.opens(from).iter().any(is_barred), Refusal::Barred)?;
        match (deal, claim) {
            (Deal::Transfer(transfer), _) if transfer.borrower == self.cx.me => {
                self.check_as_borrower(&draft, transfer)?
            }
            (Deal::Transfer(transfer), Some(claim)) if transfer.old_lender == self.cx.me => {
                self.check_as_old_lender(&draft, transfer, &claim)?
            }
            (Deal::Loan(loan), _) if loan.lender == self.cx.me => {
                self.check_as_lender(&draft, loan, digest)?
            }
            _ => return Err(Refusal::BadDeal),
        }

        let signature = self.cx.sign_digest(digest);
        if let Some(link) = deal.closes().and_then(|key| self.store.links.edit(&key.id())) {
            link.frozen_by = Some(digest);
        }
        let hold = Hold::new(
            &self.cx.me,
            draft.scope,
            draft.deal,
            signature.clone(),
            draft.opening.as_slice(),
        );
        self.store.holds.insert(digest, hold);
        Ok(signature)
    }

    /// Applies or releases the holds of `request`, as far as the finalized `block` decides them.
    pub(super) fn resolve_holds(
        &mut self,
        request: RequestId,
        settled: Option<&Settled>,
        block: BlockNumber,
    ) {
        let decided = |hold: &Hold| {
            hold.scope.request == request && (settled.is_some() || block >= hold.scope.expiry)
        };
        let digests: Vec<_> = self
            .store
            .holds
            .iter()
            .filter(|(_, hold)| decided(hold))
            .map(|(digest, _)| digest)
            .collect();
        let mut lapsed = BTreeSet::new();
        let mut kept_word = BTreeSet::new();
        for digest in digests {
            let Some(hold) = self.store.holds.remove(&digest) else { continue };
            let frozen = hold.deal.closes().map(|key| key.id());
            if let Some(link) = frozen.and_then(|id| self.store.links.edit(&id)) {
                link.frozen_by.take_if(|by| *by == digest);
            }
            match settled.filter(|settled| settled.applied.contains(&digest)) {
                Some(settled) => {
                    kept_word.insert(hold.scope.requestor.clone());
                    self.apply(hold, settled.block);
                }
                None if hold.scope.requestor == self.cx.me => {}
                None => {
                    if let Some(link) = frozen {
                        self.lapses.note_freeze(link, block);
                    }
                    lapsed.insert(hold.scope.requestor);
                }
            }
        }
        for requestor in lapsed {
            self.lapses.note(self.partners.holder(&requestor), block);
        }
        for requestor in kept_word {
            self.lapses.forgive(&requestor);
        }
    }

    /// Does to the links what the chain did with the deal in `block`.
    fn apply(&mut self, Hold { scope, deal, mut opens, .. }: Hold, block: BlockNumber) {
        let request = Some(scope.request);
        if let Some(old) = deal.closes() {
            self.end_link(old.id(), Closure::Transferred, request);
            if let Some(replaced) = self.store.links.edit(&old.id()) {
                replaced.has_contract = false;
                for payoff in opens.iter_mut().filter(|link| link.origin == Origin::Payoff) {
                    payoff.notes.lineage = replaced.lineage_of_heir();
                }
            }
            if old.borrower == self.cx.me {
                self.overlays.move_to(&mut self.cx, block);
            }
        }
        for link in opens {
            if self.store.links.get(&link.key.id()).is_none() {
                self.insert_open(link.key.id(), link, request);
            }
        }
    }
}
