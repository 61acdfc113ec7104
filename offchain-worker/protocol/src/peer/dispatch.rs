//! Which part gets which input or command, and who hears what that part has to tell.

use super::{Peer, input::Input};
use crate::{
    attempt::{Attempt, Repeat},
    autopilot::Autopilot,
    command::{Command, Reply},
    context::{Event, Purpose, Timer},
    links::{LockEvent, News},
    payments::Payments,
    policy::Policy,
    price::Price,
    refusal::Refusal,
    request::Initiator,
    sight::Sight,
    standing::StandingOffers,
    transfer::Grounds,
};
use ballast_primitives::{Digest, RequestId};
use std::sync::Arc;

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
                self.board.mention(cx, &account);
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
            Input::Priced { request, price } => self.on_priced(request, price),
            Input::Policy(policy) => self.set_policy(policy),
        }
        self.pass_on_news();
    }

    /// Three roles remember what their policy has promised. The others ask it before each signature.
    fn set_policy(&mut self, new: Arc<Policy>) {
        let old = std::mem::replace(&mut self.policy, new);
        if old.borrower != self.policy.borrower {
            self.borrower.forget_policy();
        }
        if old.relay != self.policy.relay {
            self.payments.forget_quotes();
        }
        if old.autopilot != self.policy.autopilot {
            self.with_autopilot(Autopilot::note_new_policy);
        }
    }

    /// A refused command has no effect of its own.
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
            Command::RepayInTokens { link, amount } => {
                book.sign_cut(cx, link);
                let repayment = self.repayments.begin(cx, book, link, amount)?;
                Ok(Reply::Repaying { repayment })
            }
            Command::Change { link, limit, rate } => {
                book.set_conditions(cx, link, limit, rate).map(Reply::proposed)
            }
            Command::Cut { link, limit } => book.cut(cx, link, limit).map(Reply::done),
            Command::Close { link } => book.close(cx, link).map(Reply::proposed),
            Command::Leave { link } => book.leave(link).map(Reply::done),
            Command::Rebalance(ask) => {
                let request_id = self.with_requestor(|requestor, means| {
                    requestor.begin(means, *ask, Initiator::Owner)
                })?;
                Ok(Reply::Started { request_id })
            }
            Command::Approve { request, submit } => self
                .with_requestor(|requestor, means| requestor.approve(means, request, submit))
                .map(Reply::done),
            Command::Cancel { request } => self
                .with_requestor(|requestor, means| requestor.cancel(means, request))
                .map(Reply::done),
            Command::Stand { ask, for_ms } => {
                let offer = self.with_standing(|standing, means, requestor| {
                    standing.stand(means, requestor, *ask, for_ms)
                })?;
                Ok(Reply::Standing { offer })
            }
            Command::Withdraw { offer } => self
                .with_standing(|standing, means, requestor| {
                    standing.withdraw(means, requestor, offer)
                })
                .map(Reply::done),
            Command::Autopilot { mode } => {
                self.with_autopilot(|autopilot, tools| autopilot.set_mode(tools, mode));
                Ok(Reply::Done {})
            }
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

    fn answer_offer(&mut self, id: RequestId, take: bool) -> Result<(), Refusal> {
        let Self { cx, policy, book, board, borrower, .. } = self;
        let grounds = Grounds { book, policy, board };
        if let Some(advert) =
            board.advert(id, cx.time_ms()).filter(|it| it.posting.requestor != *cx.me())
        {
            return borrower.answer_advert(cx, grounds, advert, take);
        }
        let offer = board.offers.get(&id).filter(|offer| offer.body.requestor != *cx.me());
        let offer = offer.filter(|offer| offer.body.deadline_ms > cx.time_ms());
        let offer = offer.ok_or(Refusal::UnknownRequest)?;
        if take { borrower.take(cx, grounds, offer) } else { borrower.leave(cx, book, offer) }
    }

    fn on_priced(&mut self, id: RequestId, price: Price) {
        let by = self.requestor.unpriced().find(|request| request.id == id).map(|it| it.by);
        match by {
            Some(Initiator::Standing(offer)) => self.with_standing(|standing, means, requestor| {
                standing.on_priced(means, requestor, offer, price)
            }),
            Some(Initiator::Autopilot) => {
                self.with_autopilot(|autopilot, tools| autopilot.on_priced(tools, id, price))
            }
            Some(Initiator::Owner) | None => {}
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
        for miss in self.cx.take_misses() {
            self.with_autopilot(|autopilot, tools| autopilot.on_miss(tools, &miss));
        }
        // What a payment does about a lock can be news in turn. Each lock ends once.
        while let Some(news) = self.book.next_news() {
            match news {
                News::Linked(with) => self.overlays.add_link(&mut self.cx, &with),
                News::Unlinked(with) => self.overlays.remove_link(&mut self.cx, &with),
                News::Moved(block) => self.overlays.move_to(&mut self.cx, block),
                News::Replaced(links) => self.autopilot.on_replaced(*links),
                News::Lock(event) => self.on_lock(*event),
                News::Forgotten => {
                    self.with_payments(Payments::note_restore);
                    self.with_standing(StandingOffers::note_restore);
                    self.with_autopilot(Autopilot::note_restore);
                }
                News::Line(entry) => {
                    self.attempts.note(&entry);
                    self.with_autopilot(|autopilot, tools| autopilot.on_line(tools, &entry));
                    self.cx.emit(Event::Link(entry));
                }
            }
        }
        for evidence in self.cx.take_accusations() {
            let partners = self.book.partners();
            self.archive.file(evidence, self.cx.genesis(), |who| partners.has_dealt_with(who));
        }
    }

    fn on_lock(&mut self, event: LockEvent) {
        if let LockEvent::Added { place, lock, .. } = &event
            && self.repayments.take(&self.book, *place, lock)
        {
            return;
        }
        self.with_payments(|payments, means| payments.on_lock(means, event));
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
        for link in self.book.proposed_links().collect::<Vec<_>>() {
            self.take_more_credit(link);
        }
        self.with_payments(|payments, means| payments.observe(means, &sight.registry));
        self.repayments.observe(&self.cx, &sight.registry);
    }

    fn on_timer(&mut self, timer: Timer) {
        let Self { cx, policy, book, overlays, board, courier, .. } = self;
        cx.count_as(match timer {
            Timer::Spread(_) | Timer::SpreadCutoff(_) | Timer::SpreadAdvert(_) => Purpose::Offers,
            Timer::Receipt(_) | Timer::Respond(_) => Purpose::Responses,
            _ => Purpose::Deals,
        });
        match timer {
            Timer::Announce => overlays.announce(cx),
            Timer::Update(link) => book.repeat_update(cx, link),
            Timer::Spread(request) => board.offers.repeat(cx, overlays, request),
            Timer::SpreadCutoff(request) => board.cutoffs.repeat(cx, overlays, request),
            Timer::SpreadAdvert(advert) => board.adverts.repeat(cx, overlays, advert),
            Timer::Court(offer) => self.borrower.court(cx, Grounds { book, policy, board }, offer),
            Timer::Round(offer) => self
                .with_standing(|standing, means, requestor| standing.tend(means, requestor, offer)),
            Timer::Autopilot => self.with_autopilot(Autopilot::on_timer),
            Timer::Receipt(packet) => courier.on_silence(cx, overlays, packet),
            Timer::Respond(request) => {
                self.borrower.respond(cx, (book, policy, board), courier, overlays, request)
            }
            Timer::Request(request) => {
                self.with_requestor(|requestor, means| requestor.on_timer(means, request))
            }
            Timer::Repayment(id) => self.repayments.ask(cx, id),
            Timer::Guest(request) => self.landmark.dismiss(cx, overlays, request),
            Timer::Probe(_)
            | Timer::Payment(_)
            | Timer::Attempt(_)
            | Timer::Forward(_)
            | Timer::Sweep => self.with_payments(|payments, means| payments.on_timer(means, timer)),
        }
    }
}
