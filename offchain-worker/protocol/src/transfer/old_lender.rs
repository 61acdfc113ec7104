//! The old lender: checks the borrower's claim against its own books, and names its payoff.

use crate::{
    OldLenderPolicy, PayoffKind, Peer, Refusal,
    recent::Recent,
    refusal::require,
    wire::{Claim, Draft, Step},
};
use ballast_primitives::*;
use serde::Serialize;

/// Asks an owner with no old lender's policy: shall `requestor` owe this debt, in place of the
/// borrower of `link`?
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Question {
    pub id: Digest,
    pub requestor: AccountId,
    pub link: LinkKey,
    /// Of the credit payoff.
    pub terms: Terms,
    pub expiry: BlockNumber,
    pub answer: Option<bool>,
}

pub(crate) type Questions = Recent<Digest, Question, 256>;

/// The link on which a requestor owes an old lender exactly the debt of `response`.
pub(super) fn credit_terms(response: &Response, rate: Rate) -> Terms {
    Terms { limit: response.owed, ..response.terms_at(rate) }
}

impl Peer {
    /// Those that wait for the owner's word.
    pub fn questions(&self) -> impl Iterator<Item = &Question> {
        let all = self.questions.iter().map(|(_, question)| question);
        all.filter(|question| question.answer.is_none() && question.expiry > self.cx.block)
    }

    pub(crate) fn answer_payoff(&mut self, question: Digest, take: bool) -> Result<(), Refusal> {
        self.questions.get_mut(&question).ok_or(Refusal::UnknownRequest)?.answer = Some(take);
        Ok(())
    }

    pub(crate) fn quote_payoff(
        &mut self,
        from: &AccountId,
        request: RequestId,
        claim: &Claim,
        payoffs: &[PayoffKind],
    ) {
        let link = claim.response.body.link.id();
        let answer = match self
            .check_claim(from, request, claim)
            .and_then(|()| self.choose_payoff(claim, payoffs))
        {
            Ok((kind, rate)) => Step::Payoff { link, kind, rate },
            // The requestor asks again until it has an answer, or its patience ends.
            Err(Refusal::NoAnswer | Refusal::Unsure) => return,
            Err(reason) => Step::Refused { link, reason: reason.for_wire() },
        };
        self.cx.send(from, answer.of(request));
    }

    fn choose_payoff(
        &mut self,
        Claim { offer, response }: &Claim,
        offered: &[PayoffKind],
    ) -> Result<(PayoffKind, Rate), Refusal> {
        let (offer, response) = (&offer.body, &response.body);
        let possible =
            |kind: &PayoffKind| *kind == PayoffKind::Credit || response.currency == Currency::BAL;
        let offered: Vec<_> = offered.iter().copied().filter(possible).collect();
        if let Some(policy) = &self.policy.old_lender {
            return policy.quote(&offered, offer.rate);
        }
        // Tokens carry no risk. Credit does, and needs the owner's word.
        let both =
            OldLenderPolicy { payoffs: vec![PayoffKind::Tokens, PayoffKind::Credit], rate: None };
        let quote @ (PayoffKind::Credit, rate) = both.quote(&offered, offer.rate)? else {
            return Ok((PayoffKind::Tokens, offer.rate));
        };
        let (id, terms) = (Digest::of((response, rate)), credit_terms(response, rate));
        match self.questions.get(&id).and_then(|question| question.answer) {
            Some(take) => require(take, Refusal::OwnerRefused).map(|()| quote),
            None => {
                let (requestor, link) = (offer.requestor.clone(), response.link.clone());
                self.questions.insert(
                    id,
                    Question { id, requestor, link, terms, expiry: offer.expiry, answer: None },
                );
                Err(Refusal::NoAnswer)
            }
        }
    }

    /// Whether the borrower told `requestor` the truth. If it did not, keeps the evidence.
    fn check_claim(
        &mut self,
        requestor: &AccountId,
        request: RequestId,
        Claim { offer, response: signed }: &Claim,
    ) -> Result<(), Refusal> {
        let (response, id) = (&signed.body, signed.body.link.id());
        let related = offer.body.requestor == *requestor
            && offer.body.request() == request
            && response.request == request;
        require(
            related && response.link.lender == self.cx.me && self.cx.verify(signed),
            Refusal::BadDeal,
        )?;

        let link = self.store.links.get(&id).ok_or(Refusal::UnknownLink)?;
        let (opening, response_again) = (link.opening, || signed.clone());
        if response.commitment != opening.commitment() {
            if let Some(both) = link.co_signed() {
                self.accuse(Evidence::WrongState {
                    response: response_again(),
                    state: both.state(),
                    signature: both.borrower_signature,
                    opening,
                });
            }
            return Err(Refusal::StateDiffers);
        }
        if !response.matches(&opening.terms) {
            self.accuse(Evidence::FalseAmount { response: response_again(), opening });
            return Err(Refusal::StateDiffers);
        }
        let is_current = response.day.0.abs_diff(self.cx.today().max(opening.terms.as_of).0) <= 1;
        require(is_current, Refusal::StateDiffers)?;
        self.at_rest(&id).map(drop)
    }

    pub(crate) fn check_as_old_lender(
        &mut self,
        draft: &Draft,
        transfer: &Transfer,
        claim: &Claim,
    ) -> Result<(), Refusal> {
        let response = &claim.response.body;
        self.check_claim(&draft.scope.requestor, draft.scope.request, claim)?;
        let paid_in_full = match transfer.payoff {
            Payoff::Nothing => response.owed.is_zero(),
            Payoff::Tokens(amount) => {
                self.choose_payoff(claim, &[PayoffKind::Tokens]).map(|_| amount == response.owed)?
            }
            Payoff::Credit(_) => {
                let (_, rate) = self.choose_payoff(claim, &[PayoffKind::Credit])?;
                draft.opening.map(|opening| opening.terms) == Some(credit_terms(response, rate))
            }
        };
        require(paid_in_full && transfer.old_link() == response.link, Refusal::BadDeal)
    }
}
