//! The old lender: checks the borrower's claim against its own books, and names its payoff.

use crate::{
    PayoffAsk, PayoffKind, PayoffQuote, PayoffRate, Peer, Quota, Refusal,
    refusal::require,
    wire::{Claim, Draft, OfferMessage, Step},
};
use ballast_primitives::{
    AccountId, BlockNumber, Digest, Evidence, LinkKey, Offer, Payoff, Rate, RequestId, Response,
    Terms, Transfer,
};
use serde::Serialize;
use std::collections::BTreeMap;

/// Asks an owner whose policy does not cover it: shall `requestor` owe this debt, in place of the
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

/// Which offer a borrower responded to.
///
/// A response names its request and not the offer's rate, and a requestor can sign two offers under
/// one id. So where the offer's rate is that of the payoff, the old lender asks the borrower.
enum Witness {
    /// With the requestor's question, to answer it at once when the borrower has spoken.
    Asked(Box<Claim>, Vec<PayoffKind>),
    Saw(Digest),
}

/// An old lender's negotiations.
#[derive(Default)]
pub(crate) struct Payoffs {
    questions: Quota<Digest, Question, 256, 64>,
    /// Only the owner adds to these, and they go when their offers expire.
    answered: BTreeMap<Digest, Question>,
    /// By request and borrower.
    witnesses: Quota<(RequestId, AccountId), Witness, 4096, 64>,
}

/// The link on which a requestor owes an old lender exactly the debt of `response`.
pub(super) fn credit_terms(response: &Response, rate: Rate) -> Terms {
    Terms { limit: response.owed, ..response.terms_at(rate) }
}

impl Peer {
    /// Those that wait for the owner's word.
    pub fn questions(&self) -> impl Iterator<Item = &Question> {
        self.payoffs.questions.values().filter(|question| question.expiry > self.cx.block())
    }

    pub(crate) fn answer_payoff(&mut self, id: Digest, take: bool) -> Result<(), Refusal> {
        let Payoffs { questions, answered, .. } = &mut self.payoffs;
        let question = answered.get(&id).or(questions.get(&id)).ok_or(Refusal::UnknownRequest)?;
        let link = self.book.link(question.link.id()).ok_or(Refusal::UnknownLink)?;
        // A yes that has led to a signature cannot be taken back.
        let is_signed = question.answer == Some(true) && link.frozen_by.is_some();
        require(take || !is_signed, Refusal::Frozen)?;
        let question = Question { answer: Some(take), ..question.clone() };
        questions.remove(&id);
        answered.retain(|_, question| question.expiry > self.cx.block());
        answered.insert(id, question);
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
        claim: &Claim,
        offered: &[PayoffKind],
    ) -> Result<(PayoffKind, Rate), Refusal> {
        let offer = &claim.offer.body;
        let response = &claim.response.body;
        let lent = self.book.exposure(
            self.cx.today(),
            response.currency,
            &offer.requestor,
            Some(response.link.id()),
        );
        let quote = self.policy.quote_payoff(&PayoffAsk {
            requestor: &offer.requestor,
            currency: response.currency,
            owed: response.owed,
            offered,
            in_payoffs: lent.payoffs,
            to_requestor: lent.to_account,
        })?;
        let (PayoffQuote::Credit(rate) | PayoffQuote::AskOwner(rate)) = quote else {
            return Ok((PayoffKind::Tokens, offer.rate));
        };
        if rate == PayoffRate::Offer {
            self.check_with_borrower(claim, offered)?;
        }
        let rate = rate.under(offer.rate);
        if matches!(quote, PayoffQuote::AskOwner(_)) {
            self.ask_owner(claim, rate)?;
        }
        Ok((PayoffKind::Credit, rate))
    }

    fn ask_owner(&mut self, claim: &Claim, rate: Rate) -> Result<(), Refusal> {
        let offer = &claim.offer.body;
        let response = &claim.response.body;
        let id = Digest::of((response, rate, offer.expiry));
        if let Some(question) = self.payoffs.answered.get(&id) {
            return require(question.answer == Some(true), Refusal::OwnerRefused);
        }
        let question = Question {
            id,
            requestor: offer.requestor.clone(),
            link: response.link.clone(),
            terms: credit_terms(response, rate),
            expiry: offer.expiry,
            answer: None,
        };
        self.payoffs.questions.insert(self.book.holder(&offer.requestor), id, question);
        Err(Refusal::NoAnswer)
    }

    /// Whether the offer in `claim` is the one that the borrower responded to.
    fn check_with_borrower(
        &mut self,
        claim: &Claim,
        offered: &[PayoffKind],
    ) -> Result<(), Refusal> {
        let Response { request, link, .. } = &claim.response.body;
        let key = (*request, link.borrower.clone());
        if let Some(Witness::Saw(offer)) = self.payoffs.witnesses.get(&key) {
            return require(*offer == Digest::of(&claim.offer.body), Refusal::BadDeal);
        }
        let asked = Witness::Asked(Box::new(claim.clone()), offered.to_vec());
        self.payoffs.witnesses.insert(self.book.holder(&link.borrower), key, asked);
        self.cx.send(&link.borrower, OfferMessage::Want(*request));
        Err(Refusal::NoAnswer)
    }

    /// `borrower` has shown an offer, which this peer may have asked it for.
    pub(crate) fn hear_witness(&mut self, borrower: &AccountId, offer: &Offer) {
        let request = offer.request();
        let witness = self.payoffs.witnesses.get_mut(&(request, borrower.clone()));
        let Some(witness @ Witness::Asked(..)) = witness else { return };
        let asked = std::mem::replace(witness, Witness::Saw(Digest::of(offer)));
        if let Witness::Asked(claim, offered) = asked {
            self.quote_payoff(&offer.requestor, request, &claim, &offered);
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
            && response.request == request
            && response.currency == offer.body.currency;
        self.book.may_deal_with(&self.cx, requestor)?;
        require(
            related && response.link.lender == *self.cx.me() && self.cx.verify(signed),
            Refusal::BadDeal,
        )?;
        require(self.offers.is_genuine(&mut self.cx, offer), Refusal::BadDeal)?;
        require(self.cx.is_sure(), Refusal::Unsure)?;

        let link = self.book.link(id).ok_or(Refusal::UnknownLink)?;
        let (opening, response_again) = (link.opening, || signed.clone());
        if response.commitment != opening.commitment() {
            if let Some(both) = link.co_signed() {
                self.cx.accuse(Evidence::WrongState {
                    response: response_again(),
                    state: both.state(),
                    signature: both.borrower_signature,
                    opening,
                });
            }
            return Err(Refusal::StateDiffers);
        }
        if !response.matches(&opening.terms) {
            self.cx.accuse(Evidence::FalseAmount { response: response_again(), opening });
            return Err(Refusal::StateDiffers);
        }
        // An earlier day would leave out interest.
        let days = self.cx.deal_days();
        let days = *days.start()..=opening.terms.as_of.max(*days.end());
        require(days.contains(&response.day), Refusal::WrongDay)?;
        self.book.at_rest(&self.cx, id).map(drop)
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
        require(draft.scope == claim.offer.body.scope(), Refusal::BadDeal)?;
        require(paid_in_full && transfer.old_link() == response.link, Refusal::BadDeal)
    }
}
