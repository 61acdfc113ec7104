//! A peer's books and reports: do they follow from what it has signed, and from the chain?

use super::{
    Checker, Dossier, Finding, Moment, Rule,
    ledger::{Ledger, Locks, Page, Promise, State, Ticket, Wish},
};
use crate::{Embedded, hostile::parties::Party};
use ballast_primitives::{Amount, Closure, LinkId, Lock, Opening, StateNumber, Terms};
use ballast_protocol::{Change, Entry, Link, Peer, Sight, Stage};

const LEAST_BALANCE: Amount = Amount::capped(Amount::whole(1).units() / 1000);

impl Checker {
    pub(super) fn review_books(
        &mut self,
        party: Party,
        peer: &Peer,
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        for (id, link) in peer.links() {
            self.review_link(party, id, link, now, chain)?;
        }
        Ok(())
    }

    pub(super) fn review_link(
        &mut self,
        party: Party,
        id: LinkId,
        link: &Link,
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        let page = self.parties[party].ledger.pages.get(&id);
        match (page, link.stage) {
            (_, Stage::Proposed | Stage::Dropped) => {}
            (None, _) => self.review_opening(party, id, link, now, chain)?,
            (Some(page), _) if page.is_open && page.number != link.number() => {
                self.review_change(party, id, link, now)?
            }
            (Some(_), _) => {}
        }
        let page = self.parties[party].ledger.pages.get(&id);
        if page.is_some_and(|page| page.is_open) && link.stage == Stage::Closed {
            self.review_closing(party, id, link, now, chain)?;
        }
        Ok(())
    }

    fn review_opening(
        &mut self,
        party: Party,
        id: LinkId,
        link: &Link,
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        let dossier = &mut self.parties[party];
        let first =
            dossier.signed_from(id, StateNumber::default()).next().map(|(_, first)| first.opening);
        let locks = dossier.locks_of(id, link);
        let is_signed = locks.is_some();
        let Dossier { ledger, keys, was_restored, .. } = dossier;
        let is_first = first == Some(Some(link.opening)) && link.number().step == 0;
        let is_forgotten = *was_restored && !is_first;
        let is_promised =
            |(promise, _): &(Promise, _)| promise.opens.iter().any(|(key, _)| *key == link.key);
        let is_settled = ledger.settled.iter().any(is_promised)
            || *was_restored && chain.status(id).contract == Some(link.opening.commitment());
        now.require(is_signed || is_settled, Rule::SignedOnlyWhenSure, || {
            format!("{party} opens {id}, which it has not signed and the chain does not have")
        })?;
        now.require(
            !ledger.unwanted.contains(&id) || is_forgotten,
            Rule::NoRiskWithoutConsent,
            || format!("{party} opens {id}, which its owner has withdrawn"),
        )?;
        keys.insert(id, link.key.clone());
        let locks = locks.unwrap_or_default();
        ledger.pages.insert(id, Page::new(link.key.clone(), link.opening, locks, link.number()));
        Ok(())
    }

    fn review_change(
        &mut self,
        party: Party,
        id: LinkId,
        link: &Link,
        now: Moment,
    ) -> Result<(), Finding> {
        let locks = self.parties[party].locks_of(id, link);
        let Ledger { pages, tickets, .. } = &mut self.parties[party].ledger;
        let Some(page) = pages.get_mut(&id) else { return Ok(()) };
        let number = link.number();
        now.require(locks.is_some() && number > page.number, Rule::NoRiskWithoutConsent, || {
            format!("{party} takes on the state {number:?} of {id}, which it has not signed")
        })?;
        let new = link.opening.terms;
        let is_wished =
            page.wishes.last() == Some(&(page.commitment(), Wish::Set(new.limit, new.rate)));
        let is_at_rest = number >= page.signed;
        if is_wished && !page.has_withdrawn
            || is_at_rest && page.bound == Some((new.limit, new.rate))
        {
            page.bound = None;
        }
        page.cut.take_if(|cut| new.limit <= *cut);
        let before = page.commitment();
        page.opening = link.opening;
        page.locks = locks.unwrap_or_default();
        page.number = number;
        // The owner's change waits for the payments, and is then made on what they leave.
        let waits = |ticket: &Ticket| ticket.has_waited || number.step > 0;
        for (_, ticket) in tickets.iter_mut().filter(|((link, _), it)| *link == id && waits(it)) {
            ticket.has_waited = true;
            if page.wishes.contains(&(before, ticket.wish)) {
                page.wishes.push((page.commitment(), ticket.wish));
            }
        }
        Ok(())
    }

    fn review_closing(
        &mut self,
        party: Party,
        id: LinkId,
        link: &Link,
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        let Dossier { account, ledger, .. } = &mut self.parties[party];
        let Some(page) = ledger.pages.get_mut(&id) else { return Ok(()) };
        page.is_open = false;
        page.is_leaving = false;
        let closed = chain.status(id).closed;
        now.require(
            link.sequence == u32::MAX || closed.is_some(),
            Rule::SignedOnlyWhenSure,
            || format!("{party} closes {id}, which neither its parties nor the chain have"),
        )?;
        let Some(forced) = chain.forced_close(id).filter(|_| closed == Some(Closure::Forced))
        else {
            return Ok(());
        };
        self.tally.forced_closes += 1;
        self.tally.forced_closes_with_locks += u64::from(!page.locks.open.is_empty());
        let posted = StateNumber { sequence: forced.sequence, step: chain.steps(id).posted };
        let is_stale = posted < page.number && forced.commitment != page.commitment();
        if !is_stale || page.key.lender != *account || link.sequence == u32::MAX {
            return Ok(());
        }
        now.require(page.could_challenge != Some(posted), Rule::NothingIsCreated, || {
            format!("{party} saw a stale close of {id} in time, and let it pass")
        })?;
        // With locks the claim is known only later.
        if !page.locks.open.is_empty() {
            return Ok(());
        }
        let due = page.opening.terms.on(forced.day).owed;
        let claim = link.claim(forced.day).map_or(Amount::ZERO, |claim| claim.owed);
        self.tally.shortfalls += u64::from(!claim.is_zero());
        now.require(claim == due.saturating_sub(forced.paid), Rule::NothingIsCreated, || {
            format!(
                "{party} was owed {due} on {id}, got {}, and keeps a claim of {claim}",
                forced.paid
            )
        })
    }

    /// In the end, for each link that was closed by force with locks: its lender has the tokens or a
    /// claim for what the registry made of them, and its borrower has paid no more.
    pub fn check_forced_closes(
        &self,
        peers: &[&Peer],
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        for (party, dossier) in self.parties.iter().enumerate() {
            for (id, link) in peers[party].links() {
                let locks = dossier.locks_of(id, link).filter(|locks| !locks.open.is_empty());
                let Some((locks, forced)) = locks.zip(chain.forced_close(id)) else { continue };
                let posted =
                    StateNumber { sequence: forced.sequence, step: chain.steps(id).posted };
                let decided = self.decided(link.opening.terms, &locks.open);
                let due = decided.on(forced.day).owed;
                let claim = link.claim(forced.day).map_or(Amount::ZERO, |claim| claim.owed);
                let is_right = if forced.commitment == link.commitment() {
                    // It pays interest up to its start, and no less than an account can hold.
                    (decided.owed..=due.max(LEAST_BALANCE)).contains(&forced.paid)
                        && claim.is_zero()
                } else {
                    posted > link.number() || claim == due.saturating_sub(forced.paid)
                };
                now.require(is_right, Rule::NothingIsCreated, || {
                    format!(
                        "{due} was owed on {id} of {party}; {forced:?} leaves a claim of {claim}"
                    )
                })?;
            }
        }
        Ok(())
    }

    /// `terms`, with those of `locks` that the chain's registry has made debt.
    fn decided(&self, terms: Terms, locks: &[Lock]) -> Terms {
        terms.after(
            locks.iter().filter(|lock| lock.is_paid_by(self.registry.get(&lock.hash).copied())),
        )
    }

    /// In the end no lock is left, and the books have each as the registry decided it.
    pub(super) fn check_unlocked(
        &self,
        party: Party,
        peer: &Peer,
        now: Moment,
    ) -> Result<(), Finding> {
        for (id, link) in peer.links() {
            now.require(link.locks().next().is_none(), Rule::NobodyCanHoldYou, || {
                format!("a lock of {party} on {id} stays for ever")
            })?;
            let locks = self.parties[party].locks_of(id, link).unwrap_or_default();
            let due = self.decided(link.opening.terms, &locks.open);
            now.require(link.terms() == due, Rule::NothingIsCreated, || {
                format!(
                    "{party} has {:?} for {id}, and the registry makes it {due:?}",
                    link.terms()
                )
            })?;
        }
        let is_committed = peer.payments().any(|payment| payment.lock.is_some());
        now.require(!is_committed, Rule::NobodyCanHoldYou, || {
            format!("a payment of {party} never ends")
        })?;
        self.check_paid(party, now)
    }

    /// A deal that the peer has just seen settled must be whole in its books.
    pub(super) fn review_settled(
        &mut self,
        party: Party,
        peer: &Peer,
        now: Moment,
    ) -> Result<(), Finding> {
        for (promise, block) in std::mem::take(&mut self.parties[party].ledger.settled) {
            self.tally.deals_settled += 1;
            let has_opened = promise.opens.iter().all(|(key, opening)| {
                // The other party may have closed it already, but cannot have changed it.
                peer.link(key.id()).is_some_and(|link| link.opening == *opening)
            });
            let old = promise.deal.closes().and_then(|key| peer.link(key.id()));
            now.require(
                has_opened && old.is_none_or(|old| !old.is_open()),
                Rule::NothingIsCreated,
                || {
                    format!(
                        "the books of {party} lack part of {:?}, settled in block {block}",
                        promise.deal
                    )
                },
            )?;
        }
        Ok(())
    }

    /// What a peer reports of its owner's command must be so, and stay so.
    pub(super) fn review_report(
        &mut self,
        party: Party,
        peer: &Peer,
        entry: &Entry,
        now: Moment,
    ) -> Result<(), Finding> {
        self.check_lasting(party, entry, now)?;
        let ledger = &mut self.parties[party].ledger;
        let Some(ticket) = ledger.tickets.remove(&(entry.link, entry.sequence)) else {
            return Ok(());
        };
        let dossier = &self.parties[party];
        let Some(page) = dossier.ledger.pages.get(&entry.link) else { return Ok(()) };
        let changes_terms = |(number, own): (StateNumber, &State)| {
            // A change that has waited for payments was signed under its number or above, if at all.
            let is_of_it = !ticket.has_waited || number.sequence >= entry.sequence;
            // A cut that has waited for this answer builds on the state that came with it.
            let is_cut = own.opening.is_some_and(|Opening { terms, .. }| {
                let present = page.opening.terms;
                let kept = Terms { limit: terms.limit, ..present.on(terms.as_of) };
                terms == kept && terms.limit < present.limit && number.sequence >= entry.sequence
            });
            let is_open = number.step == 0 && number > page.number && number <= page.signed;
            let is_forgotten = dossier.was_restored && !page.remembered.contains(&number);
            is_open && is_of_it && !is_cut && !is_forgotten
        };
        let is_final =
            !page.is_open || !dossier.signed_from(entry.link, page.number).any(changes_terms);
        now.require(is_final, Rule::ShownIsWhatYouGet, || {
            format!("{party} reports {entry:?} while another of its signatures can still count")
        })?;
        let is_true = match (entry.change, ticket.wish) {
            (Change::Refused, _) => entry.terms == ticket.from || ticket.has_waited,
            (Change::Drawn(done), Wish::Draw(asked))
            | (Change::Repaid(done), Wish::Repay(asked)) => done == asked,
            (Change::Changed, Wish::Set(limit, rate)) => {
                (entry.terms.limit, entry.terms.rate) == (limit, rate)
            }
            _ => false,
        };
        // A restored peer can learn of a state that it has forgotten, between the two.
        let is_excused = self.parties[party].was_restored && peer.link(entry.link).is_some();
        now.require(is_true || is_excused, Rule::ShownIsWhatYouGet, || {
            format!("{party} asked for {ticket:?}, and reports {entry:?}")
        })
    }

    /// A lender hands over money for a draw that is reported, and a borrower counts on a repayment.
    /// So no signature of theirs that can still count may undo it.
    fn check_lasting(&self, party: Party, entry: &Entry, now: Moment) -> Result<(), Finding> {
        let dossier @ Dossier { account, ledger, was_restored, .. } = &self.parties[party];
        // The owner's own change may have waited, and follow at once.
        let has_waited = ledger
            .tickets
            .iter()
            .any(|((link, _), ticket)| *link == entry.link && ticket.has_waited);
        let Some(page) = ledger
            .pages
            .get(&entry.link)
            .filter(|page| page.is_open && !was_restored && !has_waited)
        else {
            return Ok(());
        };
        // A late word on one lock moves the debt beside others that are decided, and that states still list.
        if entry.sequence == 0 && !page.locks.open.is_empty() {
            return Ok(());
        }
        let today = |owed| Terms { owed, ..entry.terms }.on(now.today()).owed;
        let undoes = |owed: Amount| match entry.change {
            Change::Drawn(by) if entry.key.lender == *account => {
                owed <= today(entry.terms.owed.saturating_sub(by))
            }
            Change::Repaid(by) if entry.key.borrower == *account => {
                owed >= today(entry.terms.owed.saturating_add(by)) && owed < Amount::MAX
            }
            _ => false,
        };
        let later = dossier.signed_from(entry.link, page.number).map(|(_, own)| own);
        let unpaid = later.filter(|own| own.locks.settled == page.locks.settled);
        let mut debts = unpaid.filter_map(|own| Some(own.opening?.terms.on(now.today()).owed));
        now.require(!debts.any(undoes), Rule::ShownIsWhatYouGet, || {
            format!("{party} reports {entry:?}, and has signed a later state without it")
        })
    }

    pub(super) fn check_free(&self, party: Party, peer: &Peer, now: Moment) -> Result<(), Finding> {
        let Dossier { ledger, was_restored, .. } = &self.parties[party];
        let is_frozen = peer.holds() > 0 || peer.links().any(|(_, link)| link.frozen_by.is_some());
        now.require(!is_frozen, Rule::NobodyCanHoldYou, || format!("{party} is still frozen"))?;
        let has_ended = peer.requests().all(|request| !request.is_open(now.block));
        now.require(has_ended, Rule::NobodyCanHoldYou, || {
            format!("a request of {party} never ends")
        })?;
        for (id, page) in &ledger.pages {
            // Only the lender can show terms that the borrower has lost with its disk.
            let is_excused = *was_restored && peer.link(*id).is_some_and(Link::is_behind);
            now.require(!page.is_leaving || is_excused, Rule::NobodyCanHoldYou, || {
                format!("{party} cannot leave {id}")
            })?;
        }
        Ok(())
    }

    /// Two honest parties have the same books, but for what waits for an owner's word.
    pub(super) fn check_agreement(
        &self,
        party: Party,
        peers: &[&Peer],
        now: Moment,
    ) -> Result<(), Finding> {
        let me = &self.parties[party].account;
        for (id, link) in peers[party].links().filter(|(_, link)| link.is_open()) {
            let Some(other) = self.honest(link.other(me)) else { continue };
            // What both have lost, or one has lost and then signed away, is not theirs to find.
            if self.parties[party].was_restored || self.parties[other].was_restored {
                continue;
            }
            let theirs = peers[other].link(id).filter(|theirs| theirs.is_open());
            let agrees = theirs.is_some_and(|theirs| theirs.commitment() == link.commitment());
            now.require(agrees, Rule::NothingIsCreated, || {
                format!("{party} and {other} disagree on {id}: {link:?} and {theirs:?}")
            })?;
            let waits_for_a_person = [party, other]
                .iter()
                .any(|either| peers[*either].proposals().any(|proposal| proposal.key == link.key));
            now.require(
                link.proposal.is_none() && !link.has_update() && !link.has_queued()
                    || waits_for_a_person,
                Rule::NobodyCanHoldYou,
                || format!("{other} never answers {party} on {id}: {link:?}"),
            )?;
        }
        Ok(())
    }
}

impl Dossier {
    /// Those of the state that `link` has, if this party has signed that.
    pub(super) fn locks_of(&self, id: LinkId, link: &Link) -> Option<Locks> {
        let state = self.signed.get(&(id, link.number()))?;
        let is_it = match state.opening {
            Some(opening) => opening.commitment_with(&state.locks.open) == link.commitment(),
            None => link.sequence == u32::MAX,
        };
        is_it.then(|| state.locks.clone())
    }

    /// Notes each close on an old state that the peer sees in time to challenge it.
    pub(super) fn note_closes(&mut self, Sight { view, steps, .. }: &Sight) {
        for (id, status) in &view.links {
            let (Some(page), Some(closing)) = (self.ledger.pages.get_mut(id), &status.closing)
            else {
                continue;
            };
            let step =
                steps.iter().find(|(link, _)| link == id).map_or(0, |(_, steps)| steps.posted);
            let posted = StateNumber { sequence: closing.sequence, step };
            if view.block + 5 < closing.until
                && page.number > posted
                && page.commitment() != closing.commitment
            {
                page.could_challenge = Some(posted);
            }
        }
    }
}
