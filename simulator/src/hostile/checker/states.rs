//! Each signature on a link's terms: is it covered, and could it convict its signer?

use super::{
    Checker, Finding, Moment, Rule,
    ledger::{Locks, Nature, Page, State, Wish},
};
use crate::{
    Embedded,
    hostile::parties::{HONEST, Party},
};
use ballast_primitives::{Amount, Commitment, Day, LinkId, LinkKey, Opening, StateNumber, Terms};
use ballast_protocol::{Peer, Proof, wire::LinkMessage};

/// Why nothing that the owner has said covers a step from the page's terms to `new`, if nothing does.
fn objection(
    page: &Page,
    is_lender: bool,
    nature: Nature,
    new: &Terms,
    today: Day,
) -> Option<&'static str> {
    let old = page.opening.terms;
    let day = today.max(old.as_of);
    let wished = |wish| page.wishes.contains(&(page.commitment(), wish));
    // Both as of today, so that any trick with the date shows as a change of the debt.
    let (before, after) = (old.on(day).owed, new.on(day).owed);
    if new.currency != old.currency || new.as_of > day {
        return Some("another currency, or a day to come");
    }
    if (new.limit, new.rate) != (old.limit, old.rate) {
        let is_cut = new.limit < old.limit && new.rate == old.rate;
        let is_covered = (is_cut || wished(Wish::Set(new.limit, new.rate))) && before == after;
        return (!is_covered).then_some("other conditions than the owner agreed to");
    }
    if after <= before {
        let is_covered = !is_lender || wished(Wish::Repay(before.saturating_sub(after)));
        return (!is_covered).then_some("less debt than the owner agreed to");
    }
    if is_lender && nature.is_payoff {
        return Some("a draw on a payoff link");
    }
    let (limit, rate) = page.bound.unwrap_or((old.limit, old.rate));
    let limit = page.cut.map_or(limit, |cut| cut.min(limit));
    let is_within = is_lender && after <= old.limit.min(limit) && new.rate >= rate;
    let is_covered = is_within || wished(Wish::Draw(after.saturating_sub(before)));
    (!is_covered).then_some("more debt than the owner agreed to")
}

impl Checker {
    pub(super) fn review_link_message(
        &mut self,
        party: Party,
        peer: &Peer,
        message: &LinkMessage,
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        match message {
            LinkMessage::Propose(own) => {
                self.catch_up(party, peer, (own.key.id(), own.base), now, chain)?;
                self.review_state(party, peer, &own.key, own.sequence, own.opening, now)
            }
            LinkMessage::State(both) if matches!(both.proof, Proof::Signed(_)) => {
                self.review_state(party, peer, &both.key, both.sequence, both.opening, now)
            }
            LinkMessage::Update(own) => {
                self.catch_up(party, peer, (own.link, Some(own.base)), now, chain)?;
                // What it has just taken on for another link may be the reason for this.
                for (id, link) in peer.links().filter(|(id, _)| *id != own.link) {
                    if self.parties[party].locks_of(id, link).is_some() {
                        self.review_link(party, id, link, now, chain)?;
                    }
                }
                self.review_update(party, own, now)
            }
            LinkMessage::Countersigned { link, number, .. } => {
                let theirs = self.parties[party].update.take();
                match theirs.filter(|theirs| (theirs.link, theirs.number) == (*link, *number)) {
                    Some(theirs) => self.review_update(party, &theirs, now),
                    None => now.require(false, Rule::NoRiskWithoutConsent, || {
                        format!("{party} signs a step of {link} that it was not shown")
                    }),
                }
            }
            _ => Ok(()),
        }
    }

    /// In one step a peer can take on a state, and propose the next, which has that as its `base`.
    fn catch_up(
        &mut self,
        party: Party,
        peer: &Peer,
        (id, base): (LinkId, Option<Commitment>),
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        let page = self.parties[party].ledger.pages.get(&id);
        let link = peer.link(id).filter(|link| base == Some(link.commitment()));
        match link {
            Some(link) if page.is_none_or(|page| page.number != link.number()) => {
                self.review_link(party, id, link, now, chain)
            }
            _ => Ok(()),
        }
    }

    fn review_state(
        &mut self,
        party: Party,
        peer: &Peer,
        key: &LinkKey,
        sequence: u32,
        opening: Option<Opening>,
        now: Moment,
    ) -> Result<(), Finding> {
        let id = key.id();
        let dossier = &mut self.parties[party];
        let number = StateNumber::plain(sequence);
        let mut locks = Locks::default();
        if let Some(page) = dossier.ledger.pages.get_mut(&id) {
            page.signed = page.signed.max(number);
            page.remembered.insert(number);
            locks.settled = page.locks.settled.clone();
        }
        if let Some(State { opening: earlier, .. }) = dossier.signed.get(&(id, number)) {
            let earlier = *earlier;
            return now.require(earlier == opening, Rule::NoHonestConviction, || {
                format!("{party} signs two states of {id} under the number {sequence}")
            });
        }
        dossier.signed.insert((id, number), State { opening, locks });
        self.tally.states_signed += 1;
        self.check_sure(party, "a state", now)?;

        let dossier = &self.parties[party];
        let is_lender = key.lender == dossier.account;
        let Some(page) = dossier.ledger.pages.get(&id) else {
            let wanted = dossier.ledger.wanted.get(&id);
            let is_covered = opening.is_none_or(|Opening { terms, .. }| {
                wanted == Some(&terms) && terms.owed.is_zero() && terms.as_of <= now.today()
            });
            return now.require(is_covered, Rule::NoRiskWithoutConsent, || {
                format!("{party} signs {opening:?} for {id}, a link that its owner does not want")
            });
        };
        now.require(!page.is_leaving, Rule::NobodyCanHoldYou, || {
            format!("{party} signs a state of {id}, which it is leaving")
        })?;
        now.require(page.locks.open.is_empty(), Rule::NothingIsCreated, || {
            format!("{party} signs a state of {id} that leaves out {:?}", page.locks.open)
        })?;
        let is_undecided = |(other, _): &(StateNumber, _)| *other != page.number && *other < number;
        let mut undecided = dossier.signed_from(id, page.number).filter(is_undecided);
        // A lender cannot withdraw its yes to a draw.
        let is_draw = opening.is_some_and(|new| {
            is_lender && new.terms.owed > page.opening.terms.on(new.terms.as_of).owed
        });
        let is_renumbered =
            (is_draw || !page.has_withdrawn) && undecided.any(|(_, own)| own.opening == opening);
        let objection = match opening {
            None if is_lender && page.opening.terms.owed != Amount::ZERO => {
                Some("a close with debt")
            }
            None => None,
            Some(new) if new == page.opening => None,
            // It gives a higher number to what it has proposed already.
            Some(_) if is_renumbered => None,
            // It has just been shown an earlier signature of its own, and signs the same again.
            Some(new)
                if peer
                    .link(id)
                    .is_some_and(|link| link.opening == new && link.sequence < sequence) =>
            {
                None
            }
            Some(new) => {
                let nature = self.natures.get(&id).copied().unwrap_or_default();
                objection(page, is_lender, nature, &new.terms, now.today())
            }
        };
        now.require(objection.is_none(), Rule::NoRiskWithoutConsent, || {
            let why = objection.unwrap_or_default();
            format!("{party} signs {why} on {id}: from {:?} to {opening:?}", page.opening.terms)
        })
    }

    /// Nothing that honest parties have signed convicts them, whoever holds it.
    pub fn check_evidence(&self, peers: &[&Peer], now: Moment) -> Result<(), Finding> {
        for party in HONEST {
            let dossier = &self.parties[party];
            for response in dossier.responses.iter().map(|signed| &signed.body) {
                let id = response.link.id();
                let later = dossier.signed_from(id, StateNumber::plain(response.sequence));
                let later = later.filter(|(number, _)| number.step == 0);
                let convicts = |(StateNumber { sequence, .. }, state): (_, &State)| {
                    state.opening.is_some_and(|opening| {
                        opening.commitment() != response.commitment
                            && (sequence == response.sequence || opening.agreed_at < response.block)
                    })
                };
                now.require(!{ later }.any(convicts), Rule::NoHonestConviction, || {
                    format!("{party} has signed a state that shows {response:?} to be stale")
                })?;
            }
            for (_, evidence) in peers[party].evidence() {
                let fault = evidence.judge(&self.genesis).ok().flatten();
                let convicted = fault.and_then(|fault| self.honest(&fault.offender));
                now.require(convicted.is_none(), Rule::NoHonestConviction, || {
                    format!("{party} holds evidence against {convicted:?}: {evidence:?}")
                })?;
            }
        }
        Ok(())
    }
}
