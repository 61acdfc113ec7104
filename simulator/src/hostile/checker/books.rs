//! A peer's books and reports: do they follow from what it has signed, and from the chain?

use super::{
    Checker, Dossier, Finding, Moment, Rule,
    ledger::{Page, Promise, Wish},
};
use crate::{Embedded, hostile::parties::Party};
use ballast_primitives::{Amount, Closure, LinkId, Terms};
use ballast_protocol::{Change, Entry, Link, Peer, Stage};

impl Checker {
    pub(super) fn review_books(
        &mut self,
        party: Party,
        peer: &Peer,
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        for (id, link) in peer.links() {
            let page = self.parties[party].ledger.pages.get(&id);
            match (page, link.stage) {
                (_, Stage::Proposed | Stage::Dropped) => {}
                (None, _) => self.review_opening(party, id, link, now, chain)?,
                (Some(page), _) if page.is_open && page.sequence != link.sequence => {
                    self.review_change(party, id, link, now)?
                }
                (Some(_), _) => {}
            }
            let page = self.parties[party].ledger.pages.get(&id);
            if page.is_some_and(|page| page.is_open) && link.stage == Stage::Closed {
                self.review_closing(party, id, link, now, chain)?;
            }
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
        let Dossier { ledger, signed, was_restored, .. } = &mut self.parties[party];
        let is_signed = signed.get(&(id, link.sequence)) == Some(&Some(link.opening));
        let first = signed.range((id, 0)..).next().map(|(_, first)| *first);
        let is_forgotten = *was_restored && first != Some(Some(link.opening));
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
        ledger.pages.insert(id, Page::new(link.key.clone(), link.opening, link.sequence));
        Ok(())
    }

    fn review_change(
        &mut self,
        party: Party,
        id: LinkId,
        link: &Link,
        now: Moment,
    ) -> Result<(), Finding> {
        let Dossier { ledger, signed, .. } = &mut self.parties[party];
        let Some(page) = ledger.pages.get_mut(&id) else { return Ok(()) };
        let state = (link.sequence != u32::MAX).then_some(link.opening);
        let is_signed = signed.get(&(id, link.sequence)) == Some(&state);
        now.require(
            is_signed && link.sequence > page.sequence,
            Rule::NoRiskWithoutConsent,
            || {
                format!(
                    "{party} takes on the state {} of {id}, which it has not signed",
                    link.sequence
                )
            },
        )?;
        let new = link.opening.terms;
        let is_wished = page.wishes.last()
            == Some(&(page.opening.commitment(), Wish::Set(new.limit, new.rate)));
        let is_at_rest = link.sequence >= page.signed;
        if is_wished && !page.has_withdrawn
            || is_at_rest && page.bound == Some((new.limit, new.rate))
        {
            page.bound = None;
        }
        page.opening = link.opening;
        page.sequence = link.sequence;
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
        let is_stale =
            forced.sequence < page.sequence && forced.commitment != page.opening.commitment();
        if !is_stale || page.key.lender != *account || link.sequence == u32::MAX {
            return Ok(());
        }
        now.require(page.could_challenge != Some(forced.sequence), Rule::NothingIsCreated, || {
            format!("{party} saw a stale close of {id} in time, and let it pass")
        })?;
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
        let Some(page) = ledger.pages.get(&entry.link) else { return Ok(()) };
        let is_final = !page.is_open || page.signed <= page.sequence;
        now.require(is_final, Rule::ShownIsWhatYouGet, || {
            format!("{party} reports {entry:?} while another of its signatures can still count")
        })?;
        let is_true = match (entry.change, ticket.wish) {
            (Change::Refused, _) => entry.terms == ticket.from,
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
        let Dossier { account, ledger, signed, was_restored, .. } = &self.parties[party];
        let Some(page) = ledger.pages.get(&entry.link).filter(|page| page.is_open && !was_restored)
        else {
            return Ok(());
        };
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
        let later = signed.range((entry.link, page.sequence)..(entry.link, u32::MAX));
        let mut debts = later.filter_map(|(_, own)| Some(own.as_ref()?.terms.on(now.today()).owed));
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
            let agrees = theirs.is_some_and(|theirs| theirs.opening == link.opening);
            now.require(agrees, Rule::NothingIsCreated, || {
                format!("{party} and {other} disagree on {id}: {link:?} and {theirs:?}")
            })?;
            let waits_for_a_person = [party, other]
                .iter()
                .any(|either| peers[*either].proposals().any(|proposal| proposal.key == link.key));
            now.require(
                link.proposal.is_none() || waits_for_a_person,
                Rule::NobodyCanHoldYou,
                || format!("{other} never answers {party} on {id}: {:?}", link.proposal),
            )?;
        }
        Ok(())
    }
}
