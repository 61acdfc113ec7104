//! The lender: quotes within its budget, and signs only a loan that pays the landmark.

use crate::{
    Origin, Peer, Refusal, SealingKey,
    recent::Recent,
    refusal::require,
    wire::{Draft, FromLender, LenderKey, LoanQuote, OutReq, Step, ToLender},
};
use ballast_primitives::*;

pub(crate) struct Introduction {
    fee: Fee,
    key: SealingKey,
}

/// By requestor and request.
pub(crate) type Introductions = Recent<(AccountId, RequestId), Introduction, 256>;

impl Peer {
    pub(crate) fn answer_introduction(
        &mut self,
        landmark: AccountId,
        request: RequestId,
        requestor: AccountId,
        amount: Amount,
        body: ToLender,
    ) {
        let fee = Fee { landmark: landmark.clone(), amount };
        let answer = self
            .answer_landmark((requestor, request), fee, body)
            .unwrap_or_else(FromLender::Refused);
        self.cx.send(&landmark, Step::Answer(answer).of(request));
    }

    fn answer_landmark(
        &mut self,
        id: (AccountId, RequestId),
        fee: Fee,
        body: ToLender,
    ) -> Result<FromLender, Refusal> {
        require(
            self.policy.lender.is_some() && self.overlays.trees.is_neighbour(&fee.landmark),
            Refusal::NoPolicy,
        )?;
        if self.introductions.get(&id).is_none() {
            self.introductions
                .insert(id.clone(), Introduction { fee, key: SealingKey::new(&mut self.cx.rng) });
        }
        let (key, (requestor, request)) =
            (&self.introductions.get(&id).ok_or(Refusal::TooMany)?.key, id);
        let ToLender::OutReq(sealed) = body else {
            return Ok(FromLender::Key(self.cx.sign(LenderKey {
                request,
                lender: self.cx.me.clone(),
                key: key.public,
            })));
        };
        let signed: Signed<OutReq> = self.cx.open(key, request, &sealed).ok_or(Refusal::BadDeal)?;
        let OutReq { scope, currency, amount, key } = &signed.body;
        require(
            scope.request == request && scope.requestor == requestor && self.cx.verify(&signed),
            Refusal::BadDeal,
        )?;
        let quote: LoanQuote =
            self.lendable(&requestor, *currency).map(|(room, rate)| (room.min(*amount), rate));
        self.cx.seal(key, request, &quote).map(FromLender::Quote).ok_or(Refusal::BadDeal)
    }

    /// The most that the policy lends `borrower`, and at which rate. A signed loan counts as made.
    fn lendable(&self, borrower: &AccountId, currency: Currency) -> LoanQuote {
        let policy = self.policy.lender.as_ref().ok_or(Refusal::NoPolicy)?;
        let (mut in_loans, mut to_borrower) = (Amount::ZERO, Amount::ZERO);
        for link in self
            .commitments()
            .filter(|link| link.key.lender == self.cx.me && link.opening.terms.currency == currency)
        {
            let size = link.opening.terms.on(self.cx.today()).size();
            if link.origin == Origin::Loan {
                in_loans = in_loans.saturating_add(size);
            }
            if link.key.borrower == *borrower {
                to_borrower = to_borrower.saturating_add(size);
            }
        }
        Ok((policy.room(borrower, currency, in_loans, to_borrower)?, policy.min_rate))
    }

    pub(crate) fn check_as_lender(
        &self,
        Draft { scope, opening, .. }: &Draft,
        loan: &Loan,
    ) -> Result<(), Refusal> {
        let introduction = self
            .introductions
            .get(&(scope.requestor.clone(), scope.request))
            .ok_or(Refusal::UnknownRequest)?;
        let terms = opening.ok_or(Refusal::BadDeal)?.terms;
        let (room, rate) = self.lendable(&scope.requestor, terms.currency)?;
        let fee = Some(&introduction.fee).filter(|fee| !fee.amount.is_zero());
        let is_current = terms.as_of.0.abs_diff(self.cx.today().0) <= 1;
        require(
            loan.fee.as_ref() == fee && terms.owed.is_zero() && terms.rate >= rate && is_current,
            Refusal::BadDeal,
        )?;
        require(terms.limit <= room, Refusal::NoBudget)
    }
}
