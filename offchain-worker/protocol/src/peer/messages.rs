//! Which part gets which message of another peer.

use super::Peer;
use crate::{
    bailout::Meeting,
    context::Purpose,
    refusal::Refusal,
    repayment,
    routing::{Carried, Pushed},
    transfer::Grounds,
    wire::{
        Claim, DealMessage, Draft, HopMessage, Interest, LinkMessage, Message, OfferMessage, Step,
        Vouched,
    },
};
use ballast_primitives::{AccountId, Deal, Digest, Evidence, LinkId, Relayed, RequestId, Signed};

impl Peer {
    pub(super) fn on_message(&mut self, from: &AccountId, message: Message) {
        match message {
            Message::Tree(message) => self.overlays.on_tree_message(&mut self.cx, from, message),
            Message::Ring(message) => self.overlays.on_ring_message(&mut self.cx, from, message),
            Message::Offer(message) => self.on_offer_message(from, message),
            Message::Hop(message) => self.on_hop_message(from, message),
            Message::Link(message) => self.on_link_message(from, message),
            Message::Deal(message) => self.on_deal_message(from, *message),
            Message::Payment(message) => {
                self.with_payments(|payments, means| payments.receive(means, from, message))
            }
            Message::Cutoff(message) => {
                self.cx.count_as(Purpose::Offers);
                self.board.cutoffs.receive(
                    &mut self.cx,
                    &self.overlays,
                    self.book.holder(from),
                    message,
                );
            }
            Message::Advert(message) => {
                let Self { cx, policy, book, overlays, board, .. } = self;
                cx.count_as(Purpose::Offers);
                if let Some(advert) =
                    board.adverts.receive(cx, overlays, book.holder(from), message)
                {
                    self.borrower.notice(cx, Grounds { book, policy, board }, &advert.body);
                }
            }
            Message::Interest(Interest(offer)) => self.standing.on_interest(&mut self.cx, offer),
            Message::AskRepayment(ask) => repayment::grant(&mut self.cx, &mut self.book, from, ask),
        }
    }

    fn on_link_message(&mut self, from: &AccountId, message: LinkMessage) {
        let proposed = match &message {
            LinkMessage::Propose(proposal) => Some(proposal.key.id()),
            _ => None,
        };
        self.book.receive(&mut self.cx, from, message);
        if let Some(link) = proposed {
            self.take_more_credit(link);
        }
    }

    pub(super) fn take_more_credit(&mut self, link: LinkId) {
        if self.policy.borrower.as_ref().is_some_and(|borrower| borrower.higher_limits) {
            self.book.take_more_credit(&mut self.cx, link);
        }
    }

    fn on_offer_message(&mut self, from: &AccountId, message: OfferMessage) {
        let Self { cx, policy, book, board, .. } = self;
        if let OfferMessage::Push { vouched, .. } = &message {
            let grounds = Grounds { book, policy, board };
            self.old_lender.hear_witness(cx, grounds, from, &vouched.offer.body);
        }
        cx.count_as(Purpose::Offers);
        match message {
            OfferMessage::Push { vouched, until } => self.on_offer(from, &vouched, until),
            OfferMessage::Got(request) => board.offers.on_got(from, request),
            OfferMessage::Have(request) => board.offers.on_have(cx, from, request),
            // An old lender asks its borrower after the deadline, when the offer may be gone.
            OfferMessage::Want(request) => match self.borrower.offer_taken_from(request, from) {
                Some(offer) => board.offers.show(cx, from, offer),
                None => board.offers.on_want(cx, from, request),
            },
        }
    }

    fn on_offer(&mut self, from: &AccountId, vouched: &Vouched, until: Option<u64>) {
        let Self { cx, policy, book, overlays, board, borrower, .. } = self;
        let offer = &vouched.offer;
        let is_wanted = |request| !borrower.has_taken_another(book, request, &offer.body);
        match board.offers.on_push(cx, overlays, book.holder(from), vouched, until, is_wanted) {
            Pushed::New => borrower.consider(cx, Grounds { book, policy, board }, offer),
            Pushed::Ignored => {}
            Pushed::Forged => {
                let body = Relayed { offer: Digest::of(offer), relay: from.clone() };
                let relayed = Signed { body, signature: vouched.signature.clone() };
                cx.accuse(Evidence::ForgedOffer { relayed, offer: (**offer).clone() })
            }
        }
    }

    fn on_hop_message(&mut self, from: &AccountId, message: HopMessage) {
        let Self { cx, book, overlays, .. } = self;
        cx.count_as(Purpose::Responses);
        let time_ms = cx.time_ms();
        let is_awaited = |request: &RequestId| self.board.offers.is_open(request, time_ms);
        match self.courier.receive(cx, overlays, book.holder(from), message, is_awaited) {
            Some(Carried::Delivery(delivery)) => {
                let key =
                    self.with_requestor(|requestor, means| requestor.on_response(means, &delivery));
                delivery.confirm(&mut self.cx, key);
            }
            Some(Carried::Acknowledged { request, hops_left }) => {
                self.borrower.on_acknowledged(cx, from, request, hops_left)
            }
            None => {}
        }
    }

    fn on_deal_message(&mut self, from: &AccountId, DealMessage { request, step }: DealMessage) {
        let Self { cx, policy, book, overlays, board, landmark, .. } = self;
        match step {
            Step::Sign { draft, claim } => self.on_draft(from, request, draft, claim),
            Step::AskPayoff { claim, payoffs } => {
                let grounds = Grounds { book, policy, board };
                self.old_lender.quote(cx, grounds, from, request, &claim, &payoffs)
            }
            Step::AskFee { nonce } => {
                let policy = policy.landmark.as_ref();
                landmark.host(cx, policy, overlays, book.holder(from), request, nonce)
            }
            Step::Introduce { round, count } => {
                landmark.name_lenders(cx, book, from, request, round, count)
            }
            Step::For { lender, body } => {
                landmark.relay_to_lender(cx, from, request, &lender, body)
            }
            Step::Answer(body) => landmark.relay_to_guest(cx, from, request, body),
            Step::Leave => landmark.on_leave(cx, overlays, from, request),
            Step::Introduced { requestor, fee, body } => {
                let meeting = Meeting { request, requestor, landmark: from.clone() };
                self.lender.on_introduction(cx, book, policy.lender.as_ref(), &meeting, fee, body)
            }
            answer => self.with_requestor(|requestor, means| {
                requestor.on_answer(means, from, request, answer)
            }),
        }
    }

    /// The book checks and signs a draft, if the role that this peer has in it consents.
    fn on_draft(
        &mut self,
        from: &AccountId,
        request: RequestId,
        draft: Draft,
        claim: Option<Claim>,
    ) {
        let Self { cx, policy, book, board, borrower, old_lender, lender, .. } = self;
        book.answer_draft(cx, from, request, draft, |cx, book, draft| {
            match (&draft.deal, &claim) {
                (Deal::Transfer(transfer), _) if transfer.borrower == *cx.me() => {
                    borrower.consent(cx, Grounds { book, policy, board }, draft, transfer)
                }
                (Deal::Transfer(transfer), Some(claim)) if transfer.old_lender == *cx.me() => {
                    old_lender.consent(cx, Grounds { book, policy, board }, draft, transfer, claim)
                }
                (Deal::Loan(loan), _) if loan.lender == *cx.me() => {
                    lender.consent(cx, book, policy.lender.as_ref(), draft, loan)
                }
                _ => Err(Refusal::BadDeal),
            }
        });
    }
}
