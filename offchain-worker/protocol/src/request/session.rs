//! The phases of one request, in their order.

use super::{
    ask::Ask,
    loans::Loans,
    negotiation::{Negotiation, Wanted},
    record::{Request, Status},
    transfers::Transfers,
};
use crate::{
    context::{Context, RETRY_MS, Timer},
    links::{Book, Hold},
    routing::{Delivery, Overlays},
    transfer::Board,
    wire::Step,
};
use ballast_primitives::{AccountId, Digest, Nonce, Scope};

/// How long an account takes to get coordinates from its landmark.
const ATTACH_MS: u64 = 1000;

/// How long a request waits for news of the chain before it fails.
const MAX_PAUSE_MS: u64 = 45_000;

/// The parts that a requestor works with.
pub(crate) struct Means<'a> {
    pub cx: &'a mut Context,
    pub book: &'a mut Book,
    pub overlays: &'a mut Overlays,
    pub board: &'a mut Board,
}

/// A requestor's state, for one request. No phase ends while a question is open.
#[derive(Clone, Copy, PartialEq, Eq)]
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
    /// It picks responses and has them signed, round by round.
    Signing,
    /// It asks for lenders and has their loans signed, round by round.
    Bailout,
    Done,
}

/// What a session has to tell of a step.
pub(super) enum Reached {
    NothingNew,
    Signing,
    Bailout,
    /// All that will be agreed is. It says so once.
    Agreement,
    LostChain,
}

pub(super) struct Session {
    phase: Phase,
    negotiation: Negotiation,
    /// From the offer on.
    transfers: Option<Transfers>,
    /// From the first word to the landmark on.
    loans: Option<Loans>,
    /// Since when it has stood still, because the peer is unsure of the chain.
    paused_ms: Option<u64>,
}

impl Session {
    pub fn new(Means { cx, overlays, .. }: &mut Means, ask: Ask) -> Self {
        Self {
            phase: Phase::Start,
            negotiation: Negotiation::new(cx, ask, overlays.accounts()),
            transfers: None,
            loans: None,
            paused_ms: None,
        }
    }

    pub fn scope(&self) -> &Scope {
        self.negotiation.scope()
    }

    pub fn nonce(&self) -> Nonce {
        self.negotiation.nonce()
    }

    pub fn responses(&self) -> u32 {
        self.transfers.as_ref().map_or(0, Transfers::responses)
    }

    /// What the book must hold once the settlement is signed.
    pub fn holds(&self) -> impl Iterator<Item = (Digest, Hold)> {
        self.negotiation.holds()
    }

    /// Repeats what is unanswered, and goes on if nothing is.
    pub fn on_timer(&mut self, means: &mut Means) -> Reached {
        if self.phase == Phase::Done {
            return Reached::NothingNew;
        }
        let now_ms = means.cx.now_ms();
        if !means.cx.is_sure() {
            let since_ms = *self.paused_ms.get_or_insert(now_ms);
            if now_ms - since_ms >= MAX_PAUSE_MS {
                return Reached::LostChain;
            }
            means.cx.wake(self.timer(), RETRY_MS);
            return Reached::NothingNew;
        }
        if let Some(since_ms) = self.paused_ms.take() {
            self.negotiation.wait_longer(now_ms - since_ms);
        }
        self.negotiation.ask_again(means.cx);
        self.advance(means)
    }

    pub fn on_response(&mut self, means: &mut Means, delivery: &Delivery) -> Option<Digest> {
        let transfers = self.transfers.as_mut()?;
        let key = transfers.on_response(means.cx, delivery);
        transfers.cut_off_if_enough(means);
        key
    }

    pub fn on_answer(&mut self, means: &mut Means, from: &AccountId, step: Step) -> Reached {
        let Means { cx, overlays, .. } = means;
        // An answer leads to the next signature, and the question will be asked again.
        if !cx.is_sure() || self.phase == Phase::Done {
            return Reached::NothingNew;
        }
        let negotiation = &mut self.negotiation;
        match (step, &mut self.transfers, &mut self.loans) {
            (Step::Signed { link, signature }, ..) => {
                negotiation.on_signature(cx, from, link, signature)
            }
            (Step::Refused { link, reason }, ..) => {
                negotiation.give_up(Wanted::Link(link), from, reason)
            }
            (Step::Payoff { link, kind, rate }, Some(transfers), _) => {
                transfers.on_payoff(cx, negotiation, from, link, kind, rate)
            }
            (step, _, Some(loans)) if loans.landmark() == from => {
                loans.on_answer(cx, overlays, negotiation, step)
            }
            _ => return Reached::NothingNew,
        }
        self.advance(means)
    }

    fn timer(&self) -> Timer {
        Timer::Request(self.scope().request)
    }

    /// Goes from phase to phase, until it has to wait or is done.
    fn advance(&mut self, means: &mut Means) -> Reached {
        while self.phase != Phase::Done {
            if let Some(wait_ms) = self.wait_ms(means.cx.now_ms()) {
                means.cx.wake_by(self.timer(), wait_ms);
                break;
            }
            self.phase = self.step(means);
        }
        means.book.reserve(self.scope().request, self.negotiation.opens());
        match self.phase {
            Phase::Signing => Reached::Signing,
            Phase::Bailout => Reached::Bailout,
            Phase::Done => Reached::Agreement,
            _ => Reached::NothingNew,
        }
    }

    fn wait_ms(&self, now_ms: u64) -> Option<u64> {
        if self.negotiation.is_waiting() {
            return Some(RETRY_MS);
        }
        match self.phase {
            Phase::Offering { at_ms: due_ms } | Phase::Collecting { until_ms: due_ms } => {
                (now_ms < due_ms).then(|| due_ms - now_ms)
            }
            _ => None,
        }
    }

    /// Does what is due in the present phase, and returns the next.
    fn step(&mut self, means: &mut Means) -> Phase {
        let now_ms = means.cx.now_ms();
        let ask = self.negotiation.ask();
        match self.phase {
            Phase::Start => {
                let has_no_link = means.overlays.neighbours().next().is_none();
                if has_no_link && ask.transfer.is_some() && ask.landmark.is_some() {
                    self.approach_landmark(means.cx);
                    Phase::Attaching
                } else {
                    Phase::Offering { at_ms: now_ms }
                }
            }
            Phase::Attaching => Phase::Offering { at_ms: now_ms + ATTACH_MS },
            Phase::Offering { .. } => {
                let Some(bid) = ask.transfer else { return self.after_transfers(means.cx) };
                self.transfers = Some(Transfers::offer(means, &self.negotiation, bid));
                Phase::Collecting { until_ms: now_ms + ask.window_ms }
            }
            Phase::Collecting { .. } | Phase::Signing => {
                if let Some(transfers) = &mut self.transfers
                    && transfers.next_round(means.cx, &mut self.negotiation).is_continue()
                {
                    return Phase::Signing;
                }
                self.after_transfers(means.cx)
            }
            Phase::Bailout => {
                if let Some(loans) = &mut self.loans
                    && loans.next_round(means.cx, &mut self.negotiation).is_continue()
                {
                    return Phase::Bailout;
                }
                Phase::Done
            }
            Phase::Done => Phase::Done,
        }
    }

    fn after_transfers(&mut self, cx: &mut Context) -> Phase {
        if self.negotiation.ask().borrow.is_none() {
            return Phase::Done;
        }
        self.approach_landmark(cx);
        Phase::Bailout
    }

    fn approach_landmark(&mut self, cx: &mut Context) {
        if self.loans.is_none()
            && let Some(landmark) = self.negotiation.ask().landmark.clone()
        {
            self.loans = Some(Loans::begin(cx, &mut self.negotiation, landmark));
        }
    }

    /// Puts what was agreed on record. Returns the status that follows from it.
    pub fn write_down(&self, request: &mut Request) -> Status {
        request.responses = self.responses();
        request.declined = self.negotiation.declined().to_vec();
        request.lines = self.negotiation.lines().cloned().collect();
        if request.lines.is_empty() {
            return Status::Empty;
        }
        request.settlement = Some(self.negotiation.settlement());
        if request.ask.dry_run { Status::Quoted } else { Status::Ready }
    }

    /// Gives back all that it has taken: its timer, the ids of its links, and the landmark's link.
    pub fn end(self, means: &mut Means) {
        let request = self.scope().request;
        means.cx.cancel(self.timer());
        means.book.release(request);
        if let Some(loans) = self.loans {
            loans.leave(means.cx, means.overlays, request);
        }
    }
}
