//! Each signature on a deal: is it covered, and does it leave the signer's position as it was?

use super::{
    Checker, Dossier, Finding, Moment, Rule,
    ledger::{Nature, Promise},
};
use crate::hostile::parties::Party;
use ballast_primitives::{
    AccountId, Amount, ChainView, Deal, Digest, LinkId, LinkKey, Loan, Opening, Payoff, Rate,
    RequestId, Scope, Terms, Transfer,
};
use ballast_protocol::{
    Paid, PayoffKind, PayoffRate, Peer,
    wire::{Draft, Step},
};

/// One claim of a lender, and the most that it can lose on that.
struct Risk {
    borrower: AccountId,
    nature: Nature,
    amount: Amount,
}

fn sum(risks: &[Risk], counts: impl Fn(&Risk) -> bool) -> Amount {
    let amounts = risks.iter().filter(|risk| counts(risk)).map(|risk| risk.amount);
    Amount::checked_sum(amounts).unwrap_or(Amount::MAX)
}

fn is_named(list: Option<&Vec<AccountId>>, account: &AccountId) -> bool {
    list.is_none_or(|list| list.contains(account))
}

impl Checker {
    pub(super) fn review_step(
        &mut self,
        party: Party,
        step: &Step,
        now: Moment,
    ) -> Result<(), Finding> {
        match step {
            Step::Sign { draft, .. } => {
                let digest = draft.deal.digest(&self.genesis, &draft.scope);
                self.drafted.entry(digest).or_default().extend(draft.opening);
                Ok(())
            }
            Step::Signed { .. } => match self.parties[party].draft.take() {
                Some(draft) => self.review_draft(party, draft, now),
                None => now.require(false, Rule::NoRiskWithoutConsent, || {
                    format!("{party} signs a deal that it was not shown")
                }),
            },
            _ => Ok(()),
        }
    }

    fn review_draft(&mut self, party: Party, draft: Draft, now: Moment) -> Result<(), Finding> {
        let Draft { scope, deal, opening, .. } = draft;
        let digest = deal.digest(&self.genesis, &scope);
        if self.parties[party].ledger.promises.contains_key(&digest) {
            return Ok(());
        }
        self.check_sure(party, "a deal", now)?;
        now.require(scope.expiry <= now.block + 3600, Rule::NobodyCanHoldYou, || {
            format!("{party} is bound until block {}", scope.expiry)
        })?;
        let terms = opening.map(|opening| opening.terms);
        let objection = match &deal {
            Deal::Loan(loan) => self.object_as_lender(party, &scope, loan, terms, now),
            Deal::Transfer(transfer) if transfer.borrower == self.parties[party].account => {
                self.object_as_borrower(party, &scope, transfer, terms, now)
            }
            Deal::Transfer(transfer) => {
                self.object_as_old_lender(party, &scope, transfer, terms, now)
            }
        };
        if let Err((rule, why)) = objection {
            now.require(false, rule, || format!("{party} signs {why}: {terms:?} in {deal:?}"))?;
        }
        self.promise(party, digest, scope, deal, opening.as_slice());
        Ok(())
    }

    fn promise(
        &mut self,
        party: Party,
        digest: Digest,
        scope: Scope,
        deal: Deal,
        shown: &[Opening],
    ) {
        self.tally.deals_signed += 1;
        let me = &self.parties[party].account;
        let own = |(key, commitment): (LinkKey, _)| {
            let opening = shown.iter().find(|opening| opening.commitment() == commitment)?;
            (key.borrower == *me || key.lender == *me).then_some((key, *opening))
        };
        let opens = deal.opens(&scope.requestor).into_iter().filter_map(own).collect();
        self.parties[party].ledger.promises.insert(digest, Promise { scope, deal, opens });
    }

    fn nature_of(&self, promise: &Promise, key: &LinkKey) -> Nature {
        match promise.deal.closes() {
            None => Nature { is_payoff: false, is_of_a_loan: true },
            Some(_) if key.lender == promise.scope.requestor => Nature::default(),
            Some(old) => {
                let replaced = self.natures.get(&old.id()).copied().unwrap_or_default();
                Nature { is_payoff: true, is_of_a_loan: replaced.is_of_a_loan }
            }
        }
    }

    /// What `party` has lent, were every deal that it has signed settled, and `except` closed.
    fn risks(&self, party: Party, except: Option<LinkId>, now: Moment) -> Vec<Risk> {
        let Dossier { account, ledger, .. } = &self.parties[party];
        let is_replaced = |id: &LinkId| {
            let closes =
                |promise: &Promise| promise.deal.closes().is_some_and(|old| old.id() == *id);
            except == Some(*id) || ledger.promises.values().any(closes)
        };
        let open = ledger.pages.iter().filter(|(id, page)| page.is_open && !is_replaced(id));
        let open = open.map(|(id, page)| {
            (
                &page.key,
                Opening { terms: page.terms(), ..page.opening },
                self.natures.get(id).copied().unwrap_or_default(),
            )
        });
        // The chain skips the transfer of a link that is closed.
        let can_settle = |promise: &&Promise| {
            let old = promise.deal.closes().and_then(|old| ledger.pages.get(&old.id()));
            old.is_none_or(|page| page.is_open)
        };
        let promised = ledger.promises.values().filter(can_settle).flat_map(|promise| {
            promise.opens.iter().map(|(key, opening)| (key, *opening, self.nature_of(promise, key)))
        });
        let risk = |(key, opening, nature): (&LinkKey, Opening, Nature)| {
            let terms = opening.terms.on(now.today());
            let amount = if nature.is_payoff { terms.owed } else { terms.limit.max(terms.owed) };
            let counts =
                key.lender == *account && terms.currency == ballast_primitives::Currency::BAL;
            counts.then(|| Risk { borrower: key.borrower.clone(), nature, amount })
        };
        open.chain(promised).filter_map(risk).collect()
    }

    /// The terms of today of the link that `transfer` closes.
    fn old_terms(
        &self,
        party: Party,
        transfer: &Transfer,
        now: Moment,
    ) -> Result<Terms, Objection> {
        let id = transfer.old_link().id();
        let ledger = &self.parties[party].ledger;
        let page = ledger.pages.get(&id).filter(|page| page.is_open && !page.is_leaving);
        let page = page.ok_or(unwanted("the transfer of a link that is not there to move"))?;
        covered(page.signed <= page.number, "a transfer while a newer state can count")?;
        kept(page.locks.open.is_empty(), "the transfer of a link with locks")?;
        Ok(page.opening.terms.on(now.today()))
    }

    fn object_as_borrower(
        &self,
        party: Party,
        scope: &Scope,
        transfer: &Transfer,
        new: Option<Terms>,
        now: Moment,
    ) -> Result<(), Objection> {
        let Dossier { policy, ledger, .. } = &self.parties[party];
        let old = self.old_terms(party, transfer, now)?;
        let new = new.ok_or(unwanted("a link whose terms it does not know"))?.on(now.today());
        let by_policy = policy.borrower.as_ref();
        let by_policy = by_policy.is_some_and(|it| is_named(it.trusted.as_ref(), &scope.requestor));
        covered(by_policy || ledger.offers_taken.contains(&scope.request), "an offer not taken")?;
        covered(new.rate < old.rate, "no lower rate")?;
        kept(Terms { rate: old.rate, ..new } == old, "another debt than it had")
    }

    fn object_as_old_lender(
        &self,
        party: Party,
        scope: &Scope,
        transfer: &Transfer,
        credit: Option<Terms>,
        now: Moment,
    ) -> Result<(), Objection> {
        let old = self.old_terms(party, transfer, now)?;
        let credit = match transfer.payoff {
            Payoff::Nothing => return kept(old.owed.is_zero(), "its claim away for nothing"),
            Payoff::Tokens(paid) => return kept(paid >= old.owed, "its claim away for too little"),
            Payoff::Credit(_) => credit.ok_or(unwanted("a payoff whose terms it does not know"))?,
        };
        let today = credit.on(now.today());
        let is_whole = today.owed >= old.owed && today.as_of <= old.as_of;
        kept(is_whole && credit.currency == old.currency, "its claim away for a smaller one")?;

        let Dossier { policy, ledger, .. } = &self.parties[party];
        if ledger.payoffs_taken.contains(&(scope.requestor.clone(), transfer.old_link(), credit)) {
            return Ok(());
        }
        let own = policy.old_lender.as_ref().ok_or(unwanted("a payoff with no policy"))?;
        let lender = policy.lender.as_ref();
        let least_rate = match own.rate.or(lender.map(|it| PayoffRate::Fixed(it.min_rate))) {
            Some(PayoffRate::Fixed(rate)) => rate,
            Some(PayoffRate::Offer) => self.least_offer(&transfer.borrower, scope.request),
            None => return Err(unwanted("a payoff with no rate in its policy")),
        };
        covered(own.payoffs.contains(&PayoffKind::Credit), "credit that it does not take")?;
        covered(credit.rate >= least_rate, "a payoff at too low a rate")?;
        let who = own.who.as_ref().or(lender.and_then(|it| it.who.as_ref()));
        covered(is_named(who, &scope.requestor), "a payoff by somebody that it does not lend to")?;

        let risks = self.risks(party, Some(transfer.old_link().id()), now);
        let fits = |taken: Amount, most| taken.saturating_add(old.owed) <= most;
        let budget = own.budget.or(lender.map(|it| it.budget));
        let in_payoffs = sum(&risks, |risk| risk.nature.is_payoff);
        covered(
            budget.is_some_and(|budget| fits(in_payoffs, budget)),
            "a payoff beyond any budget",
        )?;
        let cap = own.cap.or(lender.and_then(|it| it.cap));
        let to_requestor = sum(&risks, |risk| risk.borrower == scope.requestor);
        covered(cap.is_none_or(|cap| fits(to_requestor, cap)), "a payoff beyond its cap")
    }

    /// The lowest rate that `borrower` can have responded to. One of the gang can claim any.
    fn least_offer(&self, borrower: &AccountId, request: RequestId) -> Rate {
        let offers =
            self.honest(borrower).and_then(|party| self.parties[party].offers.get(&request));
        offers.into_iter().flatten().map(|offer| offer.rate).min().unwrap_or(Rate::ZERO)
    }

    fn object_as_lender(
        &self,
        party: Party,
        scope: &Scope,
        loan: &Loan,
        terms: Option<Terms>,
        now: Moment,
    ) -> Result<(), Objection> {
        let Dossier { account, policy, ledger, introductions, .. } = &self.parties[party];
        let policy = policy.lender.as_ref().ok_or(unwanted("a loan with no policy"))?;
        let terms = terms.ok_or(unwanted("a loan whose terms it does not know"))?;
        covered(loan.lender == *account && terms.currency == policy.currency, "another's loan")?;
        kept(terms.owed.is_zero(), "a loan that begins with a debt")?;
        covered(
            terms.rate >= policy.min_rate && terms.as_of <= now.today(),
            "too little interest",
        )?;
        covered(is_named(policy.who.as_ref(), &scope.requestor), "a loan to somebody unwanted")?;

        let vouches = |landmark: &AccountId| {
            let is_tie = |(id, page): (&LinkId, &super::ledger::Page)| {
                let is_chosen = policy.who.is_some() || !self.natures.contains_key(id);
                page.is_open
                    && is_chosen
                    && [&page.key.borrower, &page.key.lender].contains(&landmark)
            };
            landmark != &scope.requestor && ledger.pages.iter().any(is_tie)
        };
        let mut landmarks = introductions.iter().filter(|(request, _)| *request == scope.request);
        covered(landmarks.any(|(_, landmark)| vouches(landmark)), "a loan to a stranger")?;

        let risks = self.risks(party, None, now);
        let fits = |taken: Amount, most| taken.saturating_add(terms.limit) <= most;
        let in_loans = sum(&risks, |risk| risk.nature.is_of_a_loan);
        covered(fits(in_loans, policy.budget), "a loan beyond its budget")?;
        let to_requestor = sum(&risks, |risk| risk.borrower == scope.requestor);
        covered(policy.cap.is_none_or(|cap| fits(to_requestor, cap)), "a loan beyond its cap")
    }

    /// The settlement must be the quote, and the quote within what the owner asked for.
    pub(super) fn review_approval(
        &mut self,
        party: Party,
        peer: &Peer,
        request: RequestId,
        now: Moment,
    ) -> Result<(), Finding> {
        self.check_sure(party, "a settlement", now)?;
        let ask = self.parties[party].ledger.asks.get(&request).cloned();
        let quoted = peer.request(request).and_then(|it| Some((it, it.settlement.as_ref()?)));
        let (Some(ask), Some((quote, settlement))) = (ask, quoted) else { return Ok(()) };
        let scope = settlement.scope();
        let mut is_true = quote.lines.len() == settlement.parts.len();
        for (line, part) in quote.lines.iter().zip(&settlement.parts) {
            let digest = part.deal.digest(&self.genesis, &scope);
            let openings = self.drafted.get(&digest).cloned().unwrap_or_default();
            let terms = |(_, commitment)| {
                let opening = openings.iter().find(|opening| opening.commitment() == commitment);
                opening.map(|opening| opening.terms.on(now.today()))
            };
            let opened: Vec<_> = part.deal.opens(&scope.requestor).into_iter().map(terms).collect();
            let shown = Terms { as_of: now.today(), ..line.terms };
            let (payoff, payment) = match line.payoff {
                Paid::Nothing => (None, line.fee),
                Paid::Tokens => (None, shown.owed),
                Paid::Credit { rate } => {
                    (Some(Terms { limit: shown.owed, rate, ..shown }), Amount::ZERO)
                }
            };
            let borrowed = if line.old_lender.is_some() { payoff } else { Some(shown) };
            is_true &= opened.iter().copied().eq([shown].into_iter().chain(payoff).map(Some))
                && part.deal.payment().map_or(Amount::ZERO, |paid| paid.amount) == payment
                && borrowed.is_none_or(|it| ask.max_rate.is_none_or(|most| it.rate <= most));
            self.promise(party, digest, scope.clone(), part.deal.clone(), &openings);
        }
        let totals = quote.totals();
        let is_within = totals.moved <= ask.transfer.map_or(Amount::ZERO, |bid| bid.amount)
            && totals.borrowed <= ask.borrow.unwrap_or_default()
            && totals.tokens_paid <= ask.max_tokens
            && ask.max_fee.is_none_or(|most| totals.landmark_fee <= most);
        now.require(is_true && is_within, Rule::ShownIsWhatYouGet, || {
            format!("{party} signs more than it asked for or was shown: {:?}", quote.lines)
        })
    }

    /// Ends the promises that the block in `view` decides.
    pub(super) fn note_outcomes(&mut self, party: Party, view: &ChainView) {
        for (digest, promise) in std::mem::take(&mut self.parties[party].ledger.promises) {
            let record =
                view.requests.iter().find(|(request, _)| *request == promise.scope.request);
            match record.and_then(|(_, settled)| settled.as_ref()) {
                Some(settled) if settled.applied.contains(&digest) => {
                    for (key, _) in &promise.opens {
                        self.natures.insert(key.id(), self.nature_of(&promise, key));
                    }
                    self.parties[party].ledger.settled.push((promise, settled.block));
                }
                None if view.block < promise.scope.expiry => {
                    self.parties[party].ledger.promises.insert(digest, promise);
                }
                _ => {}
            }
        }
    }
}

type Objection = (Rule, &'static str);

fn unwanted(what: &'static str) -> Objection {
    (Rule::NoRiskWithoutConsent, what)
}

fn covered(holds: bool, otherwise: &'static str) -> Result<(), Objection> {
    if holds { Ok(()) } else { Err(unwanted(otherwise)) }
}

fn kept(holds: bool, otherwise: &'static str) -> Result<(), Objection> {
    if holds { Ok(()) } else { Err((Rule::NothingIsCreated, otherwise)) }
}
