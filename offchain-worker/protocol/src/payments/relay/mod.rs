//! The relay: quotes for probes, and passes locks on.
//!
//! It keeps a signed claim for all that it pays out, however long it is away:
//!
//! - A *parent* is what one neighbour locks towards it for one leg. That is one lock, or one on each
//!   of several links with that neighbour. The *children* are made once, when all of the parent is
//!   co-signed. They have its hash, expiry and currency, and with the fee they never exceed it.
//! - It settles the children only once the parent is settled, and cancels the parent only once all
//!   children are cancelled. Else the registry decides both alike.
//! - It cancels no parent that it finds when it starts, since a restore may have hidden a child's end.

mod forward;

use super::{
    Means,
    marks::Marks,
    pace::Pace,
    search::{Asker, Finding, MAX_PATIENCE_MS, Quest, totals},
};
use crate::{
    context::{Context, Timer},
    links::{Bounds, Flow, LockRef},
    policy::RelayPolicy,
    quota::Quota,
    store::{Damaged, Durable, Record, Table},
    wire::{Found, Probe, Sealed},
};
use ballast_primitives::{AccountId, Amount, Currency, Digest, Lock, Nonce, Rate, Side};
use forward::{Fate, Forward, Plan, State, WayBack, all_are, onward, open};
use std::collections::BTreeMap;

/// The most payments under way that one neighbour has handed to this peer, and that all have.
const MAX_FORWARDS_EACH: usize = 112;
const MAX_FORWARDS: usize = 8192;
/// The most of one neighbour's that go on over one link, so that it cannot fill that for all others.
const MAX_FORWARDS_ONE_WAY: usize = 64;
/// How long a quote is good for.
const PLAN_MS: u64 = 60_000;
/// When a payment counts as stuck: after this long and a fifth of its probe's patience. That is less
/// at each hop, so the last peer before the fault finds it first.
const STUCK_MS: u64 = 1000;
/// A neighbour may send so many probes at once, and then one in so many milliseconds.
const PROBE_BURST: u64 = 256;
const PROBE_MS: u64 = 10;
/// How many more it may send for each payment that it makes.
const PROBES_EARNED: u64 = 4;

/// A lock that a neighbour has added.
pub(super) struct Incoming<'a> {
    pub place: LockRef,
    pub from: &'a AccountId,
    pub lock: Lock,
    pub currency: Currency,
    pub rate: Rate,
}

#[derive(Default)]
pub(super) struct Relay {
    plans: Quota<(AccountId, Nonce), Plan, 8192, 1024>,
    forwards: Table<Forward>,
    by_lock: BTreeMap<LockRef, Digest>,
    probes: Pace<AccountId, PROBE_BURST, PROBE_MS>,
}

impl Relay {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        let forwards = Table::<Forward>::load(records)?;
        let places =
            forwards.iter().flat_map(|(id, it)| it.open_places().map(move |place| (place, id)));
        Ok(Self { by_lock: places.collect(), forwards, ..Self::default() })
    }

    /// After a start: settles the children of parents that are settled.
    pub fn resume(&self, means: &mut Means) {
        for place in self.forwards.values().flat_map(Forward::due) {
            means.book.unlock(means.cx, place);
        }
    }

    pub fn forget_plans(&mut self) {
        self.plans = Quota::default();
    }

    pub fn is_idle(&self) -> bool {
        self.forwards.len() == 0
    }

    /// What to search for on behalf of `from`, if this peer would relay for it at all.
    pub fn admit(
        &mut self,
        means: &Means,
        policy: &RelayPolicy,
        from: &AccountId,
        probe: &Probe,
    ) -> Option<Quest> {
        let Means { cx, book, .. } = means;
        if probe.hops == 0
            || !policy.serves(from)
            || cx.is_barred(from)
            || !self.takes_probe(cx, from)
        {
            return None;
        }
        let incoming = Bounds::any(probe.currency, Flow::In);
        let most = book.room(cx, from, incoming).min(self.quota(policy, from, probe.currency));
        let fee = policy.fee_for(probe.amount.min(most));
        let amount = probe.amount.min(most.saturating_sub(fee));
        if amount.is_zero() || amount < probe.amount && !probe.may_split {
            return None;
        }
        let max_fee = probe.max_fee.checked_sub(fee)?;
        let shares = book.split(cx, from, incoming, amount.saturating_add(fee))?;
        let rate = shares.iter().map(|share| share.rate).min()?;
        Some(Quest {
            asker: Asker::Neighbour(from.clone()),
            probe: Probe { amount, max_fee, ..probe.clone() },
            bounds: onward(probe.currency, policy.max_rate(rate)),
            first: None,
        })
    }

    fn takes_probe(&mut self, cx: &Context, from: &AccountId) -> bool {
        let is_within = self.probes.count(from.clone(), cx.now_ms()) == 0;
        if !is_within {
            self.probes.forgive(from, 1);
        }
        is_within
    }

    /// How much more `from` may lock through this peer.
    fn quota(&self, policy: &RelayPolicy, from: &AccountId, currency: Currency) -> Amount {
        let theirs = || self.forwards.values().filter(|forward| forward.from == *from);
        if self.forwards.len() >= MAX_FORWARDS || theirs().count() >= MAX_FORWARDS_EACH {
            return Amount::ZERO;
        }
        let locked = theirs().filter(|forward| forward.currency == currency);
        let most = policy.max_locked.unwrap_or(Amount::MAX);
        locked.fold(most, |left, forward| left.saturating_sub(forward.whole))
    }

    /// Keeps what was found for `from`, and returns the answer with this peer's fee added.
    pub fn quote(
        &mut self,
        means: &mut Means,
        policy: &RelayPolicy,
        from: &AccountId,
        Finding { probe, legs, key, blame, .. }: Finding,
    ) -> Found {
        let (amount, onward_fee) = totals(&legs);
        let fee = onward_fee.checked_add(policy.fee_for(amount));
        let Some(fee) = fee.filter(|_| !legs.is_empty()) else {
            return Found { blame, ..probe.nothing_found() };
        };
        let Probe { currency, reply_key, .. } = probe;
        let patience_ms = probe.patience_ms.min(MAX_PATIENCE_MS);
        let plan =
            Plan { currency, fee, legs, since_ms: means.cx.now_ms(), patience_ms, reply_key };
        self.plans.insert(means.book.holder(from), (from.clone(), probe.leg), plan);
        Found { amount, fee, key, blame, ..probe.nothing_found() }
    }

    /// Returns whether the lock is a parent. Nothing else may then count on it.
    pub fn take(&mut self, means: &mut Means, policy: &RelayPolicy, incoming: &Incoming) -> bool {
        let Incoming { place, from, lock, currency, rate } = *incoming;
        let id = Digest::of((from, lock.id));
        if self.forwards.get(&id).is_none() {
            let Some(plan) = self.plans.remove(&(from.clone(), lock.id)) else { return false };
            let amount = lock.whole.saturating_sub(plan.fee);
            let is_as_quoted =
                plan.currency == currency && !amount.is_zero() && amount <= totals(&plan.legs).0;
            if !is_as_quoted || lock.whole > self.quota(policy, from, currency) {
                return false;
            }
            let Lock { whole, hash, expiry, .. } = lock;
            let legs = plan.legs.iter().map(|leg| (leg.id, leg.to.clone(), 0)).collect();
            let way_back = WayBack { leg: lock.id, reply_key: plan.reply_key, legs };
            means.cx.wake(Timer::Forward(id), STUCK_MS + u64::from(plan.patience_ms) / 5);
            let forward = Forward {
                from: from.clone(),
                currency,
                whole,
                hash,
                expiry,
                parent: Vec::new(),
                children: Vec::new(),
                state: State::Gathering(Box::new(plan), Amount::ZERO, Rate::MAX),
                way_back: Some(Box::new(way_back)),
            };
            self.forwards.insert(id, forward);
        }

        let is_crowded =
            self.forwards.get(&id).is_some_and(|forward| self.is_crowded(means, forward));
        let Some(forward) = self.forwards.edit(&id) else { return false };
        let is_alike = (forward.currency, forward.whole, forward.hash, forward.expiry)
            == (currency, lock.whole, lock.hash, lock.expiry)
            && forward.places().all(|other| other != place);
        let State::Gathering(_, gathered, lowest_rate) = &mut forward.state else { return false };
        let sum = gathered.checked_add(lock.amount).filter(|sum| is_alike && *sum <= lock.whole);
        let Some(sum) = sum else { return false };
        *gathered = sum;
        *lowest_rate = rate.min(*lowest_rate);
        forward.parent.push((place, Fate::Open));

        if sum == lock.whole
            && let State::Gathering(plan, _, rate) =
                std::mem::replace(&mut forward.state, State::Passed)
            && forward.parent.iter().all(|(_, fate)| matches!(fate, Fate::Open | Fate::Settled))
            && !is_crowded
        {
            forward.pass_on(means, &plan, policy.max_rate(rate));
        }
        self.by_lock.extend(forward.open_places().map(|place| (place, id)));
        self.go_on(means, id);
        true
    }

    /// Whether its neighbour has its share of a way that `forward` is to go on by.
    fn is_crowded(&self, means: &Means, forward: &Forward) -> bool {
        let State::Gathering(plan, ..) = &forward.state else { return false };
        plan.legs.iter().any(|leg| {
            let links = means.book.partners().open_links(&leg.to);
            let goes_there = |other: &&Forward| {
                other.from == forward.from
                    && open(&other.children).any(|it| links.contains(&it.link))
            };
            self.forwards.values().filter(goes_there).count() >= MAX_FORWARDS_ONE_WAY
        })
    }

    pub fn has(&self, place: LockRef) -> bool {
        self.by_lock.contains_key(&place)
    }

    /// The same lock is added again. So the first is gone, and nothing may be done in its name.
    pub fn disown(&mut self, place: LockRef) {
        let forward = self.by_lock.remove(&place).and_then(|id| self.forwards.edit(&id));
        for (other, fate) in forward.into_iter().flat_map(|forward| &mut forward.parent) {
            if *other == place && *fate == Fate::Open {
                *fate = Fate::Lost;
            }
        }
    }

    pub fn on_ended(
        &mut self,
        means: &mut Means,
        marks: &mut Marks,
        place: LockRef,
        is_settled: bool,
    ) {
        let Some(id) = self.by_lock.remove(&place) else { return };
        let Some(forward) = self.forwards.edit(&id) else { return };
        let is_it = |(other, fate): &&mut (LockRef, Fate)| *other == place && *fate == Fate::Open;
        let fate = if is_settled { Fate::Settled } else { Fate::Cancelled };
        let now_ms = means.cx.now_ms();
        if let Some(parent) = forward.parent.iter_mut().find(is_it) {
            parent.1 = fate;
            if is_settled {
                self.probes.forgive(&forward.from, PROBES_EARNED);
            }
        } else if let Some(child) = forward.children.iter_mut().find(is_it) {
            child.1 = fate;
            if !is_settled {
                forward.report(means.cx, marks, place.key.1);
            } else if let Some(to) = means.neighbour_on(place) {
                marks.note_success(&to, now_ms);
            }
        }
        self.go_on(means, id);
    }

    pub fn on_blame(&mut self, means: &mut Means, from: &AccountId, leg: Nonce, blame: Sealed) {
        let links = means.book.partners().open_links(from).iter();
        let mut places = links.flat_map(|link| {
            [Side::Borrower, Side::Lender].map(|payer| LockRef::with_key(*link, (payer, leg)))
        });
        let id = places.find_map(|places| self.by_lock.range(places).next()).map(|(_, id)| id);
        if let Some(mut forward) = id.and_then(|id| self.forwards.row(id)) {
            forward.unstored().pass_back(means.cx, leg, blame);
        }
    }

    /// When [`Timer::Forward`] is due.
    pub fn on_timer(&mut self, means: &mut Means, marks: &mut Marks, id: Digest) {
        let Some(mut forward) = self.forwards.row(&id) else { return };
        if matches!(forward.state, State::Gathering(..)) {
            forward.unstored().state = State::Passed;
        } else if !all_are(&forward.parent, Fate::Settled) {
            for child in open(&forward.children).collect::<Vec<_>>() {
                forward.unstored().report(means.cx, marks, child.key.1);
            }
            forward.withdraw(means);
        }
        self.go_on(means, id);
    }

    fn go_on(&mut self, means: &mut Means, id: Digest) {
        let Some(forward) = self.forwards.get(&id) else { return };
        for place in forward.due() {
            means.book.unlock(means.cx, place);
        }
        if forward.has_ended() {
            self.forget(means.cx, id);
        }
    }

    fn forget(&mut self, cx: &mut Context, id: Digest) {
        cx.cancel(Timer::Forward(id));
        for place in self.forwards.remove(&id).iter().flat_map(Forward::places) {
            if self.by_lock.get(&place) == Some(&id) {
                self.by_lock.remove(&place);
            }
        }
    }

    /// Forgets the payments that have expired. The book has them from the registry.
    pub fn observe(&mut self, cx: &mut Context) {
        let expired = self.forwards.iter().filter(|(_, forward)| forward.expiry <= cx.block());
        for id in expired.map(|(id, _)| id).collect::<Vec<_>>() {
            self.forget(cx, id);
        }
    }

    /// When [`Timer::Sweep`] is due.
    pub fn sweep(&mut self, cx: &mut Context) {
        let now_ms = cx.now_ms();
        self.plans.retain(|plan| now_ms < plan.since_ms + PLAN_MS);
        self.probes.sweep(now_ms);
        if self.plans.values().next().is_some() {
            cx.wake_by(Timer::Sweep, PLAN_MS);
        }
    }
}

impl Durable for Relay {
    fn has_changes(&self) -> bool {
        self.forwards.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.forwards.changes()
    }

    fn mark_stored(&mut self) {
        self.forwards.mark_stored();
    }
}
