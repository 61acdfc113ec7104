//! The lender: quotes within its budget, and signs only a loan that pays the landmark.

use crate::{
    Peer, Quota, Refusal, SealingKey,
    links::Hold,
    refusal::require,
    wire::{Draft, FromLender, LenderKey, LoanQuote, OutReq, Step, ToLender},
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
struct Meeting {
    request: RequestId,
    requestor: AccountId,
    landmark: AccountId,
}

struct Introduction {
    fee: Amount,
    key: SealingKey,
    /// What the requestor has signed that it asks through this landmark.
    asked: Option<Scope>,
}

#[derive(Default)]
pub(crate) struct Introductions {
    open: Quota<Meeting, Introduction, 1024, 256>,
    /// The landmark behind each signed loan. A loan with no fee does not name it.
    signed: BTreeMap<Digest, AccountId>,
}

fn is_loan(hold: &&Hold) -> bool {
    matches!(hold.deal(), Deal::Loan(_))
}

impl Peer {
    pub(crate) fn answer_introduction(
        &mut self,
        landmark: AccountId,
        request: RequestId,
        requestor: AccountId,
        fee: Amount,
        body: ToLender,
    ) {
        let meeting = Meeting { request, requestor, landmark: landmark.clone() };
        let answer = match self.answer_landmark(meeting, fee, body) {
            Ok(answer) => answer,
            Err(reason) => FromLender::Refused(reason.for_wire()),
        };
        self.cx.send(&landmark, Step::Answer(answer).of(request));
    }

    /// An introduction is the landmark's word for a stranger, so it counts only from somebody whom
    /// the owner has picked. For a requestor that the policy names, any neighbour's will do.
    fn check_meeting(&self, Meeting { requestor, landmark, .. }: &Meeting) -> Result<(), Refusal> {
        let policy = self.policy.lender.as_ref().ok_or(Refusal::NoPolicy)?;
        let is_named = policy.who.as_ref().is_some_and(|who| who.contains(requestor));
        let is_trusted = self.book.partners().is_chosen(landmark)
            || is_named && self.book.partners().is_neighbour(landmark);
        require(is_trusted && landmark != requestor, Refusal::NotIntroduced)?;
        require(!self.cx.is_barred(landmark), Refusal::Barred)?;
        self.book.may_deal_with(&self.cx, requestor)
    }

    fn answer_landmark(
        &mut self,
        meeting: Meeting,
        fee: Amount,
        body: ToLender,
    ) -> Result<FromLender, Refusal> {
        self.check_meeting(&meeting)?;
        let open = &mut self.introductions.open;
        if open.get(&meeting).is_none() {
            let key = SealingKey::new(self.cx.rng());
            let introduction = Introduction { fee, key, asked: None };
            open.insert(self.book.holder(&meeting.landmark), meeting.clone(), introduction);
        }
        let introduction = open.get_mut(&meeting).ok_or(Refusal::TooMany)?;
        let Meeting { request, requestor, .. } = meeting;
        let ToLender::OutReq(sealed) = body else {
            let key = introduction.key.public;
            let lender = self.cx.me().clone();
            return Ok(FromLender::Key(self.cx.sign(LenderKey { request, lender, key })));
        };
        let signed: Signed<OutReq> =
            self.cx.open(&introduction.key, request, &sealed).ok_or(Refusal::BadDeal)?;
        let OutReq { scope, currency, amount, key } = &signed.body;
        require(
            scope.request == request && scope.requestor == requestor && self.cx.verify(&signed),
            Refusal::BadDeal,
        )?;
        introduction.asked = Some(scope.clone());
        let quote: LoanQuote =
            self.lendable(&requestor, *currency).map(|(room, rate)| (room.min(*amount), rate));
        self.cx.seal(key, request, &quote).map(FromLender::Quote).ok_or(Refusal::BadDeal)
    }

    /// The most that the policy lends `borrower`, and at which rate. A signed loan counts as made.
    fn lendable(&self, borrower: &AccountId, currency: Currency) -> LoanQuote {
        let policy = self.policy.lender.as_ref().ok_or(Refusal::NoPolicy)?;
        let lent = self.book.exposure(self.cx.today(), currency, borrower, None);
        let mut room = policy.room(borrower, currency, lent.loans, lent.to_account)?;
        // Whoever has let a signed deal expire leaves half of what is free to others.
        if self.book.lapses().has_lapsed(borrower, self.cx.block()) {
            let loans = self.book.holds_for(borrower).filter(is_loan).flat_map(|hold| hold.opens());
            let held = Amount::checked_sum(loans.map(|loan| loan.opening.terms.limit));
            let free = policy.budget.saturating_sub(lent.loans);
            let share = free.saturating_sub(held.unwrap_or(Amount::MAX)).units() / 2;
            room = room.min(Amount::capped(share));
            require(!room.is_zero(), Refusal::NoBudget)?;
        }
        Ok((room, policy.min_rate))
    }

    /// The introduction that `loan` pays for.
    fn meeting_for(&self, scope: &Scope, loan: &Loan) -> Result<Meeting, Refusal> {
        let asked = |(_, known): &(_, &Introduction)| known.asked.as_ref() == Some(scope);
        let mut meetings = self.introductions.open.iter().filter(asked).peekable();
        require(meetings.peek().is_some(), Refusal::UnknownRequest)?;
        let is_paid = |(meeting, known): &(&Meeting, &Introduction)| {
            let fee = Fee { landmark: meeting.landmark.clone(), amount: known.fee };
            loan.fee == Some(fee).filter(|fee| !fee.amount.is_zero())
        };
        meetings.find(is_paid).map(|(meeting, _)| meeting.clone()).ok_or(Refusal::BadDeal)
    }

    fn has_room_for_loan(&mut self, meeting: &Meeting) -> Result<(), Refusal> {
        self.introductions.signed.retain(|deal, _| self.book.is_held(deal));
        let through_landmark =
            self.introductions.signed.values().filter(|landmark| **landmark == meeting.landmark);
        let to_requestor = || self.book.holds_for(&meeting.requestor).filter(is_loan);
        require(
            self.book.holds().filter(is_loan).count() < MAX_SIGNED
                && through_landmark.count() < MAX_PER_LANDMARK
                && to_requestor().count() < MAX_PER_REQUESTOR
                && to_requestor().all(|hold| hold.scope().request != meeting.request),
            Refusal::TooMany,
        )
    }

    /// `digest` is the deal's, which the peer signs if this succeeds.
    pub(crate) fn check_as_lender(
        &mut self,
        Draft { scope, opening, .. }: &Draft,
        loan: &Loan,
        digest: Digest,
    ) -> Result<(), Refusal> {
        let meeting = self.meeting_for(scope, loan)?;
        self.check_meeting(&meeting)?;
        let terms = opening.ok_or(Refusal::BadDeal)?.terms;
        let (room, rate) = self.lendable(&scope.requestor, terms.currency)?;
        require(
            terms.owed.is_zero() && !terms.limit.is_zero() && terms.rate >= rate,
            Refusal::BadDeal,
        )?;
        // A date to come would keep interest from running. One that is past does no harm.
        require(terms.as_of <= *self.cx.deal_days().end(), Refusal::WrongDay)?;
        require(terms.limit <= room, Refusal::NoBudget)?;
        self.has_room_for_loan(&meeting)?;
        self.introductions.signed.insert(digest, meeting.landmark);
        Ok(())
    }
}
