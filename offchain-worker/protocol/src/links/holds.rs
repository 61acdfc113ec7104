//! Deals that this peer has signed and that the chain has not decided.
//!
//! A hold is stored before its signature leaves. It freezes the link that the deal closes and
//! counts against budgets, and only a finalized block ends it.

use super::*;
use crate::wire::{Claim, Draft, Step};

const MAX_HOLDS: usize = 4096;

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

    /// Its open links, and those that its signed deals would open.
    pub(crate) fn commitments(&self) -> impl Iterator<Item = &Link> {
        let held = self.store.holds.values().flat_map(|hold| &hold.opens);
        self.store.links.values().filter(|link| link.is_open()).chain(held)
    }

    /// Whether this peer has never signed anything for a link of this id.
    pub(super) fn is_new(&self, id: &LinkId) -> bool {
        let mut held = self.store.holds.values().flat_map(|hold| &hold.opens);
        self.store.links.get(id).is_none() && held.all(|link| link.key.id() != *id)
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
            Err(Refusal::Unsure) => return,
            Err(reason) => Step::Refused { link, reason: reason.for_wire() },
        };
        self.cx.send(from, answer.of(request));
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
        require(self.store.holds.len() < MAX_HOLDS, Refusal::TooMany)?;
        require(self.cx.verify_digest(&draft.signature, digest, from), Refusal::BadDeal)?;

        // Each link of this peer that the deal opens must be new, and have the terms that are shown.
        let mine = deal.opens(from).into_iter().filter(|(key, _)| self.is_shared(key, from));
        let shown: Vec<_> =
            mine.map(|(key, commitment)| self.is_new(&key.id()).then_some(commitment)).collect();
        require(
            shown.iter().copied().eq(opening.map(|opening| Some(opening.commitment()))),
            Refusal::BadDeal,
        )?;
        match (deal, claim) {
            (Deal::Transfer(transfer), _) if transfer.borrower == self.cx.me => {
                self.check_as_borrower(&draft, transfer)?
            }
            (Deal::Transfer(transfer), Some(claim)) if transfer.old_lender == self.cx.me => {
                self.check_as_old_lender(&draft, transfer, &claim)?
            }
            (Deal::Loan(loan), _) if loan.lender == self.cx.me => {
                self.check_as_lender(&draft, loan)?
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
        for digest in digests {
            let Some(Hold { deal, opens, .. }) = self.store.holds.remove(&digest) else { continue };
            let closes = deal.closes();
            if let Some(link) = closes.as_ref().and_then(|key| self.store.links.edit(&key.id())) {
                link.frozen_by.take_if(|by| *by == digest);
            }
            let Some(settled) = settled.filter(|settled| settled.applied.contains(&digest)) else {
                continue;
            };
            if let Some(old) = closes {
                self.end_link(old.id(), Closure::Transferred, Some(request));
                self.store
                    .links
                    .edit(&old.id())
                    .into_iter()
                    .for_each(|link| link.has_contract = false);
                if old.borrower == self.cx.me {
                    self.store.anchor.insert((), settled.block);
                    self.overlays.ring.move_to(&mut self.cx, settled.block);
                }
            }
            for link in opens {
                if self.store.links.get(&link.key.id()).is_none() {
                    self.insert_open(link.key.id(), link, Some(request));
                }
            }
        }
    }
}
