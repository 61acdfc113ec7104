//! A request, from the owner's [`Ask`] to the chain's word.
//!
//! A deal takes effect only inside a settlement that the requestor signs. Until the owner approves,
//! the requestor is bound to nothing, so the negotiation lives in memory and a restart cancels it.

mod ask;
mod record;
mod session;
mod table;

pub use {
    ask::{Ask, Bid},
    record::{Declined, Line, Paid, Request, Status, Totals},
};
pub(crate) use {
    session::Session,
    table::{Table, Wanted},
};

use crate::{
    Peer, Refusal,
    context::{Event, Timer},
    refusal::require,
    wire::Step,
};
use ballast_primitives::*;

const MAX_SESSIONS: usize = 8;

/// Older requests that have ended are forgotten. The history keeps what they did.
const MAX_KEPT: usize = 256;

impl Peer {
    pub fn requests(&self) -> impl Iterator<Item = &Request> {
        self.store.requests.values()
    }

    pub fn request(&self, id: RequestId) -> Option<&Request> {
        self.store.requests.get(&id)
    }

    /// How many borrowers have responded so far.
    pub fn responses(&self, id: RequestId) -> u32 {
        let live = self.sessions.get(&id).map(|session| session.responses());
        live.or(self.request(id).map(|request| request.responses)).unwrap_or_default()
    }

    pub(crate) fn rebalance(&mut self, ask: Ask) -> Result<RequestId, Refusal> {
        ask.check(self.cx.me())?;
        require(self.cx.is_sure(), Refusal::Unsure)?;
        require(!self.cx.is_barred(self.cx.me()), Refusal::Barred)?;
        require(self.sessions.len() < MAX_SESSIONS, Refusal::TooMany)?;
        if self.store.requests.len() >= MAX_KEPT {
            let ended = self
                .requests()
                .filter(|request| request.status.has_ended() && request.expiry < self.cx.block());
            let oldest = ended.min_by_key(|request| request.started_ms).ok_or(Refusal::TooMany)?.id;
            self.store.requests.remove(&oldest);
        }
        let (nonce, expiry) = (self.cx.nonce(), self.cx.block().saturating_add(ask.expiry_blocks));
        let id = RequestId::new(self.cx.me(), nonce);
        self.store.requests.insert(id, Request::new(id, ask.clone(), self.cx.time_ms(), expiry));
        let scope = Scope { request: id, requestor: self.cx.me().clone(), expiry };
        self.sessions.insert(id, Box::new(Session::new(nonce, Table::new(scope, ask))));
        self.drive(id);
        Ok(id)
    }

    fn set_status(&mut self, id: RequestId, status: Status) {
        if self.request(id).is_none_or(|request| request.status == status) {
            return;
        }
        if status.has_ended() {
            self.end_session(id);
        }
        self.store
            .requests
            .edit(&id)
            .into_iter()
            .for_each(|request| request.status = status.clone());
        self.cx.emit(Event::Request(id));
    }

    fn end_session(&mut self, id: RequestId) {
        self.cx.cancel(Timer::Request(id));
        self.book.release(id);
        if let Some(bailout) = self.sessions.remove(&id).and_then(|session| session.bailout) {
            self.cx.send(&bailout.landmark, Step::Leave.of(id));
            if bailout.fee.is_some() {
                self.overlays.remove_link(&mut self.cx, &bailout.landmark);
            }
        }
    }

    pub(crate) fn approve(&mut self, id: RequestId, submit: bool) -> Result<(), Refusal> {
        let request = self.request(id).ok_or(Refusal::UnknownRequest)?;
        if request.signature.is_some() {
            let is_idle = request.status != Status::Pending || !request.submit;
            require(submit && is_idle && request.is_open(self.cx.block()), Refusal::AlreadySigned)?;
            if let Some(request) = self.store.requests.edit(&id) {
                request.submit = true;
            }
            self.set_status(id, Status::Pending);
            return Ok(());
        }
        require(self.cx.is_sure(), Refusal::Unsure)?;
        let settlement = request
            .settlement
            .as_ref()
            .filter(|_| request.status == Status::Ready)
            .ok_or(Refusal::NotReady)?;
        let signature = self.cx.sign_digest(settlement.digest(self.cx.genesis()));
        for (digest, hold) in self.sessions.get(&id).ok_or(Refusal::NotReady)?.table.holds() {
            self.book.hold(digest, hold);
        }
        if let Some(request) = self.store.requests.edit(&id) {
            (request.signature, request.submit) = (Some(signature), submit);
        }
        self.set_status(id, Status::Pending);
        Ok(())
    }

    pub(crate) fn cancel(&mut self, id: RequestId) -> Result<(), Refusal> {
        let request = self
            .request(id)
            .filter(|request| !request.status.has_ended())
            .ok_or(Refusal::UnknownRequest)?;
        require(request.signature.is_none(), Refusal::AlreadySigned)?;
        self.set_status(id, Status::Cancelled);
        Ok(())
    }

    pub(crate) fn cancel_interrupted(&mut self) {
        let ids: Vec<_> = self.requests().map(|request| request.id).collect();
        ids.into_iter().for_each(|id| _ = self.cancel(id));
    }

    pub(crate) fn settlements_to_submit(&self) -> impl Iterator<Item = Signed<Settlement>> {
        self.requests()
            .filter(|request| request.status == Status::Pending && request.submit)
            .filter_map(Request::signed)
    }

    /// The holds stay until the expiry block, because anybody can submit the settlement again.
    pub(crate) fn settlement_failed(&mut self, id: RequestId, reason: String) {
        if self.request(id).is_some_and(|request| request.status == Status::Pending) {
            self.set_status(id, Status::Failed { reason });
        }
    }

    pub(crate) fn observe_request(
        &mut self,
        id: RequestId,
        settled: Option<&Settled>,
        block: BlockNumber,
    ) {
        let Some(request) = self.request(id) else { return };
        if let Some(settled) = settled {
            for skip in &settled.skipped {
                let line = self
                    .store
                    .requests
                    .edit(&id)
                    .and_then(|request| request.lines.get_mut(usize::from(skip.index)));
                line.into_iter().for_each(|line| line.skipped = Some(skip.reason));
            }
            self.set_status(id, Status::Finalized { block: settled.block });
        } else if block >= request.expiry && !request.status.has_ended() {
            self.set_status(id, Status::Expired);
        }
    }
}
