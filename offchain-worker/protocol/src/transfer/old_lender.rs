//! The old lender: checks the borrower's claim against its own books, and names its payoff.

use super::Grounds;
use crate::{
    context::Context,
    links::Book,
    policy::{PayoffAsk, PayoffKind, PayoffQuote, PayoffRate},
    quota::Quota,
    refusal::{Refusal, require},
    wire::{Claim, Draft, OfferMessage, Step},
};
use ballast_primitives::{
    AccountId, BlockNumber, Digest, Evidence, LinkKey, Offer, Payoff, Rate, RequestId, Response,
    Terms, Transfer,
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Asks an owner whose policy does not cover it: shall `requestor` owe this debt, in place of the
/// borrower of `link`?
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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

/// An old lender's state, for a claim that is true.
enum State {
    /// It has asked the borrower which offer that responded to.
    AsksBorrower,
    /// It has put a [`Question`] to its owner.
    AsksOwner,
    Takes(PayoffKind, Rate),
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

#[derive(Default)]
pub(crate) struct OldLender {
    questions: Quota<Digest, Question, 256, 64>,
    /// Only the owner adds to these, and they go when their offers expire.
    answered: BTreeMap<Digest, Question>,
    /// By request and borrower.
    witnesses: Quota<(RequestId, AccountId), Witness, 4096, 64>,
}

impl OldLender {
    /// `requestor` asks how it may pay off the debt in `claim`. While the old lender waits for
    /// somebody it says nothing, and the requestor asks again.
    pub fn quote(
        &mut self,
        cx: &mut Context,
        grounds: Grounds,
        requestor: &AccountId,
        request: RequestId,
        claim: &Claim,
        offered: &[PayoffKind],
    ) {
        let link = claim.response.body.link.id();
        let state = match check_claim(cx, grounds, requestor, request, claim) {
            Ok(()) => self.decide(cx, grounds, claim, offered),
            Err(reason) => Err(reason),
        };
        let answer = match state {
            Ok(State::Takes(kind, rate)) => Some(Step::Payoff { link, kind, rate }),
            Ok(State::AsksBorrower | State::AsksOwner) => None,
            Err(reason) => Step::refusal(link, reason),
        };
        if let Some(answer) = answer {
            cx.send(requestor, answer.of(request));
        }
    }

    /// `borrower` has shown an offer, which this peer may have asked it for.
    pub fn hear_witness(
        &mut self,
        cx: &mut Context,
        grounds: Grounds,
        borrower: &AccountId,
        offer: &Offer,
    ) {
        if self.witnesses.is_empty() {
            return;
        }
        let request = offer.request();
        let witness = self.witnesses.get_mut(&(request, borrower.clone()));
        let Some(witness @ Witness::Asked(..)) = witness else { return };
        let asked = std::mem::replace(witness, Witness::Saw(Digest::of(offer)));
        if let Witness::Asked(claim, offered) = asked {
            self.quote(cx, grounds, &offer.requestor, request, &claim, &offered);
        }
    }

    /// The questions that wait for the owner's word after `block`.
    pub fn questions(&self, block: BlockNumber) -> impl Iterator<Item = &Question> {
        self.questions.values().filter(move |question| question.expiry > block)
    }

    /// The owner's word on a question, which it can change until the deal is signed.
    pub fn answer(
        &mut self,
        cx: &Context,
        book: &Book,
        id: Digest,
        take: bool,
    ) -> Result<(), Refusal> {
        let question = self.answered.get(&id).or(self.questions.get(&id));
        let question = question.ok_or(Refusal::UnknownRequest)?;
        let link = book.link(question.link.id()).ok_or(Refusal::UnknownLink)?;
        let is_signed = question.answer == Some(true) && link.frozen_by.is_some();
        require(take || !is_signed, Refusal::Frozen)?;

        let question = Question { answer: Some(take), ..question.clone() };
        self.questions.remove(&id);
        self.answered.retain(|_, question| question.expiry > cx.block());
        self.answered.insert(id, question);
        Ok(())
    }

    /// Whether to sign `transfer`: it must pay off the whole debt, in a way that this peer takes.
    pub fn consent(
        &mut self,
        cx: &mut Context,
        grounds: Grounds,
        draft: &Draft,
        transfer: &Transfer,
        claim: &Claim,
    ) -> Result<(), Refusal> {
        let response = &claim.response.body;
        check_claim(cx, grounds, &draft.scope.requestor, draft.scope.request, claim)?;
        let is_paid_in_full = match transfer.payoff {
            Payoff::Nothing => response.owed.is_zero(),
            Payoff::Tokens(amount) => {
                self.rate_for(cx, grounds, claim, PayoffKind::Tokens)?;
                amount == response.owed
            }
            Payoff::Credit(_) => {
                let rate = self.rate_for(cx, grounds, claim, PayoffKind::Credit)?;
                draft.opening.is_some_and(|shown| shown.terms == credit_terms(response, rate))
            }
        };
        require(is_paid_in_full, Refusal::BadDeal)?;
        require(draft.scope == claim.offer.body.scope(), Refusal::BadDeal)?;
        require(transfer.old_link() == response.link, Refusal::BadDeal)
    }

    fn rate_for(
        &mut self,
        cx: &mut Context,
        grounds: Grounds,
        claim: &Claim,
        kind: PayoffKind,
    ) -> Result<Rate, Refusal> {
        match self.decide(cx, grounds, claim, &[kind])? {
            State::Takes(_, rate) => Ok(rate),
            State::AsksBorrower | State::AsksOwner => Err(Refusal::NoAnswer),
        }
    }

    /// Picks one of the `offered` payoffs, and asks whoever has a say in it.
    fn decide(
        &mut self,
        cx: &mut Context,
        Grounds { book, policy, .. }: Grounds,
        claim: &Claim,
        offered: &[PayoffKind],
    ) -> Result<State, Refusal> {
        let offer = &claim.offer.body;
        let response = &claim.response.body;
        let replaced = Some(response.link.id());
        let lent = book.exposure(cx.today(), response.currency, &offer.requestor, replaced);
        let quote = policy.quote_payoff(&PayoffAsk {
            requestor: &offer.requestor,
            currency: response.currency,
            owed: response.owed,
            offered,
            in_payoffs: lent.payoffs,
            to_requestor: lent.to_account,
        })?;
        let (PayoffQuote::Credit(rate) | PayoffQuote::AskOwner(rate)) = quote else {
            return Ok(State::Takes(PayoffKind::Tokens, offer.rate));
        };
        if rate == PayoffRate::Offer {
            let Some(seen) = self.offer_seen_by_borrower(response) else {
                self.ask_borrower(cx, book, claim, offered);
                return Ok(State::AsksBorrower);
            };
            require(seen == Digest::of(offer), Refusal::BadDeal)?;
        }
        let rate = rate.under(offer.rate);
        match quote {
            PayoffQuote::AskOwner(_) => self.ask_owner(book, claim, rate),
            _ => Ok(State::Takes(PayoffKind::Credit, rate)),
        }
    }

    fn offer_seen_by_borrower(&self, response: &Response) -> Option<Digest> {
        match self.witnesses.get(&(response.request, response.link.borrower.clone()))? {
            Witness::Saw(offer) => Some(*offer),
            Witness::Asked(..) => None,
        }
    }

    fn ask_borrower(
        &mut self,
        cx: &mut Context,
        book: &Book,
        claim: &Claim,
        offered: &[PayoffKind],
    ) {
        let Response { request, link, .. } = &claim.response.body;
        let asked = Witness::Asked(Box::new(claim.clone()), offered.to_vec());
        let holder = book.holder(&link.borrower);
        self.witnesses.insert(holder, (*request, link.borrower.clone()), asked);
        cx.send(&link.borrower, OfferMessage::<Offer>::Want(*request));
    }

    fn ask_owner(&mut self, book: &Book, claim: &Claim, rate: Rate) -> Result<State, Refusal> {
        let offer = &claim.offer.body;
        let response = &claim.response.body;
        let id = Digest::of((response, rate, offer.expiry));
        if let Some(question) = self.answered.get(&id) {
            require(question.answer == Some(true), Refusal::OwnerRefused)?;
            return Ok(State::Takes(PayoffKind::Credit, rate));
        }
        let question = Question {
            id,
            requestor: offer.requestor.clone(),
            link: response.link.clone(),
            terms: credit_terms(response, rate),
            expiry: offer.expiry,
            answer: None,
        };
        self.questions.insert(book.holder(&offer.requestor), id, question);
        Ok(State::AsksOwner)
    }
}

/// The link on which a requestor owes an old lender exactly the debt of `response`.
pub(crate) fn credit_terms(response: &Response, rate: Rate) -> Terms {
    Terms { limit: response.owed, ..response.terms_at(rate) }
}

/// Whether the borrower told `requestor` the truth. If it did not, puts forward the evidence.
fn check_claim(
    cx: &mut Context,
    Grounds { book, board, .. }: Grounds,
    requestor: &AccountId,
    request: RequestId,
    Claim { offer, response: signed }: &Claim,
) -> Result<(), Refusal> {
    let response = &signed.body;
    book.may_deal_with(cx, requestor)?;
    let is_related = offer.body.requestor == *requestor
        && offer.body.request() == request
        && response.request == request
        && response.currency == offer.body.currency
        && response.link.lender == *cx.me();
    require(is_related && cx.verify(signed), Refusal::BadDeal)?;
    require(board.offers.is_genuine(cx, offer), Refusal::BadDeal)?;
    require(cx.is_sure(), Refusal::Unsure)?;

    let id = response.link.id();
    let link = book.link(id).ok_or(Refusal::UnknownLink)?;
    let opening = link.opening;
    if response.commitment != opening.commitment() {
        if let Some(both) = link.co_signed() {
            cx.accuse(Evidence::WrongState {
                response: signed.clone(),
                state: both.state(),
                signature: both.borrower_signature,
                opening,
            });
        }
        return Err(Refusal::StateDiffers);
    }
    if !response.matches(&opening.terms) {
        cx.accuse(Evidence::FalseAmount { response: signed.clone(), opening });
        return Err(Refusal::StateDiffers);
    }
    // An earlier day would leave out interest.
    let days = cx.deal_days();
    let days = *days.start()..=opening.terms.as_of.max(*days.end());
    require(days.contains(&response.day), Refusal::WrongDay)?;
    book.at_rest(cx, id)?;
    Ok(())
}

#[cfg(test)]
mod tests;
