//! The requestor's side of a transfer: offers, collects, picks, and agrees on each payoff.

use super::{
    ask::{Ask, Bid},
    negotiation::{Negotiation, Shown, Wanted},
    record::{Line, Paid},
    session::Means,
};
use crate::{
    context::{Context, Purpose},
    crypto::SealingKey,
    policy::PayoffKind,
    quota::Quota,
    refusal::Refusal,
    routing::Delivery,
    transfer::{Candidate, credit_terms, pick},
    wire::{Appeal, Claim, Cutoff, Goal, Step},
};
use ballast_primitives::{
    AccountId, Amount, BoundedVec, Deal, Digest, Evidence, LinkId, LinkKey, NewLink, Offer, Payoff,
    Rate, Response, Signed, Transfer,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow,
    sync::Arc,
};

/// The most responses that come in through strangers, and as many through neighbours.
const MAX_RESPONSES: usize = 200_000;

/// One relay can carry nearly all responses, and must still leave room for others.
const MAX_PER_RELAY: usize = 150_000;

/// With this many responses in turn, the requestor calls off the rest. A settlement can use 256, and
/// some fall through.
const ENOUGH: usize = 384;

/// How often links that fall through are replaced with others.
const MAX_ROUNDS: u8 = 4;

/// What a ciphertext held, so that a copy of it is not opened again.
struct Opened {
    borrower: AccountId,
    /// To the lock of its packet.
    key: Digest,
}

pub(super) struct Transfers {
    offer: Arc<Signed<Offer>>,
    key: SealingKey,
    opened: Quota<Digest, Opened, MAX_RESPONSES, MAX_PER_RELAY>,
    responders: BTreeSet<AccountId>,
    /// The responses that are not picked yet, by their link.
    responses: BTreeMap<LinkId, Signed<Response>>,
    /// Picked, and waiting for the old lender to name its payoff.
    asking: BTreeMap<LinkId, Claim>,
    /// The responses that it wants in turn yet, unless it has said that it has enough or has no turns.
    missing: Option<usize>,
    /// Responses count until the first.
    rounds: u8,
}

impl Transfers {
    /// Broadcasts the offer, with fresh addresses and a fresh key for the responses.
    pub fn offer(
        Means { cx, overlays, board, .. }: &mut Means,
        negotiation: &Negotiation,
        Bid { amount, rate }: Bid,
    ) -> Self {
        cx.count_as(Purpose::Offers);
        let key = SealingKey::new(cx.rng());
        let whereabouts = overlays.whereabouts(cx);
        let offer = Arc::new(cx.sign(Offer {
            requestor: cx.me().clone(),
            nonce: negotiation.nonce(),
            amount,
            currency: negotiation.ask().currency,
            rate,
            deadline_ms: cx.time_ms() + negotiation.ask().window_ms,
            expiry: negotiation.scope().expiry,
            key: key.public,
            addresses: whereabouts.addresses,
            position: whereabouts.position.map(u64::to_be_bytes),
        }));
        board.offers.publish(cx, overlays, offer.clone());
        for account in negotiation.ask().invited.iter().flatten() {
            board.offers.invite(cx, negotiation.scope().request, account);
        }
        cx.count_as(Purpose::Deals);
        Self {
            missing: Appeal::of(&offer.body).has_turns().then_some(ENOUGH),
            offer,
            key,
            opened: Quota::default(),
            responders: BTreeSet::new(),
            responses: BTreeMap::new(),
            asking: BTreeMap::new(),
            rounds: 0,
        }
    }

    /// How many borrowers have responded.
    pub fn responses(&self) -> u32 {
        self.responders.len() as u32
    }

    /// Returns the key to the packet's lock, if it holds a response that counts.
    pub fn on_response(&mut self, cx: &mut Context, delivery: &Delivery) -> Option<Digest> {
        if self.rounds > 0 {
            return None;
        }
        let ciphertext = Digest::of(delivery.sealed());
        if let Some(known) = self.opened.get(&ciphertext) {
            delivery.acknowledge(cx, &known.borrower);
            return Some(known.key);
        }
        if !self.opened.has_room(delivery.relay()) {
            return None;
        }
        let request = delivery.request();
        let signed: Signed<Response> = cx.open(&self.key, request, delivery.sealed())?;
        if signed.body.request != request || !cx.verify(&signed) {
            return None;
        }

        let borrower = signed.body.link.borrower.clone();
        let key = Digest::of(&signed);
        delivery.acknowledge(cx, &borrower);
        self.opened.insert(delivery.relay().clone(), ciphertext, Opened { borrower, key });
        self.keep(cx, signed);
        Some(key)
    }

    pub fn cut_off_if_enough(&mut self, Means { cx, overlays, board, .. }: &mut Means) {
        if self.missing.take_if(|missing| *missing == 0).is_some() {
            cx.count_as(Purpose::Offers);
            let cutoff = Arc::new(cx.sign(Cutoff::of(&self.offer.body, cx.time_ms())));
            board.cutoffs.publish(cx, overlays, cutoff);
        }
    }

    /// Only a borrower's first response counts, and not even that if a second contradicts it.
    fn keep(&mut self, cx: &mut Context, signed: Signed<Response>) {
        let link = signed.body.link.id();
        if self.responders.insert(signed.body.link.borrower.clone()) {
            if !is_of_version_1(&signed.body) {
                self.missing = self.missing.map(|missing| missing.saturating_sub(1));
            }
            self.responses.insert(link, signed);
        } else if self.responses.get(&link).is_some_and(|first| first.body != signed.body)
            && let Some(first) = self.responses.remove(&link)
        {
            cx.accuse(Evidence::ChangedAmount { first, second: signed });
        }
    }

    /// Picks responses for what is left of the amount. Breaks when there is nothing more to pick.
    pub fn next_round(
        &mut self,
        cx: &mut Context,
        negotiation: &mut Negotiation,
    ) -> ControlFlow<()> {
        self.asking.clear();
        self.rounds += 1;
        self.drop_unfit(cx, negotiation);
        let picked = self.pick(negotiation);
        if picked.is_empty() {
            return ControlFlow::Break(());
        }
        for link in picked {
            if let Some(response) = self.responses.remove(&link) {
                self.take_up(cx, negotiation, Claim { offer: self.offer.clone(), response });
            }
        }
        ControlFlow::Continue(())
    }

    fn drop_unfit(&mut self, cx: &Context, negotiation: &mut Negotiation) {
        // The new links take the response's day, so any other would bring unquoted interest.
        let days = cx.deal_days();
        self.responses.retain(|_, Signed { body: response, .. }| {
            let borrower = &response.link.borrower;
            if !days.contains(&response.day) {
                negotiation.leave_out(borrower, Refusal::WrongDay);
                return false;
            }
            if cx.is_barred(borrower) {
                negotiation.leave_out(borrower, Refusal::Barred);
                return false;
            }
            is_wanted(response, cx.me(), negotiation.ask())
        });
    }

    fn pick(&self, negotiation: &Negotiation) -> Vec<LinkId> {
        if self.rounds > MAX_ROUNDS {
            return Vec::new();
        }
        let sizes = negotiation.lines().map(|line| line.terms.size());
        let taken = sizes.fold(Amount::ZERO, Amount::saturating_add);
        let amount = self.offer.body.amount.saturating_sub(taken);
        let slots = negotiation.ask().transfer_slots().saturating_sub(negotiation.lines().count());

        let links: Vec<_> = self.responses.keys().copied().collect();
        let candidate = |Signed { body, .. }: &Signed<Response>| Candidate {
            size: body.size(),
            worth: negotiation.ask().goal.worth(&body.terms_at(Rate::ZERO)),
        };
        let candidates: Vec<_> = self.responses.values().map(candidate).collect();
        pick(&candidates, amount, slots).into_iter().map(|index| links[index]).collect()
    }

    /// Asks the old lender for its payoff, unless nothing is owed to it.
    fn take_up(&mut self, cx: &mut Context, negotiation: &mut Negotiation, claim: Claim) {
        let Response { link, owed, .. } = &claim.response.body;
        if owed.is_zero() {
            draft(cx, negotiation, claim, Paid::Nothing);
            return;
        }
        let id = link.id();
        let payoffs = BoundedVec::truncate_from(negotiation.payoffs_for(*owed));
        let question = Step::AskPayoff { claim: claim.clone(), payoffs };
        negotiation.ask_for(cx, Wanted::Link(id), &link.lender, question);
        self.asking.insert(id, claim);
    }

    /// An old lender has named its payoff. If that is within the owner's caps, the deal is drafted.
    pub fn on_payoff(
        &mut self,
        cx: &mut Context,
        negotiation: &mut Negotiation,
        from: &AccountId,
        link: LinkId,
        kind: PayoffKind,
        rate: Rate,
    ) {
        if !self.asking.contains_key(&link) || !negotiation.take_question(Wanted::Link(link), from)
        {
            return;
        }
        let Some(claim) = self.asking.remove(&link) else { return };
        let is_offered = negotiation.payoffs_for(claim.response.body.owed).contains(&kind);
        let paid = match kind {
            _ if !is_offered => Err(Refusal::NoCommonPayoff),
            PayoffKind::Credit if cx.is_barred(from) => Err(Refusal::Barred),
            PayoffKind::Credit if !negotiation.ask().accepts(rate) => Err(Refusal::RateTooHigh),
            PayoffKind::Credit => Ok(Paid::Credit { rate }),
            PayoffKind::Tokens => Ok(Paid::Tokens),
        };
        match paid {
            Ok(paid) => draft(cx, negotiation, claim, paid),
            Err(reason) => negotiation.leave_out(from, reason),
        }
    }
}

/// Such a peer waits for no turn, and carries no payments.
fn is_of_version_1(response: &Response) -> bool {
    response.block != 0
}

fn is_wanted(response: &Response, me: &AccountId, ask: &Ask) -> bool {
    let LinkKey { borrower, lender, .. } = &response.link;
    let parties = BTreeSet::from([borrower, lender, me]);
    let serves_goal = match ask.goal {
        Goal::Pay => true,
        Goal::Receive => response.limit > response.owed && !is_of_version_1(response),
    };
    parties.len() == 3
        && serves_goal
        && ask.invited.as_ref().is_none_or(|invited| invited.contains(borrower))
        && !ask.exclude.iter().any(|account| parties.contains(account))
        && response.currency == ask.currency
        && !response.size().is_zero()
        && ask.max_link.is_none_or(|most| response.size() <= most)
}

/// Each party is shown the terms of its own new link only.
fn draft(cx: &mut Context, negotiation: &mut Negotiation, claim: Claim, paid: Paid) {
    let response = &claim.response.body;
    let moved = cx.opening(response.terms_at(claim.offer.body.rate));
    let mut credit = None;
    let payoff = match paid {
        Paid::Nothing => Payoff::Nothing,
        Paid::Tokens => Payoff::Tokens(response.owed),
        Paid::Credit { rate } => {
            let opening = cx.opening(credit_terms(response, rate));
            credit = Some(opening);
            Payoff::Credit(NewLink { nonce: cx.nonce(), commitment: opening.commitment() })
        }
    };
    let link = NewLink { nonce: cx.nonce(), commitment: moved.commitment() };

    let subject = response.link.id();
    let LinkKey { borrower, lender: old_lender, nonce: old_nonce } = response.link.clone();
    let key = LinkKey { borrower: borrower.clone(), lender: cx.me().clone(), nonce: link.nonce };
    let line = Line::transfer(key, moved.terms, old_lender.clone(), paid);
    let deal = Deal::Transfer(Transfer { borrower, old_lender, old_nonce, link, payoff });
    let to_borrower = Shown { opening: Some(moved), claim: None };
    let to_old_lender = Shown { opening: credit, claim: Some(claim) };
    negotiation.draft(cx, subject, deal, line, vec![to_borrower, to_old_lender]);
}
