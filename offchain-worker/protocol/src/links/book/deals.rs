//! Signing a deal, and what the chain then makes of it.

use super::{Book, News};
use crate::{
    context::Context,
    history::Origin,
    links::{exposure::lineage_of_heir, hold::Hold, link::MAX_LEAD},
    refusal::{Refusal, require},
    wire::{Draft, Step},
};
use ballast_primitives::{
    AccountId, BlockNumber, Closure, Deal, Digest, LinkId, RequestId, Settled, Signature, Terms,
};
use std::collections::BTreeSet;

/// The furthest expiry that a peer freezes anything for.
const MAX_HOLD_BLOCKS: BlockNumber = 3600;

/// The link that an answer to `deal` names: the one that it closes, or else the loan.
fn subject_of(deal: &Deal, requestor: &AccountId) -> Option<LinkId> {
    let key = deal.closes().or_else(|| deal.opens(requestor).pop().map(|(key, _)| key))?;
    Some(key.id())
}

impl Book {
    /// The signed deals that wait for the chain.
    pub fn holds(&self) -> impl Iterator<Item = &Hold> {
        self.holds.values()
    }

    /// Those that `requestor` has yet to settle.
    pub fn holds_for(&self, requestor: &AccountId) -> impl Iterator<Item = &Hold> {
        self.holds().filter(move |hold| hold.scope().requestor == *requestor)
    }

    pub fn is_held(&self, deal: &Digest) -> bool {
        self.holds.get(deal).is_some()
    }

    /// Whether this peer ties anything up for `requestor` at present.
    pub fn may_deal_with(&self, cx: &Context, requestor: &AccountId) -> Result<(), Refusal> {
        require(!cx.is_barred(requestor), Refusal::Barred)?;
        require(!self.lapses.must_wait(requestor, cx.block()), Refusal::Lapsed)
    }

    /// Keeps the ids of the `links` that a request of this peer would open from any other use.
    pub fn reserve(&mut self, request: RequestId, links: impl Iterator<Item = LinkId>) {
        self.drafted.insert(request, links.collect());
    }

    pub fn release(&mut self, request: RequestId) {
        self.drafted.remove(&request);
    }

    /// For a deal of this peer's own request, whose settlement it has signed.
    pub fn hold(&mut self, deal: Digest, hold: Hold) {
        self.holds.insert(deal, hold);
    }

    /// `from` wants this peer's signature on a deal. It gets it if the draft is sound, and if the
    /// role that this peer has in the deal gives its `consent`.
    pub fn answer_draft(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        request: RequestId,
        draft: Draft,
        consent: impl FnOnce(&mut Context, &Self, &Draft) -> Result<(), Refusal>,
    ) {
        let Some(link) = subject_of(&draft.deal, from) else { return };
        let is_theirs = draft.scope.requestor == *from && draft.scope.request == request;
        let signed = if is_theirs { self.sign(cx, draft, consent) } else { Err(Refusal::BadDeal) };
        let answer = match signed {
            Ok(signature) => Some(Step::Signed { link, signature }),
            Err(reason) => Step::refusal(link, reason),
        };
        if let Some(answer) = answer {
            cx.send(from, answer.of(request));
        }
    }

    fn sign(
        &mut self,
        cx: &mut Context,
        draft: Draft,
        consent: impl FnOnce(&mut Context, &Self, &Draft) -> Result<(), Refusal>,
    ) -> Result<Signature, Refusal> {
        let digest = draft.deal.digest(cx.genesis(), &draft.scope);
        if let Some(hold) = self.holds.get(&digest) {
            return Ok(hold.signature().clone());
        }
        self.check_draft(cx, &draft, digest)?;
        consent(cx, self, &draft)?;

        let signature = cx.sign_digest(digest);
        let Draft { scope, deal, opening, .. } = draft;
        if let Some(link) = deal.closes().and_then(|key| self.links.edit(&key.id())) {
            link.frozen_by = Some(digest);
        }
        let hold = Hold::new(&self.me, scope, deal, signature.clone(), opening.as_slice());
        self.holds.insert(digest, hold);
        Ok(signature)
    }

    fn check_draft(&self, cx: &mut Context, draft: &Draft, digest: Digest) -> Result<(), Refusal> {
        let Draft { scope, deal, opening, signature } = draft;
        require(cx.is_sure(), Refusal::Unsure)?;
        let blocks_left = scope.expiry.saturating_sub(cx.block());
        require((1..=MAX_HOLD_BLOCKS).contains(&blocks_left), Refusal::BadExpiry)?;
        self.may_deal_with(cx, &scope.requestor)?;
        require(cx.verify_digest(signature, digest, &scope.requestor), Refusal::BadDeal)?;
        let latest_block = cx.block().saturating_add(MAX_LEAD);
        require(opening.is_none_or(|new| new.agreed_at <= latest_block), Refusal::BadDeal)?;

        // Each link of this peer that the deal opens must be new, and have the terms that are shown.
        let opens = deal.opens(&scope.requestor);
        let mine = || opens.iter().filter(|(key, _)| self.is_shared(key, &scope.requestor));
        require(mine().all(|(key, _)| self.is_new(key.id())), Refusal::BadDeal)?;
        let shown = opening.map(|opening| opening.commitment());
        require(mine().map(|(_, commitment)| *commitment).eq(shown), Refusal::BadDeal)?;

        let mut parties = opens.iter().flat_map(|(key, _)| [&key.borrower, &key.lender]);
        require(!parties.any(|party| cx.is_barred(party)), Refusal::Barred)
    }

    /// Applies or releases the holds of `request`, as far as the last finalized block decides them.
    pub fn resolve_holds(&mut self, cx: &Context, request: RequestId, settled: Option<&Settled>) {
        let is_decided = |hold: &Hold| {
            hold.scope().request == request
                && (settled.is_some() || cx.block() >= hold.scope().expiry)
        };
        let decided = self.holds.iter().filter(|(_, hold)| is_decided(hold));
        let decided: Vec<_> = decided.map(|(digest, _)| digest).collect();
        let mut lapsed = BTreeSet::new();
        let mut kept_word = BTreeSet::new();
        for digest in decided {
            let Some(hold) = self.holds.remove(&digest) else { continue };
            let requestor = hold.scope().requestor.clone();
            let frozen = hold.deal().closes().map(|key| key.id());
            if let Some(link) = frozen.and_then(|id| self.links.edit(&id)) {
                link.frozen_by.take_if(|by| *by == digest);
            }
            if let Some(settled) = settled.filter(|settled| settled.applied.contains(&digest)) {
                self.apply(cx, &hold, settled.block);
                kept_word.insert(requestor);
            } else if requestor != self.me {
                if let Some(link) = frozen {
                    self.lapses.note_freeze(link, cx.block());
                }
                lapsed.insert(requestor);
            }
        }
        for requestor in lapsed {
            self.lapses.note(self.holder(&requestor), cx.block());
        }
        for requestor in kept_word {
            self.lapses.forgive(&requestor);
        }
    }

    /// Does to the links what the chain did with the deal in `block`.
    fn apply(&mut self, cx: &Context, hold: &Hold, block: BlockNumber) {
        let request = Some(hold.scope().request);
        let mut opens = hold.opens().to_vec();
        if let Some(old) = hold.deal().closes() {
            // An old lender that is paid in tokens gets no link that would tell the day.
            let day = opens.first().map_or(cx.today(), |heir| heir.opening.terms.as_of);
            let paid = hold.deal().payment().map(|payment| payment.amount);
            self.end_link(cx, old.id(), Closure::Transferred, request, |terms| {
                let terms = terms.on(day);
                Terms { owed: paid.unwrap_or(terms.owed), ..terms }
            });
            if let Some(replaced) = self.links.edit(&old.id()) {
                replaced.has_contract = false;
                for payoff in opens.iter_mut().filter(|link| link.origin == Origin::Payoff) {
                    payoff.set_lineage(lineage_of_heir(replaced));
                }
            }
            if let Some(heir) = opens.first().filter(|_| self.link(old.id()).is_some()) {
                self.news.push_back(News::Replaced(Box::new([old.id(), heir.key.id()])));
            }
            if old.borrower == self.me {
                self.news.push_back(News::Moved(block));
            }
        }
        for link in opens {
            if self.link(link.key.id()).is_none() {
                self.open_link(cx, link, request);
            }
        }
    }
}
