//! One peer's part in the search for a route, as the payer or as a relay.
//!
//! The search goes depth first, as in SpeedyMurmurs (Roos and others, NDSS 2018). A peer asks one
//! neighbour after another, by tree distance and room, until it has the amount or has run out of
//! neighbours, hops or time. Nothing is signed, and nothing is reserved against other searches.

use super::{
    Means,
    blame::blame,
    marks::{Marks, Mishap},
    widest::Widest,
};
use crate::{
    context::{Context, Timer},
    links::Bounds,
    quota::{Holder, Quota},
    routing::Near,
    wire::{Found, PaymentMessage, Probe, Sealed},
};
use ballast_primitives::{AccountId, Amount, Digest, Nonce};
use std::{cmp::Reverse, collections::BTreeMap};

/// The most hops, and the longest time, that a probe may ask for.
pub(super) const MAX_HOPS: u8 = 64;
pub(super) const MAX_PATIENCE_MS: u16 = 12_000;
/// The most neighbours that a peer asks for one probe.
const CHOICES: usize = 8;

/// How often one search may come to a peer.
const MAX_VISITS: usize = 32;
/// How long a peer waits for a sign of life before it asks again, and how often it does so.
const ASK_AGAIN_MS: u64 = 300;
const MAX_SILENCES: u8 = 2;
/// With less time than this, a peer asks nobody.
const MIN_PATIENCE_MS: u64 = 300;
/// How long a search is remembered.
const KEEP_MS: u64 = 60_000;

/// A neighbour's word that it gets up to `amount` to the payee, for a lock of that and `fee`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Leg {
    pub to: AccountId,
    pub id: Nonce,
    pub amount: Amount,
    pub fee: Amount,
}

impl Leg {
    pub fn cost(&self) -> Amount {
        self.amount.saturating_add(self.fee)
    }
}

/// What `legs` get to the payee together, and for which fee. A search keeps both within bounds.
pub(super) fn totals(legs: &[Leg]) -> (Amount, Amount) {
    let sum =
        |part: fn(&Leg) -> Amount| legs.iter().map(part).fold(Amount::ZERO, Amount::saturating_add);
    (sum(|leg| leg.amount), sum(|leg| leg.fee))
}

/// For whom a peer searches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Asker {
    /// The owner, to pay this invoice.
    Payer(Digest),
    Neighbour(AccountId),
}

/// What to search for.
pub(super) struct Quest {
    pub asker: Asker,
    /// With the amount and the fee that this peer's neighbours may have.
    pub probe: Probe,
    pub bounds: Bounds,
    /// A neighbour to ask before all others.
    pub first: Option<AccountId>,
}

/// What came of a [`Quest`].
pub(super) struct Finding {
    pub asker: Asker,
    /// With the hops that are left.
    pub probe: Probe,
    pub legs: Vec<Leg>,
    pub key: Option<Digest>,
    pub blame: Option<Sealed>,
}

/// The probe that this peer waits for an answer to.
struct Asked {
    to: AccountId,
    probe: Probe,
    deadline_ms: u64,
    silences: u8,
    /// Whether it has given any sign of life, and so may have used its hops.
    has_answered: bool,
}

struct Choice {
    to: AccountId,
    /// Whether it may ask others in turn. Else it can only answer as the payee.
    may_relay: bool,
}

/// A quest that is under way.
struct Visit {
    found: Finding,
    bounds: Bounds,
    deadline_ms: u64,
    /// The next is the last.
    choices: Vec<Choice>,
    asked: Option<Asked>,
}

#[derive(Default)]
struct Search {
    /// What this peer would lock towards each neighbour, for all that it has found.
    planned: BTreeMap<AccountId, Amount>,
    visit: Option<Box<Visit>>,
    /// The last round in which it found less than it was asked for.
    exhausted_in: Option<u8>,
    /// To send again if they are lost.
    answers: Vec<(AccountId, Found)>,
    since_ms: u64,
}

/// What a peer knows of a probe before it looks for a way.
pub(super) enum Seen {
    New,
    /// It has the answer, or a sign of life.
    Answered(PaymentMessage),
}

#[derive(Default)]
pub(super) struct Searches {
    all: Quota<Nonce, Search, 8192, 1024>,
    widest: Widest,
}

impl Searches {
    pub fn has_seen(&self, from: &AccountId, probe: &Probe) -> Seen {
        let Some(search) = self.all.get(&probe.search) else { return Seen::New };
        let is_this = |(to, found): &&(AccountId, Found)| to == from && found.leg == probe.leg;
        if let Some((_, found)) = search.answers.iter().find(is_this) {
            return Seen::Answered(PaymentMessage::Found(Box::new(found.clone())));
        }
        let is_at_work = search.visit.as_ref().is_some_and(|visit| {
            visit.found.probe.leg == probe.leg
                && visit.found.asker == Asker::Neighbour(from.clone())
        });
        if is_at_work {
            return Seen::Answered(PaymentMessage::Searching {
                search: probe.search,
                leg: probe.leg,
            });
        }
        // It has come round in a circle, or this peer has tried all that it knows.
        let is_in_vain = search.visit.is_some()
            || search.exhausted_in == Some(probe.round)
            || search.answers.len() >= MAX_VISITS;
        if is_in_vain {
            return Seen::Answered(PaymentMessage::Found(Box::new(probe.nothing_found())));
        }
        Seen::New
    }

    /// Sends what a quest for `to` has found.
    pub fn answer(&mut self, cx: &mut Context, to: &AccountId, found: Found) {
        if let Some(search) = self.all.get_mut(&found.search) {
            search.answers.push((to.clone(), found.clone()));
        }
        cx.send(to, PaymentMessage::Found(Box::new(found)));
    }

    /// Begins to ask the neighbours that `is_wanted`. Each method returns the finding if it ends the
    /// quest.
    pub fn begin(
        &mut self,
        means: &mut Means,
        marks: &Marks,
        quest: Quest,
        is_wanted: impl Fn(&AccountId) -> bool,
    ) -> Option<Finding> {
        let Quest { asker, mut probe, bounds, first } = quest;
        let id = probe.search;
        let now_ms = means.cx.now_ms();
        if self.all.get(&id).is_none() {
            let holder = match &asker {
                Asker::Payer(_) => Holder::owner(means.cx.me()),
                Asker::Neighbour(account) => means.book.holder(account),
            };
            self.all.insert(holder, id, Search { since_ms: now_ms, ..Search::default() });
            means.cx.wake_by(Timer::Sweep, KEEP_MS);
        }
        let search = self.all.get_mut(&id)?;

        let widest = self.widest.of(means, bounds.currency);
        let mut near = means.overlays.near(&probe.addresses, widest);
        if let Some(account) = first {
            near.retain(|near| near.account != account);
            near.push(Near { account, distance: i32::MIN / 2, is_aside: false });
        }
        near.retain(|Near { account, .. }| {
            is_wanted(account)
                && marks.carries_payments(account)
                && means.overlays.is_in_reach(account)
        });
        if matches!(asker, Asker::Neighbour(_)) {
            near.retain(|near| !means.cx.is_barred(&near.account));
        }
        let choices = search.choose(means, marks, near, bounds, &probe);

        probe.hops = probe.hops.min(MAX_HOPS);
        let deadline_ms = now_ms + u64::from(probe.patience_ms.min(MAX_PATIENCE_MS));
        let found = Finding { asker, probe, legs: Vec::new(), key: None, blame: None };
        search.visit = Some(Box::new(Visit { found, bounds, deadline_ms, choices, asked: None }));
        search.go_on(means)
    }

    pub fn on_searching(&mut self, from: &AccountId, search: Nonce, leg: Nonce) {
        let asked =
            self.all.get_mut(&search).and_then(|search| search.visit.as_mut()?.asked.as_mut());
        if let Some(asked) = asked.filter(|asked| asked.to == *from && asked.probe.leg == leg) {
            asked.silences = 0;
            asked.has_answered = true;
        }
    }

    pub fn on_found(
        &mut self,
        means: &mut Means,
        from: &AccountId,
        found: Found,
    ) -> Option<Finding> {
        let search = self.all.get_mut(&found.search)?;
        let visit = search.visit.as_mut()?;
        let asked =
            visit.asked.take_if(|asked| asked.to == *from && asked.probe.leg == found.leg)?;
        visit.found.probe.hops += found.hops_left.min(asked.probe.hops);

        visit.found.blame = visit.found.blame.take().or(found.blame);

        // The fees come on top of the amount, and must fit the room too.
        let planned = search.planned.entry(from.clone()).or_default();
        let room = means.book.room(means.cx, from, visit.bounds).saturating_sub(*planned);
        let amount = found.amount.min(asked.probe.amount).min(room.saturating_sub(found.fee));
        let is_of_use = found.key.is_some_and(|key| Digest::of(key) == asked.probe.check)
            && found.fee <= asked.probe.max_fee
            && !amount.is_zero()
            && (asked.probe.may_split || amount == asked.probe.amount);
        if is_of_use {
            let leg = Leg { to: from.clone(), id: found.leg, amount, fee: found.fee };
            *planned = planned.saturating_add(leg.cost());
            visit.found.legs.push(leg);
            visit.found.key = found.key;
        }
        search.go_on(means)
    }

    /// When [`Timer::Probe`] is due.
    pub fn on_timer(&mut self, means: &mut Means, marks: &mut Marks, id: Nonce) -> Option<Finding> {
        let search = self.all.get_mut(&id)?;
        let visit = search.visit.as_mut()?;
        let asked = visit.asked.as_mut()?;
        let now_ms = means.cx.now_ms();
        asked.silences += 1;
        if asked.silences > MAX_SILENCES {
            marks.note(&asked.to, Mishap::Silent, now_ms);
        } else if now_ms >= asked.deadline_ms {
            marks.note(&asked.to, Mishap::Slow, now_ms);
        } else {
            asked.send(means.cx);
            return None;
        }
        visit.found.blame = blame(means.cx, &asked.probe.reply_key, Some(&asked.to));
        visit.found.probe.hops += asked.probe.hops / if asked.has_answered { 2 } else { 1 };
        visit.asked = None;
        search.go_on(means)
    }

    /// When [`Timer::Sweep`] is due.
    pub fn sweep(&mut self, cx: &mut Context) {
        let now_ms = cx.now_ms();
        self.all.retain(|search| search.visit.is_some() || now_ms < search.since_ms + KEEP_MS);
        if self.all.values().next().is_some() {
            cx.wake_by(Timer::Sweep, KEEP_MS);
        }
    }
}

impl Asked {
    fn send(&self, cx: &mut Context) {
        cx.send(&self.to, PaymentMessage::Probe(Box::new(self.probe.clone())));
        let left_ms = self.deadline_ms.saturating_sub(cx.now_ms());
        cx.wake(Timer::Probe(self.probe.search), ASK_AGAIN_MS.min(left_ms));
    }
}

impl Search {
    fn room(&self, means: &Means, with: &AccountId, bounds: Bounds) -> Amount {
        let planned = self.planned.get(with).copied().unwrap_or_default();
        means.book.room(means.cx, with, bounds).saturating_sub(planned)
    }

    /// Whom to ask, the first last: the near before the far, and the wide before the narrow.
    fn choose(
        &self,
        means: &Means,
        marks: &Marks,
        near: Vec<Near>,
        bounds: Bounds,
        probe: &Probe,
    ) -> Vec<Choice> {
        let mut ranked = Vec::new();
        for Near { account, distance, is_aside } in near {
            let room = self.room(means, &account, bounds);
            let narrowness = match room {
                Amount::ZERO => continue,
                room if room >= probe.amount => 0,
                _ if !probe.may_split => continue,
                room if room.units() >= probe.amount.units() / 16 => 2,
                _ => 9,
            };
            let points = i32::from(marks.points(&account, means.cx.now_ms()));
            let distance = distance + narrowness;
            ranked.push(((is_aside, distance + points, Reverse(room)), distance, account));
        }
        ranked.sort_unstable();
        // Whatever its marks and whoever has blamed it, the nearest may be the payee.
        let nearest =
            ranked.iter().min_by_key(|(_, distance, _)| *distance).map(|(.., it)| it.clone());
        let mut best: Vec<_> =
            ranked.into_iter().map(|(.., it)| it).filter(|it| !probe.avoids(it)).collect();
        // Or else it may be the only way.
        if let Some(place) = best.iter().position(|it| Some(it) == nearest.as_ref()) {
            best.swap(place, place.min(CHOICES - 1));
        }
        let peek =
            nearest.filter(|it| best.first() != Some(it)).map(|to| Choice { to, may_relay: false });
        let best = best.into_iter().take(CHOICES).map(|to| Choice { to, may_relay: true });
        peek.into_iter().chain(best).rev().collect()
    }

    /// Asks the next neighbour, or ends the quest.
    fn go_on(&mut self, means: &mut Means) -> Option<Finding> {
        let mut visit = self.visit.take()?;
        let Finding { probe, legs, .. } = &visit.found;
        let (amount, fee) = totals(legs);
        let missing = probe.amount.saturating_sub(amount);
        // A neighbour that stalls leaves time to try another.
        let now_ms = means.cx.now_ms();
        let patience_ms = visit.deadline_ms.saturating_sub(now_ms) / 4 * 3;
        let may_ask = !missing.is_zero() && probe.hops > 0 && patience_ms >= MIN_PATIENCE_MS;

        while may_ask && let Some(Choice { to, may_relay }) = visit.choices.pop() {
            let amount = self.room(means, &to, visit.bounds).min(missing);
            if amount.is_zero() || amount < missing && !probe.may_split {
                continue;
            }
            let probe = Probe {
                leg: means.cx.nonce(),
                amount,
                max_fee: probe.max_fee.saturating_sub(fee),
                hops: if may_relay { probe.hops - 1 } else { 0 },
                // Its answer needs time to come back.
                patience_ms: (patience_ms - MIN_PATIENCE_MS / 2) as u16,
                ..probe.clone()
            };
            let asked = Asked {
                to,
                probe,
                deadline_ms: now_ms + patience_ms,
                silences: 0,
                has_answered: false,
            };
            asked.send(means.cx);
            // What it does not use comes back with the answer.
            visit.found.probe.hops -= asked.probe.hops + 1;
            visit.asked = Some(asked);
            self.visit = Some(visit);
            return None;
        }
        if !missing.is_zero() {
            self.exhausted_in = Some(probe.round);
        }
        means.cx.cancel(Timer::Probe(probe.search));
        Some(visit.found)
    }
}
