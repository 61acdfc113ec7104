//! Which part gets which input, and who hears what that part has to tell.

use super::{Peer, input::Input};
use crate::{
    attempt::{Attempt, Repeat},
    bailout::Meeting,
    command::{Command, Reply},
    context::{Event, Purpose, Timer},
    links::News,
    payments::Payments,
    refusal::Refusal,
    routing::{Carried, Pushed},
    sight::Sight,
    transfer::Grounds,
    wire::{Claim, DealMessage, Draft, HopMessage, Message, OfferMessage, Step, Vouched},
};
use ballast_primitives::{AccountId, Deal, Digest, Evidence, Offer, RequestId};

impl Peer {
    /// `now_ms` is from a clock that never goes back, and may start anywhere.
    pub fn handle(&mut self, now_ms: u64, input: Input) {
        self.cx.begin(now_ms);
        let cx = &mut self.cx;
        match input {
            Input::Message { from, .. } if from == *cx.me() => {}
            Input::Message { from, message } => self.on_message(&from, message),
            Input::Wake => {
                while let Some(timer) = self.cx.pop_due() {
                    self.on_timer(timer);
                }
            }
            Input::Heartbeat => {
                self.overlays.heartbeat(cx);
                self.book.repeat_unanswered(cx);
            }
            Input::Up(account) => {
                self.overlays.regained(cx, &account);
                self.book.regained(cx, &account);
                self.offers.mention(cx, &account);
                self.payments.set_outdated(&account, false);
            }
            Input::Outdated(account) => {
                self.payments.set_outdated(&account, self.book.partners().has_dealt_with(&account))
            }
            Input::Down(account) => self.overlays.lost(cx, &account),
            Input::Join(account) => self.overlays.join(cx, &account),
            Input::Chain(sight) => self.on_sight(*sight),
            Input::ChainLost => cx.doubt(),
            Input::Block(number, hash) => self.overlays.learn_block(cx, number, hash),
            Input::Barred(accounts) => cx.set_barred(accounts),
            Input::Watched { link, number } => self.book.on_watched(cx, link, number),
            Input::Cover(cover) => {
                cx.set_cover(cover);
                self.payments.on_cover(cx);
            }
            Input::CoverLimit(limit) => self.payments.set_cover_limit(limit),
            Input::Guarded(lock) => self.payments.on_guarded(cx, lock),
            Input::Failed { request, reason } => self.with_requestor(|requestor, means| {
                requestor.on_refused_by_chain(means, request, reason)
            }),
        }
        self.pass_on_news();
    }

    /// A refused command changes nothing.
    pub fn command(&mut self, now_ms: u64, command: Command) -> Result<Reply, Refusal> {
        self.cx.begin(now_ms);
        let reply = self.carry_out(command);
        self.pass_on_news();
        reply
    }

    /// Carries out `command`, unless an earlier attempt at it stands. With the attempt it returns
    /// whether that is such an earlier one.
    pub fn try_command(
        &mut self,
        now_ms: u64,
        command: Command,
        repeat: Repeat,
    ) -> Result<(Attempt, bool), Refusal> {
        if repeat == Repeat::TakeUp
            && let Some(earlier) = self.earlier_attempt(&command)
        {
            return Ok((earlier, true));
        }
        let slot = self.attempts.slot_for(&command, self)?;
        self.cx.begin(now_ms);
        let reply = self.carry_out(command);
        // The attempt has to be there for any line of the history that answers it at once.
        let id = reply.map(|reply| self.attempts.add(&mut self.cx, slot, reply));
        self.pass_on_news();
        let attempt = self.attempt(id?).expect("it was just added");
        Ok((attempt, false))
    }

    /// The owner knows how the attempt ended, or that it waits for a person.
    pub fn acknowledge(&mut self, attempt: Digest) {
        self.attempts.acknowledge(attempt);
    }

    fn carry_out(&mut self, command: Command) -> Result<Reply, Refusal> {
        let Self { cx, book, .. } = self;
        match command {
            Command::Open { with, side, currency, limit, rate } => {
                book.open(cx, with, side, currency, limit, rate).map(Reply::proposed)
            }
            Command::Accept { link, commitment } => {
                book.accept(cx, link, commitment).map(Reply::proposed)
            }
            Command::Decline { link } => book.decline(cx, link).map(Reply::done),
            Command::Draw { link, amount } => book.draw(cx, link, amount).map(Reply::proposed),
            Command::Repay { link, amount } if book.has_claim(link) => {
                book.repay_claim(cx, link, amount).map(Reply::done)
            }
            Command::Repay { link, amount } => book.repay(cx, link, amount).map(Reply::proposed),
            Command::Change { link, limit, rate } => {
                book.set_conditions(cx, link, limit, rate).map(Reply::proposed)
            }
            Command::Close { link } => book.close(cx, link).map(Reply::proposed),
            Command::Leave { link } => book.leave(link).map(Reply::done),
            Command::Rebalance(ask) => {
                let request_id =
                    self.with_requestor(|requestor, means| requestor.begin(means, *ask))?;
                Ok(Reply::Started { request_id })
            }
            Command::Approve { request, submit } => self
                .with_requestor(|requestor, means| requestor.approve(means, request, submit))
                .map(Reply::done),
            Command::Cancel { request } => self
                .with_requestor(|requestor, means| requestor.cancel(means, request))
                .map(Reply::done),
            Command::AnswerOffer { request, take } => {
                self.answer_offer(request, take).map(Reply::done)
            }
            Command::AnswerPayoff { question, take } => {
                self.old_lender.answer(cx, book, question, take).map(Reply::done)
            }
            Command::Invoice(bill) => self.payments.invoice(cx, *bill).map(Reply::payment),
            Command::Pay { invoice, order } => self
                .with_payments(|payments, means| payments.pay(means, &invoice, order))
                .map(Reply::payment),
            Command::ApprovePayment { payment, quote } => self
                .with_payments(|payments, means| payments.approve(means, payment, quote))
                .map(Reply::done),
            Command::CancelPayment { payment } => self
                .with_payments(|payments, means| payments.cancel(means, payment))
                .map(Reply::done),
        }
    }

    fn answer_offer(&mut self, request: RequestId, take: bool) -> Result<(), Refusal> {
        let offer = self.offers(self.cx.now_ms()).find(|offer| offer.body.request() == request);
        let offer = offer.ok_or(Refusal::UnknownRequest)?.clone();
        if take {
            self.borrower.take(&mut self.cx, &self.book, &offer)
        } else {
            self.borrower.leave(&mut self.cx, &self.book, &offer)
        }
    }

    /// Signs for the locks that were wished since the last flush, so that one update has them all.
    pub(super) fn sign_updates(&mut self) {
        // A lock that fits no more is news, which can lead to another wish. Each lock ends once.
        while self.book.has_updates_due() {
            self.book.sign_updates(&mut self.cx);
            self.pass_on_news();
        }
    }

    /// Ends every step, so that nothing is stored or sent without what follows from it.
    fn pass_on_news(&mut self) {
        // What a payment does about a lock can be news in turn. Each lock ends once.
        while let Some(news) = self.book.next_news() {
            match news {
                News::Linked(with) => self.overlays.add_link(&mut self.cx, &with),
                News::Unlinked(with) => self.overlays.remove_link(&mut self.cx, &with),
                News::Moved(block) => self.overlays.move_to(&mut self.cx, block),
                News::Lock(event) => {
                    self.with_payments(|payments, means| payments.on_lock(means, *event))
                }
                News::Forgotten => self.with_payments(Payments::note_restore),
                News::Line(entry) => {
                    self.attempts.note(&entry);
                    self.cx.emit(Event::Link(entry));
                }
            }
        }
        for evidence in self.cx.take_accusations() {
            let partners = self.book.partners();
            self.archive.file(evidence, self.cx.genesis(), |who| partners.has_dealt_with(who));
        }
    }

    fn on_sight(&mut self, sight: Sight) {
        // A node that is behind has no news.
        if sight.view.block < self.cx.block() {
            return;
        }
        self.cx.see(sight.view.block, sight.reading);
        let first_blocks =
            sight.registry.iter().map(|(lock, kept)| (*lock, kept.map(|it| it.block)));
        self.book.observe_registry(&mut self.cx, &first_blocks.collect());
        for (request, settled) in &sight.view.requests {
            let request = *request;
            self.book.resolve_holds(&self.cx, request, settled.as_ref());
            // Whoever hears that a request is settled must find its links in place.
            self.pass_on_news();
            self.with_requestor(|requestor, means| {
                requestor.observe(means, request, settled.as_ref())
            });
        }
        self.book.observe(&mut self.cx, &sight);
        self.with_payments(|payments, means| payments.observe(means, &sight.registry));
    }

    fn on_timer(&mut self, timer: Timer) {
        let Self { cx, policy, book, overlays, courier, .. } = self;
        cx.count_as(match timer {
            Timer::Spread(_) => Purpose::Offers,
            Timer::Receipt(_) | Timer::Respond(_) => Purpose::Responses,
            _ => Purpose::Deals,
        });
        match timer {
            Timer::Announce => overlays.announce(cx),
            Timer::Update(link) => book.repeat_update(cx, link),
            Timer::Spread(request) => self.offers.repeat(cx, overlays, request),
            Timer::Receipt(packet) => courier.on_silence(cx, overlays, packet),
            Timer::Respond(request) => self.borrower.respond(
                cx,
                book,
                policy.borrower.as_ref(),
                courier,
                overlays,
                request,
            ),
            Timer::Request(request) => {
                self.with_requestor(|requestor, means| requestor.on_timer(means, request))
            }
            Timer::Guest(request) => self.landmark.dismiss(cx, overlays, request),
            Timer::Probe(_)
            | Timer::Payment(_)
            | Timer::Attempt(_)
            | Timer::Forward(_)
            | Timer::Sweep => self.with_payments(|payments, means| payments.on_timer(means, timer)),
        }
    }

    fn on_message(&mut self, from: &AccountId, message: Message) {
        match message {
            Message::Tree(message) => self.overlays.on_tree_message(&mut self.cx, from, message),
            Message::Ring(message) => self.overlays.on_ring_message(&mut self.cx, from, message),
            Message::Offer(message) => self.on_offer_message(from, message),
            Message::Hop(message) => self.on_hop_message(from, message),
            Message::Link(message) => self.book.receive(&mut self.cx, from, message),
            Message::Deal(message) => self.on_deal_message(from, *message),
            Message::Payment(message) => {
                self.with_payments(|payments, means| payments.receive(means, from, message))
            }
        }
    }

    fn on_offer_message(&mut self, from: &AccountId, message: OfferMessage) {
        let Self { cx, policy, book, offers, .. } = self;
        if let OfferMessage::Push { vouched, .. } = &message {
            let grounds = Grounds { book, policy, offers };
            self.old_lender.hear_witness(cx, grounds, from, &vouched.offer.body);
        }
        cx.count_as(Purpose::Offers);
        match message {
            OfferMessage::Push { vouched, until } => self.on_offer(from, &vouched, until),
            OfferMessage::Got(request) => offers.on_got(from, request),
            OfferMessage::Have(request) => offers.on_have(cx, from, request),
            // An old lender asks its borrower after the deadline, when the offer may be gone.
            OfferMessage::Want(request) => match self.borrower.offer_taken_from(request, from) {
                Some(offer) => offers.show(cx, from, offer),
                None => offers.on_want(cx, from, request),
            },
        }
    }

    fn on_offer(&mut self, from: &AccountId, vouched: &Vouched, until: Option<u64>) {
        let Self { cx, policy, book, overlays, borrower, .. } = self;
        let offer = &vouched.offer;
        let is_wanted = |offer: &Offer| !borrower.has_taken_another(book, offer);
        match self.offers.on_push(cx, overlays, book.holder(from), vouched, until, is_wanted) {
            Pushed::New => borrower.consider(cx, book, policy.borrower.as_ref(), offer),
            Pushed::Ignored => {}
            Pushed::Forged(relayed) => {
                cx.accuse(Evidence::ForgedOffer { relayed, offer: (**offer).clone() })
            }
        }
    }

    fn on_hop_message(&mut self, from: &AccountId, message: HopMessage) {
        let Self { cx, book, overlays, .. } = self;
        cx.count_as(Purpose::Responses);
        let time_ms = cx.time_ms();
        let is_awaited = |request: &RequestId| self.offers.is_open(request, time_ms);
        match self.courier.receive(cx, overlays, book.holder(from), message, is_awaited) {
            Some(Carried::Delivery(delivery)) => {
                let key = self.requestor.on_response(cx, &delivery);
                delivery.confirm(cx, key);
            }
            Some(Carried::Acknowledged { request, hops_left }) => {
                self.borrower.on_acknowledged(cx, from, request, hops_left)
            }
            None => {}
        }
    }

    fn on_deal_message(&mut self, from: &AccountId, DealMessage { request, step }: DealMessage) {
        let Self { cx, policy, book, overlays, offers, landmark, .. } = self;
        match step {
            Step::Sign { draft, claim } => self.on_draft(from, request, draft, claim),
            Step::AskPayoff { claim, payoffs } => {
                let grounds = Grounds { book, policy, offers };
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
        let Self { cx, policy, book, offers, borrower, old_lender, lender, .. } = self;
        book.answer_draft(cx, from, request, draft, |cx, book, draft| {
            match (&draft.deal, &claim) {
                (Deal::Transfer(transfer), _) if transfer.borrower == *cx.me() => {
                    borrower.consent(cx, book, draft, transfer)
                }
                (Deal::Transfer(transfer), Some(claim)) if transfer.old_lender == *cx.me() => {
                    old_lender.consent(cx, Grounds { book, policy, offers }, draft, transfer, claim)
                }
                (Deal::Loan(loan), _) if loan.lender == *cx.me() => {
                    lender.consent(cx, book, policy.lender.as_ref(), draft, loan)
                }
                _ => Err(Refusal::BadDeal),
            }
        });
    }
}
