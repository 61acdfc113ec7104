//! Each signature on a step: does it only move locks, do those fit, and did anybody ask for them?

use super::{
    Checker, Dossier, Finding, Moment, Rule,
    ledger::{Locks, Page, State},
    stakes::{End, Stake},
};
use crate::hostile::{
    locks::{after, named},
    parties::Party,
};
use ballast_primitives::{AccountId, Amount, Deal, Lock, Repayment, Side, Terms};
use ballast_protocol::wire::Update;

fn total(locks: &[Lock], payer: Side) -> Amount {
    let amounts = locks.iter().filter(|lock| lock.payer == payer).map(|lock| lock.amount);
    Amount::checked_sum(amounts).unwrap_or(Amount::MAX)
}

impl Page {
    pub(super) fn side(&self, account: &AccountId) -> Side {
        if self.key.borrower == *account { Side::Borrower } else { Side::Lender }
    }

    fn other(&self, account: &AccountId) -> &AccountId {
        if self.key.borrower == *account { &self.key.lender } else { &self.key.borrower }
    }
}

impl Checker {
    /// `party` has signed `update`, as its own or as the other party's.
    pub(super) fn review_update(
        &mut self,
        party: Party,
        update: &Update,
        now: Moment,
    ) -> Result<(), Finding> {
        let Update { link: id, number, opening, moves, .. } = update;
        let dossier = &mut self.parties[party];
        let Some(page) = dossier.ledger.pages.get_mut(id) else {
            return now.require(false, Rule::NoRiskWithoutConsent, || {
                format!("{party} signs a step of {id}, which it does not have")
            });
        };
        page.signed = page.signed.max(*number);
        if let Some(earlier) = dossier.signed.get(&(*id, *number)) {
            let is_same = earlier.opening == Some(*opening)
                && (update.base != page.commitment()
                    || earlier.locks.open == after(&page.locks.open, moves));
            return now.require(is_same, Rule::NoHonestConviction, || {
                format!("{party} signs two states of {id} under {number:?}")
            });
        }
        let page = page.clone();
        let settled = named(&page.locks.open, &moves.settled);
        let locks = Locks {
            open: after(&page.locks.open, moves),
            settled: [&page.locks.settled[..], &settled].concat(),
        };
        dossier
            .signed
            .insert((*id, *number), State { opening: Some(*opening), locks: locks.clone() });
        self.tally.steps_signed += 1;
        self.check_sure(party, "a step", now)?;

        if let Some((rule, why)) = self.objection(party, &page, update, &locks.open, now) {
            return now
                .require(false, rule, || format!("{party} signs {why}: {update:?} on {page:?}"));
        }
        let dossier = &mut self.parties[party];
        let me = page.side(&dossier.account);
        for lock in moves.added.iter().filter(|lock| lock.payer == me) {
            if Repayment::of(&page.key, lock).is_some() {
                dossier.purse.note_tokens(Stake::of(lock), lock.amount.into());
                continue;
            }
            let why = dossier.objection_to_paying(&page, lock);
            now.require(why.is_none(), Rule::NoRiskWithoutConsent, || {
                format!("{party} signs {}: {lock:?} on {id}", why.unwrap_or_default())
            })?;
        }
        let is_relayed = |lock: &&Lock| lock.payer == me && !dossier.purse.is_own(lock.hash);
        self.tally.locks_relayed += settled.iter().filter(is_relayed).count() as u64;
        let cancelled = named(&page.locks.open, &moves.cancelled);
        for lock in moves.added.iter().chain(&settled).chain(&cancelled) {
            self.check_stake(party, Stake::of(lock), now)?;
        }
        Ok(())
    }

    /// What is wrong with the step from `page` to `update` with the locks `open`, whoever asked for it.
    fn objection(
        &self,
        party: Party,
        page: &Page,
        update: &Update,
        open: &[Lock],
        now: Moment,
    ) -> Option<(Rule, &'static str)> {
        let Update { opening, moves, .. } = update;
        let new = opening.terms;
        let due = page.opening.terms.after(&named(&page.locks.open, &moves.settled));
        let is_redated = !moves.added.is_empty() && new == due.on(now.today());
        if update.base != page.commitment() || new != due && !is_redated {
            return Some((Rule::NothingIsCreated, "other terms than its moves lead to"));
        }
        if !page.is_open || page.is_leaving {
            return Some((Rule::NobodyCanHoldYou, "a step of a link that it is leaving"));
        }
        let moves_it = |deal: &Deal| deal.closes().is_some_and(|old| old == page.key);
        if self.parties[party].ledger.promises.values().any(|promise| moves_it(&promise.deal)) {
            return Some((Rule::NothingIsCreated, "a step of a link that it has signed away"));
        }
        if moves.added.iter().any(|lock| lock.expiry > now.block + 3600) {
            return Some((Rule::NobodyCanHoldYou, "a lock that holds for too long"));
        }
        if total(open, Side::Lender) > new.owed {
            return Some((
                Rule::NothingIsCreated,
                "locks that lower the debt by more than there is",
            ));
        }
        let raises = !total(&moves.added, Side::Borrower).is_zero();
        let most = new.owed.saturating_add(total(open, Side::Borrower));
        (raises && most > self.limit(party, page, &new))
            .then_some((Rule::NoRiskWithoutConsent, "a lock beyond the limit"))
    }

    /// Up to which `party` lets the debt rise.
    fn limit(&self, party: Party, page: &Page, terms: &Terms) -> Amount {
        let is_payoff = self.natures.get(&page.key.id()).is_some_and(|nature| nature.is_payoff);
        let limit = match (page.side(&self.parties[party].account), page.bound) {
            (Side::Borrower, _) => terms.limit,
            (Side::Lender, _) if is_payoff => Amount::ZERO,
            (Side::Lender, Some((_, rate))) if terms.rate < rate => Amount::ZERO,
            (Side::Lender, Some((limit, _))) => limit.min(terms.limit),
            (Side::Lender, None) => terms.limit,
        };
        page.cut.map_or(limit, |cut| cut.min(limit))
    }
}

impl Dossier {
    /// Why it should not have added `lock` to `page`. The amount is for its stake to judge.
    fn objection_to_paying(&self, page: &Page, lock: &Lock) -> Option<&'static str> {
        if self.purse.is_own(lock.hash) {
            return None;
        }
        let Some(policy) = &self.policy.relay else {
            return Some("a lock with no policy to relay");
        };
        let serves = |page: &Page| {
            policy.who.as_ref().is_none_or(|who| who.contains(page.other(&self.account)))
        };
        let is_parent = |from: &&Page| {
            let pays_it = |parent: &Lock| {
                parent.payer != from.side(&self.account) && Stake::of(parent) == Stake::of(lock)
            };
            from.locks.open.iter().chain(&from.locks.settled).any(pays_it)
        };
        let is_wanted = |from: &Page| {
            let (old, new) = (from.opening.terms, page.opening.terms);
            let loss = new.rate.bps().saturating_sub(old.rate.bps());
            // Once the parent is settled, its link may get another rate.
            let is_paid =
                from.locks.settled.iter().any(|parent| Stake::of(parent) == Stake::of(lock));
            serves(from)
                && old.currency == new.currency
                && (is_paid || policy.max_rate_loss.is_none_or(|most| loss <= most.bps()))
        };
        if !serves(page) || !self.ledger.pages.values().filter(is_parent).any(is_wanted) {
            return Some("a lock with no parent that its policy covers");
        }
        let margin = self.margin(Stake::of(lock), End::Registered);
        (margin < policy.fee.into()).then_some("a lock that leaves it less than its fee")
    }
}
