//! The lender: quotes within its budget, and signs only a loan that pays the landmark.

use crate::{
    context::Context,
    crypto::SealingKey,
    links::{Book, Hold},
    policy::LenderPolicy,
    quota::Quota,
    refusal::{Refusal, require},
    wire::{Draft, FromLender, LenderKey, LoanQuote, OutReq, Sealed, Step, ToLender},
};
use ballast_primitives::{
    AccountId, Amount, Currency, Deal, Digest, Fee, Loan, RequestId, Scope, Signed,
};
use std::collections::BTreeMap;

/// The most loans that are signed and not settled: in all, through one landmark, to one requestor.
const MAX_SIGNED: usize = 4096;
const MAX_PER_LANDMARK: usize = 256;
const MAX_PER_REQUESTOR: usize = 8;

/// Who introduces whom, for which request.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Meeting {
    pub request: RequestId,
    pub requestor: AccountId,
    pub landmark: AccountId,
}

/// A lender's state, for one meeting. Once the loan is signed, the book holds it.
#[derive(PartialEq, Eq)]
enum State {
    /// It has made a key, and waits for an `OutReq` under that.
    Introduced,
    /// The requestor has signed that it asks through this landmark, and has its answer.
    Quoted(Scope),
}

struct Introduction {
    fee: Amount,
    key: SealingKey,
    state: State,
}

#[derive(Default)]
pub(crate) struct Lender {
    introductions: Quota<Meeting, Introduction, 1024, 256>,
    /// The landmark behind each signed loan. A loan with no fee does not name it.
    landmarks: BTreeMap<Digest, AccountId>,
}

impl Lender {
    /// Answers what a landmark relays for a requestor.
    pub fn on_introduction(
        &mut self,
        cx: &mut Context,
        book: &Book,
        policy: Option<&LenderPolicy>,
        meeting: &Meeting,
        fee: Amount,
        body: ToLender,
    ) {
        let answer = match self.answer(cx, book, policy, meeting, fee, body) {
            Ok(answer) => answer,
            Err(reason) => FromLender::Refused(reason.for_wire()),
        };
        cx.send(&meeting.landmark, Step::Answer(answer).of(meeting.request));
    }

    fn answer(
        &mut self,
        cx: &mut Context,
        book: &Book,
        policy: Option<&LenderPolicy>,
        meeting: &Meeting,
        fee: Amount,
        body: ToLender,
    ) -> Result<FromLender, Refusal> {
        let policy = policy.ok_or(Refusal::NoPolicy)?;
        check_meeting(cx, book, policy, meeting)?;
        if self.introductions.get(meeting).is_none() {
            let key = SealingKey::new(cx.rng());
            let introduction = Introduction { fee, key, state: State::Introduced };
            let holder = book.holder(&meeting.landmark);
            self.introductions.insert(holder, meeting.clone(), introduction);
        }
        let introduction = self.introductions.get_mut(meeting).ok_or(Refusal::TooMany)?;
        let request = meeting.request;
        match body {
            ToLender::AskKey => {
                let key = introduction.key.public;
                let lender = cx.me().clone();
                Ok(FromLender::Key(cx.sign(LenderKey { request, lender, key })))
            }
            ToLender::OutReq(sealed) => {
                let asked = open_out_req(cx, &introduction.key, meeting, &sealed)?;
                introduction.state = State::Quoted(asked.scope);
                let most = lendable(cx, book, policy, &meeting.requestor, asked.currency);
                let quote: LoanQuote = most.map(|most| (most.min(asked.amount), policy.min_rate));
                let sealed = cx.seal(&asked.key, request, &quote).ok_or(Refusal::BadDeal)?;
                Ok(FromLender::Quote(sealed))
            }
        }
    }

    /// Whether to sign `loan`. If so, it counts against its landmark for as long as it is held.
    pub fn consent(
        &mut self,
        cx: &Context,
        book: &Book,
        policy: Option<&LenderPolicy>,
        draft: &Draft,
        loan: &Loan,
    ) -> Result<(), Refusal> {
        let meeting = self.meeting_for(&draft.scope, loan)?;
        let policy = policy.ok_or(Refusal::NoPolicy)?;
        check_meeting(cx, book, policy, &meeting)?;

        let terms = draft.opening.ok_or(Refusal::BadDeal)?.terms;
        let most = lendable(cx, book, policy, &meeting.requestor, terms.currency)?;
        require(terms.owed.is_zero() && !terms.limit.is_zero(), Refusal::BadDeal)?;
        require(terms.rate >= policy.min_rate, Refusal::BadDeal)?;
        // A date to come would keep interest from running. One that is past does no harm.
        require(terms.as_of <= *cx.deal_days().end(), Refusal::WrongDay)?;
        require(terms.limit <= most, Refusal::NoBudget)?;

        self.landmarks.retain(|deal, _| book.is_held(deal));
        require(self.has_room_for_loan(book, &meeting), Refusal::TooMany)?;
        self.landmarks.insert(draft.deal.digest(cx.genesis(), &draft.scope), meeting.landmark);
        Ok(())
    }

    /// The introduction that `loan` pays for.
    fn meeting_for(&self, scope: &Scope, loan: &Loan) -> Result<Meeting, Refusal> {
        let quoted = State::Quoted(scope.clone());
        let mut refusal = Refusal::UnknownRequest;
        for (meeting, known) in self.introductions.iter().filter(|(_, known)| known.state == quoted)
        {
            let fee = Fee { landmark: meeting.landmark.clone(), amount: known.fee };
            let due = (!fee.amount.is_zero()).then_some(fee);
            if loan.fee == due {
                return Ok(meeting.clone());
            }
            refusal = Refusal::BadDeal;
        }
        Err(refusal)
    }

    fn has_room_for_loan(&self, book: &Book, meeting: &Meeting) -> bool {
        let through_landmark = self.landmarks.values().filter(|by| **by == meeting.landmark);
        let to_requestor = || book.holds_for(&meeting.requestor).filter(is_loan);
        book.holds().filter(is_loan).count() < MAX_SIGNED
            && through_landmark.count() < MAX_PER_LANDMARK
            && to_requestor().count() < MAX_PER_REQUESTOR
            && to_requestor().all(|hold| hold.scope().request != meeting.request)
    }
}

fn is_loan(hold: &&Hold) -> bool {
    matches!(hold.deal(), Deal::Loan(_))
}

/// An introduction is the landmark's word for a stranger, so it counts only from somebody whom the
/// owner has picked. For a requestor that the policy names, any neighbour's will do.
fn check_meeting(
    cx: &Context,
    book: &Book,
    policy: &LenderPolicy,
    Meeting { requestor, landmark, .. }: &Meeting,
) -> Result<(), Refusal> {
    let partners = book.partners();
    let is_named = policy.who.as_ref().is_some_and(|who| who.contains(requestor));
    let is_trusted = partners.is_chosen(landmark) || is_named && partners.is_neighbour(landmark);
    require(is_trusted && landmark != requestor, Refusal::NotIntroduced)?;
    require(!cx.is_barred(landmark), Refusal::Barred)?;
    book.may_deal_with(cx, requestor)
}

/// What the requestor of `meeting` has signed that it wants.
fn open_out_req(
    cx: &mut Context,
    key: &SealingKey,
    meeting: &Meeting,
    sealed: &Sealed,
) -> Result<OutReq, Refusal> {
    let signed: Signed<OutReq> = cx.open(key, meeting.request, sealed).ok_or(Refusal::BadDeal)?;
    let scope = &signed.body.scope;
    let is_related = scope.request == meeting.request && scope.requestor == meeting.requestor;
    require(is_related && cx.verify(&signed), Refusal::BadDeal)?;
    Ok(signed.body)
}

/// The most that the policy lends `borrower`. A signed loan counts as made.
fn lendable(
    cx: &Context,
    book: &Book,
    policy: &LenderPolicy,
    borrower: &AccountId,
    currency: Currency,
) -> Result<Amount, Refusal> {
    let lent = book.exposure(cx.today(), currency, borrower, None);
    let room = policy.room(borrower, currency, lent.loans, lent.to_account)?;
    if !book.lapses().has_lapsed(borrower, cx.block()) {
        return Ok(room);
    }
    // Whoever has let a signed deal expire leaves half of what is free to others.
    let loans = book.holds_for(borrower).filter(is_loan).flat_map(Hold::opens);
    let held = Amount::checked_sum(loans.map(|loan| loan.opening.terms.limit));
    let free = policy.budget.saturating_sub(lent.loans).saturating_sub(held.unwrap_or(Amount::MAX));
    let room = room.min(Amount::capped(free.units() / 2));
    require(!room.is_zero(), Refusal::NoBudget)?;
    Ok(room)
}

#[cfg(test)]
mod tests;
