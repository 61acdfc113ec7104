//! The requestor's side of a bailout: asks for lenders round by round, and takes the cheapest.

use super::{
    negotiation::{Negotiation, Shown, Wanted},
    record::Line,
};
use crate::{
    context::Context,
    crypto::SealingKey,
    refusal::{Refusal, require},
    routing::Overlays,
    wire::{FromLender, LenderKey, LoanQuote, OutReq, Sealed, Step, ToLender},
};
use ballast_primitives::{
    AccountId, Amount, Deal, Fee, LinkKey, Loan, MAX_PARTS, NewLink, Rate, RequestId, Signed, Terms,
};
use std::{cmp::Reverse, ops::ControlFlow};

/// However many rounds a landmark offers.
const MAX_ROUNDS: u8 = 16;

/// How the requestor stands with its landmark.
#[derive(Clone, Copy)]
enum Tie {
    /// It has not answered, or has said no.
    None,
    /// It has opened a temporary link, and takes this much for each loan.
    Linked { fee: Amount },
}

/// Whether another loan is to be had.
enum Need {
    /// Up to this limit, for this fee.
    Loan { missing: Amount, fee: Amount },
    /// Its fee would pass the owner's cap.
    TooDear,
    /// All is borrowed, the settlement is full, or there is no landmark.
    Nothing,
}

struct Quote {
    lender: AccountId,
    limit: Amount,
    rate: Rate,
}

pub(super) struct Loans {
    landmark: AccountId,
    tie: Tie,
    key: SealingKey,
    round: u8,
    /// Until the landmark leaves a round unanswered, or names nobody in it.
    may_name_more: bool,
    /// Not taken up yet.
    quotes: Vec<Quote>,
}

impl Loans {
    /// Asks the landmark for its fee and a temporary link.
    pub fn begin(cx: &mut Context, negotiation: &mut Negotiation, landmark: AccountId) -> Self {
        let nonce = negotiation.nonce();
        negotiation.ask_for(cx, Wanted::Fee, &landmark, Step::AskFee { nonce });
        Self {
            landmark,
            tie: Tie::None,
            key: SealingKey::new(cx.rng()),
            round: 0,
            may_name_more: true,
            quotes: Vec::new(),
        }
    }

    pub fn landmark(&self) -> &AccountId {
        &self.landmark
    }

    pub fn leave(self, cx: &mut Context, overlays: &mut Overlays, request: RequestId) {
        cx.send(&self.landmark, Step::Leave.of(request));
        if let Tie::Linked { .. } = self.tie {
            overlays.remove_link(cx, &self.landmark);
        }
    }

    fn need(&self, negotiation: &Negotiation) -> Need {
        let Tie::Linked { fee } = self.tie else { return Need::Nothing };
        let ask = negotiation.ask();
        let loans = || negotiation.lines().filter(|line| line.is_loan());
        let limits = loans().map(|line| line.terms.limit);
        let borrowed = limits.fold(Amount::ZERO, Amount::saturating_add);
        let missing = ask.borrow.unwrap_or_default().saturating_sub(borrowed);
        if missing.is_zero() || negotiation.lines().count() >= MAX_PARTS as usize {
            return Need::Nothing;
        }
        match Amount::checked_sum(loans().map(|line| line.fee).chain([fee])) {
            Some(fees) if ask.max_fee.is_none_or(|most| fees <= most) => {
                Need::Loan { missing, fee }
            }
            _ => Need::TooDear,
        }
    }

    /// Takes up quotes, or else asks for fresh lenders. Breaks when it can do neither.
    pub fn next_round(
        &mut self,
        cx: &mut Context,
        negotiation: &mut Negotiation,
    ) -> ControlFlow<()> {
        match self.need(negotiation) {
            Need::Nothing => return ControlFlow::Break(()),
            Need::TooDear => {
                negotiation.leave_out(&self.landmark, Refusal::FeeTooHigh);
                return ControlFlow::Break(());
            }
            Need::Loan { .. } if !self.quotes.is_empty() => self.take_up_quotes(cx, negotiation),
            Need::Loan { .. } if self.may_name_more && self.round < MAX_ROUNDS => {
                self.may_name_more = false;
                let step = Step::Introduce { round: self.round, count: negotiation.ask().lenders };
                negotiation.ask_for(cx, Wanted::Lenders, &self.landmark, step);
            }
            Need::Loan { .. } => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    /// The cheapest first, and of those the largest.
    fn take_up_quotes(&mut self, cx: &mut Context, negotiation: &mut Negotiation) {
        self.quotes.sort_by_key(|quote| (Reverse(quote.rate), quote.limit));
        while let Need::Loan { missing, fee } = self.need(negotiation)
            && let Some(quote) = self.quotes.pop()
        {
            let limit = quote.limit.min(missing);
            self.draft(cx, negotiation, Quote { limit, ..quote }, fee);
        }
    }

    fn draft(&self, cx: &mut Context, negotiation: &mut Negotiation, quote: Quote, fee: Amount) {
        let Quote { lender, limit, rate } = quote;
        let currency = negotiation.ask().currency;
        let terms = Terms { currency, limit, owed: Amount::ZERO, rate, as_of: cx.today() };
        let opening = cx.opening(terms);
        let link = NewLink { nonce: cx.nonce(), commitment: opening.commitment() };
        let key = LinkKey { borrower: cx.me().clone(), lender: lender.clone(), nonce: link.nonce };
        let line = Line::loan(key, terms, fee);
        let fee = (!fee.is_zero()).then(|| Fee { landmark: self.landmark.clone(), amount: fee });
        let shown = Shown { opening: Some(opening), claim: None };
        negotiation.draft(cx, line.link, Deal::Loan(Loan { lender, link, fee }), line, vec![shown]);
    }

    /// `step` is from the landmark.
    pub fn on_answer(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        negotiation: &mut Negotiation,
        step: Step,
    ) {
        match step {
            Step::Fee(fee) => self.on_fee(cx, overlays, negotiation, fee),
            Step::Named { round, lenders } => self.on_named(cx, negotiation, round, &lenders),
            Step::From { lender, body } => {
                if let Err(reason) = self.on_lender(cx, negotiation, &lender, body) {
                    negotiation.leave_out(&lender, reason);
                }
            }
            _ => {}
        }
    }

    fn on_fee(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        negotiation: &mut Negotiation,
        fee: Result<Amount, Refusal>,
    ) {
        if !negotiation.take_question(Wanted::Fee, &self.landmark) {
            return;
        }
        match fee {
            Ok(fee) => {
                self.tie = Tie::Linked { fee };
                overlays.add_link(cx, &self.landmark);
                overlays.join(cx, &self.landmark);
            }
            Err(reason) => negotiation.leave_out(&self.landmark, reason),
        }
    }

    fn on_named(
        &mut self,
        cx: &mut Context,
        negotiation: &mut Negotiation,
        round: u8,
        lenders: &[AccountId],
    ) {
        if round != self.round || !negotiation.take_question(Wanted::Lenders, &self.landmark) {
            return;
        }
        self.round += 1;
        self.may_name_more = !lenders.is_empty();
        for lender in lenders {
            if negotiation.ask().exclude.contains(lender) || lender == cx.me() {
                negotiation.leave_out(lender, Refusal::Excluded);
            } else if cx.is_barred(lender) {
                negotiation.leave_out(lender, Refusal::Barred);
            } else {
                let step = Step::For { lender: lender.clone(), body: ToLender::AskKey };
                negotiation.ask_for(cx, Wanted::Key(lender.clone()), &self.landmark, step);
            }
        }
    }

    /// An error says why `lender` is left out.
    fn on_lender(
        &mut self,
        cx: &mut Context,
        negotiation: &mut Negotiation,
        lender: &AccountId,
        body: FromLender,
    ) -> Result<(), Refusal> {
        let key = Wanted::Key(lender.clone());
        let quote = Wanted::Quote(lender.clone());
        let mut take = |wanted| negotiation.take_question(wanted, &self.landmark);
        let was_asked = match body {
            FromLender::Key(_) => take(key),
            FromLender::Quote(_) => take(quote),
            FromLender::Refused(_) => take(key) || take(quote),
        };
        if !was_asked {
            return Ok(());
        }
        match body {
            FromLender::Key(signed) => self.send_out_req(cx, negotiation, lender, &signed),
            FromLender::Quote(sealed) => self.keep_quote(cx, negotiation, lender, &sealed),
            FromLender::Refused(reason) => Err(reason),
        }
    }

    /// The key is signed by the lender, so that the landmark cannot slip in one of its own.
    fn send_out_req(
        &self,
        cx: &mut Context,
        negotiation: &mut Negotiation,
        lender: &AccountId,
        signed: &Signed<LenderKey>,
    ) -> Result<(), Refusal> {
        let scope = negotiation.scope().clone();
        let request = scope.request;
        let is_related = signed.body.request == request && signed.body.lender == *lender;
        require(is_related && cx.verify(signed), Refusal::BadDeal)?;

        let amount = match self.need(negotiation) {
            Need::Loan { missing, .. } => missing,
            Need::TooDear | Need::Nothing => Amount::ZERO,
        };
        let currency = negotiation.ask().currency;
        let out_req = cx.sign(OutReq { scope, currency, amount, key: self.key.public });
        let sealed = cx.seal(&signed.body.key, request, &out_req).ok_or(Refusal::BadDeal)?;
        let step = Step::For { lender: lender.clone(), body: ToLender::OutReq(sealed) };
        negotiation.ask_for(cx, Wanted::Quote(lender.clone()), &self.landmark, step);
        Ok(())
    }

    fn keep_quote(
        &mut self,
        cx: &mut Context,
        negotiation: &Negotiation,
        lender: &AccountId,
        sealed: &Sealed,
    ) -> Result<(), Refusal> {
        let request = negotiation.scope().request;
        let quote: LoanQuote = cx.open(&self.key, request, sealed).ok_or(Refusal::BadDeal)?;
        let (limit, rate) = quote?;
        require(!limit.is_zero(), Refusal::NoBudget)?;
        require(negotiation.ask().accepts(rate), Refusal::RateTooHigh)?;
        self.quotes.push(Quote { lender: lender.clone(), limit, rate });
        Ok(())
    }
}
