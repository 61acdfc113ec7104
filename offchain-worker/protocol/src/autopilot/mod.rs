//! The autopilot: gets its peer more room when payments fail for want of it, within its policy.
//!
//! | file | job |
//! | --- | --- |
//! | `signs` | the payments that have failed |
//! | `planner`, `raise` | which remedy, and how large; the cheapest of them |
//! | `ledger` | the budgets and the cap |
//!
//! This file takes one step at a time, from a need to its end. What a step may cost is in the ledger
//! before any message of it leaves, because both are of one flush.

mod ledger;
mod planner;
mod raise;
mod signs;
#[cfg(test)]
mod tests;

pub use {ledger::Used, raise::Raise};

use crate::{
    context::{Context, Event, Timer},
    decision::{self, Decision, Hindrance, Need, Plan, Setback, Verdict},
    history::{Change, Entry},
    links::{Book, Link, Stage},
    payment::Miss,
    policy::{AutopilotPolicy, Remedy},
    price::Price,
    request::{Initiator, Means, Requestor, Status},
    store::{Damaged, Durable, Record, Stored, Table, TableId},
    wire::Goal,
};
use ballast_primitives::{AccountId, Amount, LinkId, RequestId};
use codec::{Decode, Encode};
use ledger::Ledger;
use planner::{Move, Planner, Sign, Step, room_for};
use serde::{Deserialize, Serialize};
use signs::Signs;

/// The pause after a step that failed. It doubles with each further one, up to the most.
const PAUSE_MS: u64 = 60_000;
const MAX_PAUSE_MS: u64 = 86_400_000;
/// After so many steps for one goal whose room no payment has used, it takes no more.
const MAX_FRUITLESS: u8 = 3;
/// How long a neighbour has to accept a higher limit. The link carries no payment meanwhile.
const ANSWER_MS: u64 = 120_000;
/// How long it then has to confirm the withdrawal.
const CONFIRM_MS: u64 = 30_000;
/// How often it looks at a step that is under way, and else at its room.
const POLL_MS: u64 = 1000;
const LOOK_MS: u64 = 30_000;
/// How many failed steps it keeps clear of.
const MAX_FAILED: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Running,
    /// It logs what it would do.
    DryRun,
    Stopped,
}

/// A step that is under way.
#[derive(Clone, Encode, Decode)]
struct Action {
    need: Need,
    plan: Plan,
    gap: Amount,
    spending: u64,
    subject: Subject,
}

#[derive(Clone, Copy, Encode, Decode)]
enum Subject {
    /// With the limit that is proposed for it.
    Link(LinkId, Amount),
    Request(RequestId),
}

/// Whether payments use the room that steps for one goal have made.
#[derive(Clone, Copy, Default, Encode, Decode)]
struct Fruit {
    /// The steps since they last did.
    steps: u8,
    /// How much more they have to carry to count.
    awaited: Amount,
}

#[derive(Clone, Default, Encode, Decode)]
struct Control {
    mode: Mode,
    action: Option<Action>,
    /// The steps in a row that have failed.
    setbacks: u8,
    fruit: [Fruit; 2],
}

impl Stored for Control {
    const TABLE: TableId = TableId::Autopilot;

    type Key = ();
}

/// The parts that an autopilot works with.
pub(crate) struct Tools<'a, 'b> {
    pub means: &'a mut Means<'b>,
    pub requestor: &'a mut Requestor,
    pub policy: Option<&'a AutopilotPolicy>,
}

#[derive(Default)]
pub(crate) struct Autopilot {
    /// One row at most.
    control: Table<Control>,
    ledger: Ledger,
    decisions: Table<Decision>,
    signs: Signs,
    failed: Vec<(Remedy, Option<AccountId>)>,
    /// On the driver's clock: when the last step began or ended, or else when the peer started.
    since_ms: u64,
}

impl Autopilot {
    /// A pause that a restart has cut short begins again.
    pub fn load(cx: &mut Context, records: &[Record]) -> Result<Self, Damaged> {
        let autopilot = Self {
            control: Table::load(records)?,
            ledger: Ledger::load(records)?,
            decisions: Table::load(records)?,
            since_ms: cx.now_ms(),
            ..Self::default()
        };
        if autopilot.is_busy() {
            cx.wake(Timer::Autopilot, POLL_MS);
        }
        Ok(autopilot)
    }

    /// For a peer that starts.
    pub fn watch_room(cx: &mut Context, policy: Option<&AutopilotPolicy>) {
        if policy.is_some_and(|it| !it.room_to_pay.is_zero() || !it.room_to_be_paid.is_zero()) {
            cx.wake_by(Timer::Autopilot, LOOK_MS);
        }
    }

    fn edit<T>(&mut self, change: impl FnOnce(&mut Control) -> T) -> T {
        let mut control = self.control.get(&()).cloned().unwrap_or_default();
        let result = change(&mut control);
        self.control.insert((), control);
        result
    }

    // What the owner sees and says.

    pub fn mode(&self) -> Mode {
        self.control.get(&()).map_or(Mode::Running, |control| control.mode)
    }

    fn action(&self) -> Option<&Action> {
        self.control.get(&())?.action.as_ref()
    }

    pub fn is_busy(&self) -> bool {
        self.action().is_some()
    }

    /// How much longer it pauses.
    pub fn pause_ms(&self, now_ms: u64) -> u64 {
        let setbacks = self.control.get(&()).map_or(0, |control| control.setbacks);
        let Some(doublings) = setbacks.checked_sub(1).filter(|_| !self.is_busy()) else { return 0 };
        let pause_ms = PAUSE_MS.saturating_mul(2u64.saturating_pow(doublings.into()));
        (self.since_ms + pause_ms.min(MAX_PAUSE_MS)).saturating_sub(now_ms)
    }

    pub fn used(&self, cx: &Context, book: &Book, policy: &AutopilotPolicy, time_ms: u64) -> Used {
        self.ledger.used(cx, book, policy, time_ms)
    }

    /// The oldest first.
    pub fn decisions(&self) -> impl Iterator<Item = &Decision> {
        self.decisions.values()
    }

    /// To run it gives it a fresh start, but no fresh budget. Else it takes back what it can.
    pub fn set_mode(&mut self, tools: &mut Tools, mode: Mode) {
        self.edit(|control| control.mode = mode);
        if mode == Mode::Running {
            self.failed.clear();
            self.edit(|control| (control.setbacks, control.fruit) = Default::default());
        } else {
            self.take_back(tools);
            self.tend(tools);
        }
    }

    /// A step that is under way was within the old bounds, and may not be within the new.
    pub fn note_new_policy(&mut self, tools: &mut Tools) {
        self.take_back(tools);
        self.tend(tools);
        Self::watch_room(tools.means.cx, tools.policy);
    }

    /// The peer has forgotten something, so it may have forgotten what it has spent.
    pub fn note_restore(&mut self, tools: &mut Tools) {
        if tools.policy.is_some() && self.mode() == Mode::Running {
            self.set_mode(tools, Mode::Stopped);
        }
    }

    fn log(&mut self, cx: &mut Context, need: Need, verdict: Verdict) {
        let decision = Decision { time_ms: cx.time_ms(), need, verdict };
        cx.emit(Event::Autopilot(Box::new(decision.clone())));
        decision::keep(&mut self.decisions, decision);
    }

    // Needs.

    pub fn on_miss(&mut self, tools: &mut Tools, miss: &Miss) {
        let Some(policy) = tools.policy.filter(|policy| policy.currency == miss.currency) else {
            return;
        };
        let count = usize::from(policy.failures.get());
        let Some(is_new) = self.signs.note(miss, tools.means.cx.now_ms(), count) else { return };
        let Miss { goal, currency, amount, .. } = *miss;
        let need = Need { goal, currency, amount, has_failed: true };
        let usual = self.signs.usual(goal, count);
        self.consider(tools, policy, Sign { need, is_new, usual, payer: miss.payer.as_ref() });
    }

    /// When [`Timer::Autopilot`] is due.
    pub fn on_timer(&mut self, tools: &mut Tools) {
        self.tend(tools);
        if self.is_busy() {
            return tools.means.cx.wake(Timer::Autopilot, POLL_MS);
        }
        Self::watch_room(tools.means.cx, tools.policy);
        let Some(policy) = tools.policy.filter(|_| tools.means.cx.is_sure()) else { return };
        let currency = policy.currency;
        for (goal, amount) in
            [(Goal::Receive, policy.room_to_be_paid), (Goal::Pay, policy.room_to_pay)]
        {
            let rooms = || tools.means.book.rooms_on(tools.means.cx.today(), currency);
            if !amount.is_zero() && !self.is_busy() && room_for(goal, rooms()) < amount {
                let need = Need { goal, currency, amount, has_failed: false };
                self.consider(
                    tools,
                    policy,
                    Sign { need, is_new: false, usual: None, payer: None },
                );
            }
        }
    }

    fn consider(&mut self, tools: &mut Tools, policy: &AutopilotPolicy, sign: Sign) {
        let Sign { need, is_new, .. } = sign;
        let verdict = match self.plan(tools.means, policy, sign) {
            Ok(step) if self.mode() == Mode::DryRun => Verdict::WouldBegin(step.plan),
            Ok(step) => self.begin(tools, policy, need, step),
            Err(because) => Verdict::Nothing { because },
        };
        // A need that merely lasts is no news, and an idle peer writes nothing.
        let last = self.decisions.values().filter(|it| it.need == need).last();
        if is_new || last.is_none_or(|last| last.verdict != verdict) {
            self.log(tools.means.cx, need, verdict);
        }
    }

    fn plan(
        &mut self,
        means: &Means,
        policy: &AutopilotPolicy,
        sign: Sign,
    ) -> Result<Step, Hindrance> {
        let Means { cx, book, overlays, .. } = means;
        let fruit = self.control.get(&()).map(|control| control.fruit[sign.need.goal as usize]);
        let hindrances = [
            (self.mode() == Mode::Stopped, Hindrance::Stopped),
            (self.is_busy(), Hindrance::Busy),
            (self.pause_ms(cx.now_ms()) > 0, Hindrance::Paused),
            (fruit.is_some_and(|fruit| fruit.steps >= MAX_FRUITLESS), Hindrance::Fruitless),
            (!cx.is_sure(), Hindrance::CannotSign),
        ];
        if let Some((_, hindrance)) = hindrances.into_iter().find(|(applies, _)| *applies) {
            return Err(hindrance);
        }
        let used = self.ledger.used(cx, book, policy, cx.time_ms());
        let planner = Planner { cx, book, overlays, policy, used, sign, failed: &self.failed };
        match planner.step() {
            // All has been tried, and the pause is over.
            Err(Hindrance::NoRemedy | Hindrance::NoNeighbour) if !self.failed.is_empty() => {
                let step = Planner { failed: &[], ..planner }.step();
                self.failed.clear();
                step
            }
            step => step,
        }
    }

    // One step.

    fn begin(
        &mut self,
        tools: &mut Tools,
        policy: &AutopilotPolicy,
        need: Need,
        step: Step,
    ) -> Verdict {
        let Step { plan, gap, first_move } = step;
        let means = &mut *tools.means;
        let subject = match first_move {
            Move::Raise(raise) => {
                let proposed = raise.propose(means.cx, means.book);
                proposed.map(|proposed| Subject::Link(proposed.link, raise.limit))
            }
            Move::Request(ask) => {
                tools.requestor.begin(means, *ask, Initiator::Autopilot).map(Subject::Request)
            }
        };
        let Ok(subject) = subject else {
            return Verdict::Nothing { because: Hindrance::CannotSign };
        };
        let spending = self.ledger.spend(means.cx, means.book, policy, plan.credit);
        if let Subject::Link(link, limit) = subject {
            self.ledger.grant_more(link, limit.saturating_sub(plan.credit), plan.credit);
        }
        let action = Action { need, plan: plan.clone(), gap, spending, subject };
        self.edit(|control| control.action = Some(action));
        self.since_ms = means.cx.now_ms();
        means.cx.wake(Timer::Autopilot, POLL_MS);
        Verdict::Began(plan)
    }

    /// Signs its request, if that is worth its `price` on the chain and the budget can bear it.
    pub fn on_priced(&mut self, tools: &mut Tools, id: RequestId, price: Price) {
        let Some(action) = self.action().cloned() else { return };
        let request = tools
            .requestor
            .request(id)
            .filter(|_| matches!(action.subject, Subject::Request(it) if it == id));
        let Some((request, policy)) = request.zip(tools.policy) else { return };
        let totals = request.totals();
        let links: Vec<_> = request.lines.iter().map(|line| line.link).collect();
        let cx = &*tools.means.cx;
        let used = self.ledger.used(cx, tools.means.book, policy, cx.time_ms());

        let gained = match action.need.goal {
            Goal::Pay => totals.room_to_pay_gained,
            Goal::Receive => totals.room_to_be_paid_gained,
        };
        let fees = match price {
            Price::Of(cost) => Ok(cost.saturating_add(totals.landmark_fee)),
            Price::Unaffordable(_) | Price::Pointless => Err(Setback::Unpayable),
        };
        let fees = match fees {
            _ if gained.saturating_add(gained) < action.gap => Err(Setback::TooLittle),
            Ok(fees) if fees > policy.fees.saturating_sub(used.fees) => Err(Setback::TooDear),
            fees => fees,
        };
        match fees {
            Ok(fees) if tools.requestor.approve(tools.means, id, true).is_ok() => {
                if let Some(spending) = self.ledger.spending(action.spending) {
                    spending.fees = fees;
                }
                for link in links {
                    self.ledger.grant_all(link);
                }
            }
            // The peer is unsure of the chain, and will be told the cost again.
            Ok(_) => {}
            Err(setback) => {
                self.take_back(tools);
                self.ledger.cancel(action.spending);
                self.end(tools.means.cx, Err(setback));
            }
        }
    }

    /// Withdraws a proposal, or cancels a request that is not signed.
    fn take_back(&mut self, Tools { means, requestor, .. }: &mut Tools) {
        match self.action().map(|action| action.subject) {
            Some(Subject::Link(link, limit)) => {
                // The neighbour has the signature even if a later one has outbid it.
                let may_come = |link: &Link| {
                    let is_reached = link.is_open() && link.opening.terms.limit >= limit;
                    link.highest_limit() >= limit
                        && !is_reached
                        && !link.stands_by_other_conditions()
                };
                if means.book.link(link).is_some_and(may_come) {
                    _ = means.book.decline(means.cx, link);
                }
            }
            Some(Subject::Request(request)) => _ = requestor.cancel(means, request),
            None => {}
        }
    }

    /// Ends the step that is under way, if it is known how that went.
    fn tend(&mut self, tools: &mut Tools) {
        let Some(action) = self.action().cloned() else { return };
        let outcome = match action.subject {
            Subject::Link(link, limit) => self.follow_raise(tools, &action, link, limit),
            Subject::Request(request) => self.follow_request(tools, &action, request),
        };
        if let Some(outcome) = outcome {
            self.end(tools.means.cx, outcome);
        }
    }

    /// The credit and the fees that it took, once it has ended.
    fn follow_raise(
        &mut self,
        tools: &mut Tools,
        action: &Action,
        id: LinkId,
        limit: Amount,
    ) -> Option<Result<(Amount, Amount), Setback>> {
        let link = tools.means.book.link(id)?;
        if link.is_open() && link.opening.terms.limit >= limit {
            // The neighbour has shown it after it was withdrawn, so no payment may use it.
            if link.stands_by_other_conditions() {
                return Some(Err(Setback::Unanswered));
            }
            return Some(Ok((action.plan.credit, Amount::ZERO)));
        }
        let is_under_way = link.proposal.is_some() || link.has_queued();
        if !is_under_way || matches!(link.stage, Stage::Dropped | Stage::Closed) {
            self.ledger.cancel(action.spending);
            self.ledger.revoke(id, action.plan.credit);
            return Some(Err(Setback::NotAccepted));
        }
        let waited_ms = tools.means.cx.now_ms().saturating_sub(self.since_ms);
        if waited_ms >= ANSWER_MS {
            self.take_back(tools);
        }
        (waited_ms >= ANSWER_MS + CONFIRM_MS).then_some(Err(Setback::Unanswered))
    }

    fn follow_request(
        &mut self,
        tools: &mut Tools,
        action: &Action,
        id: RequestId,
    ) -> Option<Result<(Amount, Amount), Setback>> {
        // What it may have cost stays spent.
        let Some(request) = tools.requestor.request(id) else {
            return Some(Err(Setback::NotSettled));
        };
        if request.is_open(tools.means.cx.block()) {
            return None;
        }
        if request.signed().is_none() {
            self.ledger.cancel(action.spending);
            let is_empty = request.status == Status::Empty;
            return Some(Err(if is_empty { Setback::NobodyAgreed } else { Setback::NotSettled }));
        }
        let totals = request.totals();
        let credit = match request.status {
            Status::Finalized { .. } => totals.moved.saturating_add(totals.borrowed),
            _ => Amount::ZERO,
        };
        let spending = self.ledger.spending(action.spending)?;
        spending.credit = credit;
        Some(if credit.is_zero() { Err(Setback::NotSettled) } else { Ok((credit, spending.fees)) })
    }

    fn end(&mut self, cx: &mut Context, outcome: Result<(Amount, Amount), Setback>) {
        let Some(Action { need, plan, gap, .. }) = self.edit(|control| control.action.take())
        else {
            return;
        };
        let Plan { remedy, with, .. } = plan;
        self.since_ms = cx.now_ms();
        let verdict = match outcome {
            Ok((credit, fees)) => {
                self.failed.clear();
                self.edit(|control| {
                    control.setbacks = 0;
                    let fruit = &mut control.fruit[need.goal as usize];
                    fruit.steps = fruit.steps.saturating_add(1);
                    fruit.awaited = Amount::capped(gap.units().div_ceil(2));
                });
                Verdict::Done { remedy, credit, fees }
            }
            Err(because) => {
                self.failed.push((remedy, with.filter(|_| remedy == Remedy::HigherLimit)));
                self.failed.drain(..self.failed.len().saturating_sub(MAX_FAILED));
                self.edit(|control| control.setbacks = control.setbacks.saturating_add(1));
                Verdict::Failed { remedy, because }
            }
        };
        self.log(cx, need, verdict);
    }

    pub fn on_replaced(&mut self, [link, heir]: [LinkId; 2]) {
        self.ledger.pass_on(link, heir);
    }

    /// A line of the history may end a raise. A payment over a link of its making shows that those help.
    pub fn on_line(&mut self, tools: &mut Tools, entry: &Entry) {
        // The lines of a request come before the requestor knows that it is settled.
        if self.action().is_some_and(|action| matches!(action.subject, Subject::Link(..))) {
            self.tend(tools);
        }
        let (goal, amount) = match entry.change {
            Change::Paid(locked) => (Goal::Pay, locked.amount),
            Change::Received(locked) => (Goal::Receive, locked.amount),
            _ => return,
        };
        let is_awaited = |control: &Control| control.fruit[goal as usize].steps > 0;
        if self.ledger.has_granted(entry.link)
            && let Some(control) = self.control.edit_if(&(), is_awaited)
        {
            let fruit = &mut control.fruit[goal as usize];
            fruit.awaited = fruit.awaited.saturating_sub(amount);
            if fruit.awaited.is_zero() {
                fruit.steps = 0;
            }
        }
    }
}

impl Durable for Autopilot {
    fn has_changes(&self) -> bool {
        self.control.has_changes() || self.ledger.has_changes() || self.decisions.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.control.changes().chain(self.ledger.changes()).chain(self.decisions.changes())
    }

    fn mark_stored(&mut self) {
        self.control.mark_stored();
        self.ledger.mark_stored();
        self.decisions.mark_stored();
    }
}
