//! All requests of one peer.
//!
//! A deal takes effect only inside a settlement that the requestor signs. Until the owner approves,
//! the requestor is bound to nothing, so a session lives in memory and a restart cancels it.

use super::{
    ask::Ask,
    record::{Initiator, Notes, Request, Status},
    session::{Means, Reached, Session},
};
use crate::{
    context::Event,
    refusal::{Refusal, require},
    routing::Delivery,
    store::{Damaged, Durable, Record, Table, TableId},
    wire::Step,
};
use ballast_primitives::{
    AccountId, BlockNumber, Digest, Nonce, RequestId, Settled, Settlement, Signed, Statement,
};
use std::collections::BTreeMap;

const MAX_SESSIONS: usize = 8;

/// Older requests that have ended are forgotten. The history keeps what they did.
const MAX_KEPT: usize = 256;

#[derive(Default)]
pub(crate) struct Requestor {
    requests: Table<Request>,
    notes: Table<Notes>,
    /// Of the requests that have not ended, and were made since the peer started.
    sessions: BTreeMap<RequestId, Box<Session>>,
}

impl Requestor {
    /// Takes in the stored requests, and cancels those that were interrupted before they were signed.
    pub fn restore(&mut self, means: &mut Means, records: &[Record]) -> Result<(), Damaged> {
        self.requests = Table::load(records)?;
        self.notes = Table::load(records)?;
        for (id, notes) in self.notes.iter() {
            let mut request = self.requests.row(&id).ok_or(Damaged(TableId::RequestNotes))?;
            request.unstored().take_notes(notes);
        }
        let interrupted = self.requests().filter(|request| request.is_cancellable());
        let interrupted: Vec<_> = interrupted.map(|request| request.id).collect();
        for id in interrupted {
            self.set_status(means, id, Status::Cancelled);
        }
        Ok(())
    }

    pub fn requests(&self) -> impl Iterator<Item = &Request> {
        self.requests.values()
    }

    pub fn request(&self, id: RequestId) -> Option<&Request> {
        self.requests.get(&id)
    }

    /// How many borrowers have responded so far.
    pub fn responses(&self, id: RequestId) -> u32 {
        match self.sessions.get(&id) {
            Some(session) => session.responses(),
            None => self.request(id).map_or(0, |request| request.responses),
        }
    }

    /// The requests whose expiry it has to see. The book watches those that are signed.
    pub fn watched(&self) -> impl Iterator<Item = RequestId> {
        self.sessions.keys().copied()
    }

    /// The settlements that this peer is to submit.
    pub fn settlements(&self) -> impl Iterator<Item = Signed<Settlement>> {
        let is_due = |request: &&Request| request.status == Status::Pending && request.submit;
        self.requests().filter(is_due).filter_map(Request::signed)
    }

    /// Those that are ready, and that nobody is there to approve. Each waits to be told its cost.
    pub fn unpriced(&self) -> impl Iterator<Item = &Request> {
        let under_way = self.sessions.keys().filter_map(|id| self.request(*id));
        under_way
            .filter(|request| request.status == Status::Ready && request.by != Initiator::Owner)
    }

    // The owner's word.

    pub fn begin(
        &mut self,
        means: &mut Means,
        ask: Ask,
        by: Initiator,
    ) -> Result<RequestId, Refusal> {
        let cx = &*means.cx;
        ask.check(cx.me())?;
        require(cx.is_sure(), Refusal::Unsure)?;
        require(!cx.is_barred(cx.me()), Refusal::Barred)?;
        require(self.sessions.len() < MAX_SESSIONS, Refusal::TooMany)?;
        self.make_room(cx.block())?;

        let notes =
            Notes { goal: ask.goal, by, rooms: means.book.rooms_on(cx.today(), ask.currency) };
        let session = Session::new(means, ask.clone());
        let id = session.scope().request;
        let mut request = Request::new(id, ask, means.cx.time_ms(), session.scope().expiry);
        request.take_notes(&notes);
        self.requests.insert(id, request);
        self.notes.insert(id, notes);
        self.sessions.insert(id, Box::new(session));
        self.on_timer(means, id);
        Ok(id)
    }

    /// Of a request that is not signed yet.
    pub fn nonce(&self, id: RequestId) -> Option<Nonce> {
        Some(self.sessions.get(&id)?.nonce())
    }

    /// Rounds and an autopilot's steps make room first, or they would soon push out the owner's requests.
    fn make_room(&mut self, block: BlockNumber) -> Result<(), Refusal> {
        if self.requests.len() < MAX_KEPT {
            return Ok(());
        }
        let is_over = |request: &&Request| request.status.has_ended() && request.expiry < block;
        let is_unasked = |request: &Request| request.by != Initiator::Owner;
        let are_many = self.requests().filter(|it| is_unasked(it)).count() > MAX_KEPT / 4;
        let rank = |request: &&Request| (!(are_many && is_unasked(request)), request.started_ms);
        let oldest = self.requests().filter(is_over).min_by_key(rank);
        let oldest = oldest.ok_or(Refusal::TooMany)?.id;
        self.requests.remove(&oldest);
        self.notes.remove(&oldest);
        Ok(())
    }

    /// Signs the settlement of a request that is ready. One that is signed already, it takes on to
    /// `submit` if nobody does.
    pub fn approve(
        &mut self,
        means: &mut Means,
        id: RequestId,
        submit: bool,
    ) -> Result<(), Refusal> {
        let request = self.request(id).ok_or(Refusal::UnknownRequest)?;
        if request.signature.is_some() {
            let is_idle = request.status != Status::Pending || !request.submit;
            let is_open = request.is_open(means.cx.block());
            require(submit && is_idle && is_open, Refusal::AlreadySigned)?;
        } else {
            self.sign(means, id)?;
        }
        if let Some(request) = self.requests.edit(&id) {
            request.submit = submit;
        }
        self.set_status(means, id, Status::Pending);
        Ok(())
    }

    /// From here on anybody can make the deals take effect, so the book holds them.
    fn sign(&mut self, Means { cx, book, .. }: &mut Means, id: RequestId) -> Result<(), Refusal> {
        require(cx.is_sure(), Refusal::Unsure)?;
        let mut request = self.requests.row(&id).ok_or(Refusal::UnknownRequest)?;
        require(request.status == Status::Ready, Refusal::NotReady)?;
        let settlement = request.settlement.as_ref().ok_or(Refusal::NotReady)?;
        let session = self.sessions.get(&id).ok_or(Refusal::NotReady)?;
        request.signature = Some(cx.sign_digest(settlement.digest(cx.genesis())));
        for (deal, hold) in session.holds() {
            book.hold(deal, hold);
        }
        Ok(())
    }

    pub fn cancel(&mut self, means: &mut Means, id: RequestId) -> Result<(), Refusal> {
        let request = self.request(id).ok_or(Refusal::UnknownRequest)?;
        require(!request.status.has_ended(), Refusal::UnknownRequest)?;
        require(request.is_cancellable(), Refusal::AlreadySigned)?;
        self.set_status(means, id, Status::Cancelled);
        Ok(())
    }

    // Time, and the other parties.

    /// When [`Timer::Request`](crate::context::Timer::Request) is due.
    pub fn on_timer(&mut self, means: &mut Means, id: RequestId) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let reached = session.on_timer(means);
        self.follow(means, id, reached);
    }

    pub fn on_answer(&mut self, means: &mut Means, from: &AccountId, id: RequestId, step: Step) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let reached = session.on_answer(means, from, step);
        self.follow(means, id, reached);
    }

    /// Returns the key to the packet's lock, if it holds a response that counts.
    pub fn on_response(&mut self, means: &mut Means, delivery: &Delivery) -> Option<Digest> {
        self.sessions.get_mut(&delivery.request())?.on_response(means, delivery)
    }

    /// Gives a request the status that its session has reached.
    fn follow(&mut self, means: &mut Means, id: RequestId, reached: Reached) {
        let status = match reached {
            Reached::NothingNew => return,
            Reached::Signing => Status::Signing,
            Reached::Bailout => Status::Bailout,
            Reached::Agreement => {
                let Some(session) = self.sessions.get(&id) else { return };
                let Some(request) = self.requests.edit(&id) else { return };
                session.write_down(request)
            }
            Reached::LostChain => {
                let reason = "the peer lost sight of the chain, and signed no settlement".into();
                Status::Failed { reason }
            }
        };
        self.set_status(means, id, status);
    }

    // The chain.

    /// The holds stay until the expiry block, because anybody can submit the settlement again.
    pub fn on_refused_by_chain(&mut self, means: &mut Means, id: RequestId, reason: String) {
        if self.request(id).is_some_and(|request| request.status == Status::Pending) {
            self.set_status(means, id, Status::Failed { reason });
        }
    }

    /// Takes in what the last finalized block says of a request, which may be another peer's.
    pub fn observe(&mut self, means: &mut Means, id: RequestId, settled: Option<&Settled>) {
        let Some(mut request) = self.requests.row(&id) else { return };
        if let Some(settled) = settled {
            for skip in &settled.skipped {
                if let Some(line) = request.lines.get_mut(usize::from(skip.index)) {
                    line.skipped = Some(skip.reason);
                }
            }
            self.set_status(means, id, Status::Finalized { block: settled.block });
        } else if means.cx.block() >= request.expiry && !request.status.has_ended() {
            self.set_status(means, id, Status::Expired);
        }
    }

    fn set_status(&mut self, means: &mut Means, id: RequestId, status: Status) {
        let is_news = |request: &Request| request.status != status;
        let Some(request) = self.requests.edit_if(&id, is_news) else { return };
        if status.has_ended()
            && let Some(session) = self.sessions.remove(&id)
        {
            session.end(means);
        }
        request.status = status;
        means.cx.emit(Event::Request(id));
    }
}

impl Durable for Requestor {
    fn has_changes(&self) -> bool {
        self.requests.has_changes() || self.notes.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.requests.changes().chain(self.notes.changes())
    }

    fn mark_stored(&mut self) {
        self.requests.mark_stored();
        self.notes.mark_stored();
    }
}

#[cfg(test)]
mod tests;
