//! The phases of a request, in their order.

use super::{Status, Table, Wanted};
use crate::{
    Peer,
    bailout::Bailout,
    context::{RETRY_MS, Timer},
    transfer::Transfers,
    wire::Step,
};
use ballast_primitives::{AccountId, Nonce, RequestId};

/// How long an account takes to get coordinates from its landmark.
const ATTACH_MS: u64 = 1000;

/// How long a request waits for news of the chain before it fails.
const MAX_PAUSE_MS: u64 = 45_000;

#[derive(Clone, Copy)]
enum Phase {
    Start,
    /// An account with no link joins the overlays through its landmark.
    Attaching,
    Offering {
        at_ms: u64,
    },
    Collecting {
        until_ms: u64,
    },
    Signing,
    Bailout,
    Done,
}

pub(crate) struct Session {
    pub nonce: Nonce,
    pub table: Table,
    pub transfers: Option<Transfers>,
    pub bailout: Option<Bailout>,
    phase: Phase,
    /// Since when it has stood still, because the peer is unsure of the chain.
    paused_ms: Option<u64>,
}

impl Session {
    pub fn new(nonce: Nonce, table: Table) -> Self {
        Self { nonce, table, transfers: None, bailout: None, phase: Phase::Start, paused_ms: None }
    }

    pub fn responses(&self) -> u32 {
        self.transfers.as_ref().map_or(0, |transfers| transfers.responders.len() as u32)
    }
}

impl Peer {
    /// Repeats what is unanswered, and goes on if nothing is.
    pub(crate) fn drive(&mut self, id: RequestId) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        if matches!(session.phase, Phase::Done) {
            return;
        }
        if !self.cx.is_sure() {
            let since_ms = *session.paused_ms.get_or_insert(self.cx.now_ms());
            if self.cx.now_ms() - since_ms < MAX_PAUSE_MS {
                self.cx.wake(Timer::Request(id), RETRY_MS);
            } else {
                let reason = "the peer lost sight of the chain, and signed no settlement".into();
                self.set_status(id, Status::Failed { reason });
            }
            return;
        }
        if let Some(since_ms) = session.paused_ms.take() {
            session.table.wait_longer(self.cx.now_ms() - since_ms);
        }
        session.table.ask_again(&mut self.cx);
        self.advance(id);
    }

    pub(crate) fn on_answer(&mut self, from: AccountId, id: RequestId, step: Step) {
        // An answer leads to the next signature, and the question will be asked again.
        if !self.cx.is_sure() {
            return;
        }
        let Some(Session { table, transfers, bailout, .. }) =
            self.sessions.get_mut(&id).map(Box::as_mut)
        else {
            return;
        };
        match (step, transfers, bailout) {
            (Step::Signed { link, signature }, ..) => {
                table.on_signature(&mut self.cx, &from, link, signature)
            }
            (Step::Refused { link, reason }, ..) => {
                table.refused(Wanted::Link(link), &from, reason)
            }
            (Step::Payoff { link, kind, rate }, Some(transfers), _) => {
                transfers.on_payoff(&mut self.cx, table, &from, link, kind, rate)
            }
            (step, _, Some(bailout)) if bailout.landmark == from => {
                let was_linked = bailout.fee.is_some();
                bailout.on_answer(&mut self.cx, table, step);
                if !was_linked && bailout.fee.is_some() {
                    self.overlays.add_link(&mut self.cx, &from);
                    self.overlays.join(&mut self.cx, &from);
                }
            }
            _ => return,
        }
        self.advance(id);
    }

    fn advance(&mut self, id: RequestId) {
        let Some(mut session) = self.sessions.remove(&id) else { return };
        let mut wait_ms = None;
        while wait_ms.is_none() && !matches!(session.phase, Phase::Done) {
            wait_ms =
                if session.table.is_waiting() { Some(RETRY_MS) } else { self.step(&mut session) };
        }
        wait_ms.inspect(|wait_ms| self.cx.wake_by(Timer::Request(id), *wait_ms));
        let status = match session.phase {
            Phase::Signing => Some(Status::Signing),
            Phase::Bailout => Some(Status::Bailout),
            Phase::Done => self.conclude(&session),
            _ => None,
        };
        self.book.reserve(id, session.table.opens());
        self.sessions.insert(id, session);
        status.into_iter().for_each(|status| self.set_status(id, status));
    }

    /// One step, with no question open. Returns how long to wait, if it has to.
    fn step(&mut self, session: &mut Session) -> Option<u64> {
        let (now_ms, ask) = (self.cx.now_ms(), &session.table.ask);
        let landmark = ask.landmark.clone().filter(|_| session.bailout.is_none());
        session.phase = match (session.phase, ask.transfer, landmark) {
            (Phase::Start, Some(_), Some(landmark)) if self.neighbours().next().is_none() => {
                session.bailout =
                    Some(Bailout::begin(&mut self.cx, &mut session.table, landmark, session.nonce));
                Phase::Attaching
            }
            (Phase::Start, ..) => Phase::Offering { at_ms: now_ms },
            (Phase::Attaching, ..) => Phase::Offering { at_ms: now_ms + ATTACH_MS },
            (Phase::Offering { at_ms: then_ms } | Phase::Collecting { until_ms: then_ms }, ..)
                if now_ms < then_ms =>
            {
                return Some(then_ms - now_ms);
            }
            (Phase::Offering { .. }, Some(bid), _) => {
                let until_ms = now_ms + ask.window_ms;
                session.transfers = Some(self.make_offer(session, bid));
                Phase::Collecting { until_ms }
            }
            (Phase::Offering { .. } | Phase::Collecting { .. } | Phase::Signing, _, landmark) => {
                let Session { table, transfers, bailout, nonce, .. } = session;
                if transfers
                    .as_mut()
                    .is_some_and(|transfers| transfers.next_round(&mut self.cx, table))
                {
                    Phase::Signing
                } else if table.ask.borrow.is_some() {
                    landmark.into_iter().for_each(|landmark| {
                        *bailout = Some(Bailout::begin(&mut self.cx, table, landmark, *nonce))
                    });
                    Phase::Bailout
                } else {
                    Phase::Done
                }
            }
            (Phase::Bailout | Phase::Done, ..) => {
                let goes_on = session
                    .bailout
                    .as_mut()
                    .is_some_and(|bailout| bailout.next_round(&mut self.cx, &mut session.table));
                if goes_on { Phase::Bailout } else { Phase::Done }
            }
        };
        None
    }

    /// Writes down what was agreed, once.
    fn conclude(&mut self, session: &Session) -> Option<Status> {
        let (table, id) = (&session.table, session.table.scope.request);
        self.request(id).filter(|request| request.settlement.is_none())?;
        let request = self.store.requests.edit(&id)?;
        (request.responses, request.declined) = (session.responses(), table.refusals.clone());
        request.lines = table.lines().cloned().collect();
        if request.lines.is_empty() {
            return Some(Status::Empty);
        }
        request.settlement = Some(table.settlement(session.nonce));
        Some(if table.ask.dry_run { Status::Quoted } else { Status::Ready })
    }
}
