//! The requestor's side of a bailout: asks for lenders round by round, and takes the cheapest.

use crate::{
    Line, Refusal, SealingKey,
    context::Context,
    request::{Table, Wanted},
    wire::{FromLender, LoanQuote, OutReq, Step, ToLender},
};
use ballast_primitives::*;

/// However many rounds a landmark offers.
const MAX_ROUNDS: u8 = 16;

pub(crate) struct Bailout {
    pub landmark: AccountId,
    /// For each loan. None until the landmark has opened its temporary link.
    pub fee: Option<Amount>,
    key: SealingKey,
    round: u8,
    /// Whether the landmark named anybody in the last round.
    has_lenders: bool,
    /// Not taken up yet.
    quotes: Vec<(Rate, Amount, AccountId)>,
}

impl Bailout {
    /// Asks the landmark for its fee and a temporary link.
    pub fn begin(cx: &mut Context, table: &mut Table, landmark: AccountId, nonce: Nonce) -> Self {
        table.ask_for(cx, Wanted::Fee, &landmark, Step::AskFee { nonce });
        Self {
            landmark,
            fee: None,
            key: SealingKey::new(cx.rng()),
            round: 0,
            has_lenders: true,
            quotes: Vec::new(),
        }
    }

    /// What is still to borrow, if another loan fits the settlement and the cap on fees.
    fn missing(&self, table: &Table) -> Result<Amount, Option<Refusal>> {
        let loans = || table.lines().filter(|line| line.old_lender.is_none());
        let borrowed = loans().fold(Amount::ZERO, |sum, line| sum.saturating_add(line.terms.limit));
        let missing = table.ask.borrow.unwrap_or_default().saturating_sub(borrowed);
        let fee = self
            .fee
            .filter(|_| !missing.is_zero() && table.lines().count() < MAX_PARTS as usize)
            .ok_or(None)?;
        let fees = Amount::checked_sum(loans().map(|line| line.fee).chain([fee]));
        let affordable = fees.is_some_and(|fees| table.ask.max_fee.is_none_or(|most| fees <= most));
        if affordable { Ok(missing) } else { Err(Some(Refusal::FeeTooHigh)) }
    }

    /// Takes up quotes, or else asks for fresh lenders. False when it can do neither.
    pub fn next_round(&mut self, cx: &mut Context, table: &mut Table) -> bool {
        if let Err(reason) = self.missing(table) {
            reason.inspect(|reason| table.declined(&self.landmark, *reason));
            return false;
        }
        if self.quotes.is_empty() {
            let goes_on = std::mem::take(&mut self.has_lenders) && self.round < MAX_ROUNDS;
            if goes_on {
                table.ask_for(
                    cx,
                    Wanted::Lenders,
                    &self.landmark,
                    Step::Introduce { round: self.round, count: table.ask.lenders },
                );
            }
            return goes_on;
        }
        // The cheapest last, and of those the largest.
        self.quotes.sort_by_key(|(rate, limit, _)| (std::cmp::Reverse(*rate), *limit));
        while let Ok(missing) = self.missing(table)
            && let Some((rate, limit, lender)) = self.quotes.pop()
        {
            let terms = Terms {
                currency: table.ask.currency,
                limit: limit.min(missing),
                owed: Amount::ZERO,
                rate,
                as_of: cx.today(),
            };
            let (opening, amount) = (cx.opening(terms), self.fee.unwrap_or_default());
            let key =
                LinkKey { borrower: cx.me().clone(), lender: lender.clone(), nonce: cx.nonce() };
            let link = NewLink { nonce: key.nonce, commitment: opening.commitment() };
            let fee = (!amount.is_zero()).then(|| Fee { landmark: self.landmark.clone(), amount });
            table.draft(
                cx,
                key.id(),
                Deal::Loan(Loan { lender, link, fee }),
                Line::new(key, terms, None, amount),
                vec![(Some(opening), None)],
            );
        }
        true
    }

    pub fn on_answer(&mut self, cx: &mut Context, table: &mut Table, step: Step) {
        match step {
            Step::Fee(fee) if table.answered(Wanted::Fee, &self.landmark) => {
                self.fee = fee.inspect_err(|reason| table.declined(&self.landmark, *reason)).ok();
            }
            Step::Named { round, lenders }
                if round == self.round && table.answered(Wanted::Lenders, &self.landmark) =>
            {
                (self.round, self.has_lenders) = (round + 1, !lenders.is_empty());
                for lender in lenders {
                    if table.ask.exclude.contains(&lender) || lender == *cx.me() {
                        table.declined(&lender, Refusal::Excluded);
                    } else if cx.is_barred(&lender) {
                        table.declined(&lender, Refusal::Barred);
                    } else {
                        table.ask_for(
                            cx,
                            Wanted::Key(lender.clone()),
                            &self.landmark,
                            Step::For { lender, body: ToLender::AskKey },
                        );
                    }
                }
            }
            Step::From { lender, body } => {
                _ = self
                    .on_lender(cx, table, &lender, body)
                    .inspect_err(|reason| table.declined(&lender, *reason))
            }
            _ => {}
        }
    }

    fn on_lender(
        &mut self,
        cx: &mut Context,
        table: &mut Table,
        lender: &AccountId,
        body: FromLender,
    ) -> Result<(), Refusal> {
        let (request, key, quote) =
            (table.scope.request, Wanted::Key(lender.clone()), Wanted::Quote(lender.clone()));
        match body {
            // Signed by the lender, so that the landmark cannot slip in a key of its own.
            FromLender::Key(signed) if table.answered(key.clone(), &self.landmark) => {
                let genuine = signed.body.request == request
                    && signed.body.lender == *lender
                    && cx.verify(&signed);
                let amount = self.missing(table).unwrap_or_default();
                let out_req = cx.sign(OutReq {
                    scope: table.scope.clone(),
                    currency: table.ask.currency,
                    amount,
                    key: self.key.public,
                });
                let sealed = genuine
                    .then(|| cx.seal(&signed.body.key, request, &out_req))
                    .flatten()
                    .ok_or(Refusal::BadDeal)?;
                table.ask_for(
                    cx,
                    quote,
                    &self.landmark,
                    Step::For { lender: lender.clone(), body: ToLender::OutReq(sealed) },
                );
            }
            FromLender::Quote(sealed) if table.answered(quote.clone(), &self.landmark) => {
                let (limit, rate) =
                    cx.open::<LoanQuote>(&self.key, request, &sealed).ok_or(Refusal::BadDeal)??;
                crate::refusal::require(!limit.is_zero(), Refusal::NoBudget)?;
                crate::refusal::require(table.ask.accepts(rate), Refusal::RateTooHigh)?;
                self.quotes.push((rate, limit, lender.clone()));
            }
            FromLender::Refused(reason)
                if table.answered(key, &self.landmark) || table.answered(quote, &self.landmark) =>
            {
                return Err(reason);
            }
            _ => {}
        }
        Ok(())
    }
}
