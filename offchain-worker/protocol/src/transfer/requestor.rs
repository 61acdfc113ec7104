//! The requestor's side of a transfer: offers, collects, picks, and settles each payoff.

use super::{Candidate, old_lender::credit_terms, pick};
use crate::{
    Bid, Line, Paid, PayoffKind, Peer, Quota, Refusal, SealingKey,
    context::{Context, Purpose},
    request::{Session, Table, Wanted},
    routing::Delivery,
    wire::{Claim, Step},
};
use ballast_primitives::*;
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

/// The most responses that come in through strangers, and as many through neighbours.
const MAX_RESPONSES: usize = 200_000;

/// One relay can carry nearly all responses, and must still leave room for others.
const MAX_PER_RELAY: usize = 150_000;

/// How often links that fall through are replaced with others.
const MAX_ROUNDS: u8 = 4;

pub(crate) struct Transfers {
    pub offer: Arc<Signed<Offer>>,
    key: SealingKey,
    /// The responses that are not picked yet, by their link.
    responses: BTreeMap<LinkId, Signed<Response>>,
    /// The borrower and the key behind each ciphertext, so that a copy is not opened again.
    opened: Quota<Digest, (AccountId, Digest), MAX_RESPONSES, MAX_PER_RELAY>,
    pub responders: BTreeSet<AccountId>,
    /// Picked, and waiting for the old lender to name its payoff.
    asking: BTreeMap<LinkId, Claim>,
    rounds: u8,
}

impl Peer {
    pub(crate) fn make_offer(&mut self, session: &Session, Bid { amount, rate }: Bid) -> Transfers {
        self.cx.count_as(Purpose::Offers);
        let (key, scope) = (SealingKey::new(self.cx.rng()), &session.table.scope);
        let mut offer = Offer {
            requestor: self.cx.me().clone(),
            nonce: session.nonce,
            amount,
            currency: session.table.ask.currency,
            rate,
            deadline_ms: self.cx.time_ms() + session.table.ask.window_ms,
            expiry: scope.expiry,
            key: key.public,
            addresses: BoundedVec::new(),
            position: None,
        };
        let whereabouts = self.overlays.whereabouts(&mut self.cx);
        offer.addresses = whereabouts.addresses;
        offer.position = whereabouts.position.map(u64::to_be_bytes);
        let offer = Arc::new(self.cx.sign(offer));
        self.offers.publish(&mut self.cx, &self.overlays, offer.clone());
        self.cx.count_as(Purpose::Deals);
        let (responses, opened, responders, asking) = Default::default();
        Transfers { offer, key, responses, opened, responders, asking, rounds: 0 }
    }

    /// Returns the key to the packet's lock, if it holds a response that counts.
    pub(crate) fn on_response(&mut self, delivery: &Delivery) -> Option<Digest> {
        let request = &delivery.request();
        let sealed = delivery.sealed();
        let transfers = self
            .sessions
            .get_mut(request)?
            .transfers
            .as_mut()
            .filter(|transfers| transfers.rounds == 0)?;
        let digest = Digest::of(sealed);
        if let Some((borrower, key)) = transfers.opened.get(&digest) {
            delivery.acknowledge(&mut self.cx, borrower);
            return Some(*key);
        }
        let relay = delivery.relay().clone();
        let opened = (transfers.opened.has_room(&relay))
            .then(|| self.cx.open::<Signed<Response>>(&transfers.key, *request, sealed))?;
        let second =
            opened.filter(|signed| signed.body.request == *request && self.cx.verify(signed))?;

        let (borrower, link, key) =
            (&second.body.link.borrower, second.body.link.id(), Digest::of(&second));
        delivery.acknowledge(&mut self.cx, borrower);
        transfers.opened.insert(relay, digest, (borrower.clone(), key));
        if transfers.responders.insert(borrower.clone()) {
            transfers.responses.insert(link, second);
        } else if transfers.responses.get(&link).is_some_and(|first| first.body != second.body) {
            let first = transfers.responses.remove(&link)?;
            self.cx.accuse(Evidence::ChangedAmount { first, second });
        }
        Some(key)
    }
}

impl Transfers {
    /// Picks responses for what is left of the amount. False when there is nothing more to pick.
    pub fn next_round(&mut self, cx: &mut Context, table: &mut Table) -> bool {
        self.asking.clear();
        self.rounds += 1;
        // The new links take the response's day, so any other would bring unquoted interest.
        let days = cx.deal_days();
        self.responses.retain(|_, Signed { body: response, .. }| {
            let flaw = if !days.contains(&response.day) {
                Refusal::WrongDay
            } else if cx.is_barred(&response.link.borrower) {
                Refusal::Barred
            } else {
                return true;
            };
            table.declined(&response.link.borrower, flaw);
            false
        });
        let (offer, ask) = (&self.offer.body, &table.ask);
        self.responses.retain(|_, Signed { body: response, .. }| {
            let LinkKey { borrower, lender, .. } = &response.link;
            let parties = BTreeSet::from([borrower, lender, cx.me()]);
            let wanted = ask.max_link.is_none_or(|most| response.size() <= most)
                && !ask.exclude.iter().any(|account| parties.contains(account));
            wanted
                && parties.len() == 3
                && response.currency == offer.currency
                && !response.size().is_zero()
        });
        let taken =
            table.lines().fold(Amount::ZERO, |sum, line| sum.saturating_add(line.terms.size()));
        let candidates: Vec<_> = self
            .responses
            .values()
            .map(|signed| Candidate { size: signed.body.size(), owed: signed.body.owed })
            .collect();
        let slots = if self.rounds > MAX_ROUNDS {
            0
        } else {
            ask.transfer_slots().saturating_sub(table.lines().count())
        };
        let links: Vec<_> = self.responses.keys().copied().collect();
        let picked = pick(&candidates, offer.amount.saturating_sub(taken), slots);

        for link in picked.iter().map(|index| links[*index]) {
            let Some(response) = self.responses.remove(&link) else { continue };
            let claim = Claim { offer: self.offer.clone(), response };
            if claim.response.body.owed.is_zero() {
                draft(cx, table, claim, Paid::Nothing);
                continue;
            }
            let payoffs = BoundedVec::truncate_from(
                table.ask.payoffs(claim.response.body.owed, table.tokens()),
            );
            table.ask_for(
                cx,
                Wanted::Link(link),
                &claim.response.body.link.lender,
                Step::AskPayoff { claim: claim.clone(), payoffs },
            );
            self.asking.insert(link, claim);
        }
        !picked.is_empty()
    }

    pub fn on_payoff(
        &mut self,
        cx: &mut Context,
        table: &mut Table,
        from: &AccountId,
        link: LinkId,
        kind: PayoffKind,
        rate: Rate,
    ) {
        if !self.asking.contains_key(&link) || !table.answered(Wanted::Link(link), from) {
            return;
        }
        let Some(claim) = self.asking.remove(&link) else { return };
        match kind {
            _ if !table.ask.payoffs(claim.response.body.owed, table.tokens()).contains(&kind) => {
                table.declined(from, Refusal::NoCommonPayoff)
            }
            PayoffKind::Credit if cx.is_barred(from) => table.declined(from, Refusal::Barred),
            PayoffKind::Credit if !table.ask.accepts(rate) => {
                table.declined(from, Refusal::RateTooHigh)
            }
            PayoffKind::Credit => draft(cx, table, claim, Paid::Credit { rate }),
            PayoffKind::Tokens => draft(cx, table, claim, Paid::Tokens),
        }
    }
}

/// Each party is shown the terms of its own new link only.
fn draft(cx: &mut Context, table: &mut Table, claim: Claim, paid: Paid) {
    let response = &claim.response.body;
    let LinkKey { borrower, lender: old_lender, nonce: old_nonce } = response.link.clone();
    let opening = cx.opening(response.terms_at(claim.offer.body.rate));
    let (payoff, credit) = match paid {
        Paid::Nothing => (Payoff::Nothing, None),
        Paid::Tokens => (Payoff::Tokens(response.owed), None),
        Paid::Credit { rate } => {
            let credit = cx.opening(credit_terms(response, rate));
            (
                Payoff::Credit(NewLink { nonce: cx.nonce(), commitment: credit.commitment() }),
                Some(credit),
            )
        }
    };
    let link = NewLink { nonce: cx.nonce(), commitment: opening.commitment() };
    let key = LinkKey { borrower: borrower.clone(), lender: cx.me().clone(), nonce: link.nonce };
    let line = Line::new(key, opening.terms, Some((old_lender.clone(), paid)), Amount::ZERO);
    let (subject, deal) = (
        response.link.id(),
        Deal::Transfer(Transfer { borrower, old_lender, old_nonce, link, payoff }),
    );
    table.draft(cx, subject, deal, line, vec![(Some(opening), None), (credit, Some(claim))]);
}
