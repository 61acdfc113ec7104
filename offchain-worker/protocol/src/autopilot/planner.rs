//! Which remedy to try for a need, and how large. It changes nothing.

use super::{ledger::Used, raise::Raise};
use crate::{
    context::Context,
    decision::{Hindrance, Need, Plan},
    links::{Book, Rooms},
    policy::{AutopilotPolicy, Group, Remedy, Who},
    request::{Ask, Bid},
    routing::Overlays,
    wire::Goal,
};
use ballast_primitives::{AccountId, Amount};

/// Any failed payment is reason enough for this part of a period's credit.
const SMALL_PART: u128 = 100;
/// For how many payments like the failed one a step makes room. One that costs a fee has to last longer.
const PAYMENTS_FREE: u128 = 2;
const PAYMENTS_PAID: u128 = 8;
/// A step is at least this part of all before it, so that steps get rarer as payments go on.
const GROWTH_PART: u128 = 4;
/// How many neighbours it keeps room with, if payments fail although the best has room.
const NEIGHBOURS: usize = 3;

const WINDOW_MS: u64 = 30_000;
const LENDERS: u8 = 16;
const MAX_INVITED: usize = 1024;

/// What the autopilot has seen of a need.
pub(super) struct Sign<'a> {
    pub need: Need,
    /// Whether a payment has just failed that had not before.
    pub is_new: bool,
    /// The least amount of the last failed payments, once the policy's count of them has failed.
    pub usual: Option<Amount>,
    pub payer: Option<&'a AccountId>,
}

pub(super) enum Move {
    Raise(Raise),
    Request(Box<Ask>),
}

pub(super) struct Step {
    pub plan: Plan,
    /// The room that is missing.
    pub gap: Amount,
    pub first_move: Move,
}

pub(super) struct Planner<'a> {
    pub cx: &'a Context,
    pub book: &'a Book,
    pub overlays: &'a Overlays,
    pub policy: &'a AutopilotPolicy,
    pub used: Used,
    pub sign: Sign<'a>,
    /// What has failed since anything last worked.
    pub failed: &'a [(Remedy, Option<AccountId>)],
}

fn times(amount: Amount, factor: u128) -> Amount {
    Amount::capped(amount.units().saturating_mul(factor))
}

fn part(amount: Amount, divisor: u128) -> Amount {
    Amount::capped(amount.units() / divisor)
}

pub(super) fn room_for(goal: Goal, rooms: Rooms) -> Amount {
    match goal {
        Goal::Pay => rooms.to_pay,
        Goal::Receive => rooms.to_be_paid,
    }
}

impl Planner<'_> {
    /// The cheapest remedy within the policy's bounds, or else what hinders the cheapest.
    pub fn step(&self) -> Result<Step, Hindrance> {
        let mut hindrance = None;
        for remedy in self.by_cost().into_iter().filter(|it| self.policy.remedies.contains(it)) {
            let step = match remedy {
                Remedy::HigherLimit => self.raise(),
                _ if self.failed.iter().any(|(failed, _)| *failed == remedy) => continue,
                Remedy::Transfer => self.transfer(),
                Remedy::Bailout => self.bailout(),
            };
            match step {
                Err(Hindrance::NoRemedy) => {}
                Err(other @ (Hindrance::NoNeighbour | Hindrance::NoFees)) => {
                    hindrance.get_or_insert(other);
                }
                // No dearer remedy needs less.
                step => return step,
            }
        }
        Err(hindrance.unwrap_or(Hindrance::NoRemedy))
    }

    /// A higher limit costs nothing. A transfer costs the chain's fee, and interest for years if its
    /// payoffs may be dearer than its links. A bailout costs the landmark's fee besides the chain's.
    fn by_cost(&self) -> [Remedy; 2] {
        match self.sign.need.goal {
            Goal::Receive => [Remedy::HigherLimit, Remedy::Transfer],
            Goal::Pay if self.policy.most_rate() > self.policy.rate => {
                [Remedy::Bailout, Remedy::Transfer]
            }
            Goal::Pay => [Remedy::Transfer, Remedy::Bailout],
        }
    }

    fn gap(&self, rooms: Rooms) -> Amount {
        self.sign.need.amount.saturating_sub(room_for(self.sign.need.goal, rooms))
    }

    fn gap_in_all(&self) -> Amount {
        self.gap(self.book.rooms_on(self.cx.today(), self.policy.currency))
    }

    /// How much credit to spend on `gap`, to make room for so many `payments`.
    fn credit_for(&self, gap: Amount, payments: u128) -> Result<Amount, Hindrance> {
        let Sign { need, usual, .. } = self.sign;
        let (wanted, justified) = if need.has_failed {
            let wanted = times(need.amount, payments).max(part(self.used.outstanding, GROWTH_PART));
            let usual = times(usual.unwrap_or_default(), payments);
            (wanted, usual.max(part(self.policy.credit, SMALL_PART)))
        } else {
            (gap.saturating_add(part(need.amount, GROWTH_PART)), Amount::MAX)
        };
        let bounds = [
            (self.policy.credit.saturating_sub(self.used.credit), Hindrance::NoCredit),
            (self.policy.cap.saturating_sub(self.used.outstanding), Hindrance::AtCap),
            (justified, Hindrance::TooSoon),
        ];
        if gap.is_zero() {
            return Err(Hindrance::HasRoom);
        }
        bounds.into_iter().try_fold(wanted.max(gap), |credit, (most, hindrance)| {
            if gap <= most { Ok(credit.min(most)) } else { Err(hindrance) }
        })
    }

    fn may_lend_to(&self, account: &AccountId) -> bool {
        let is_named = match &self.policy.who {
            Who::All(Group::Anybody) => true,
            Who::All(Group::Neighbours) => self.book.partners().is_chosen(account),
            Who::Named(names) => names.contains(account),
        };
        is_named && !self.cx.is_barred(account)
    }

    /// Whom to keep room with, the best first: those that lead on to others, and then the payer itself.
    fn neighbours(&self) -> Vec<&AccountId> {
        let is_fit = |with: &AccountId| {
            self.may_lend_to(with)
                && self.book.rate_with(with, self.policy.currency).is_some()
                && !self.failed.iter().any(|(_, unwilling)| unwilling.as_ref() == Some(with))
        };
        let ranked = self.overlays.by_rank().into_iter().filter(|(with, _)| is_fit(with));
        let (leading_on, below): (Vec<_>, Vec<_>) =
            ranked.take(NEIGHBOURS).partition(|(_, leads_on)| *leads_on);
        let leading_on = leading_on.into_iter().map(|(with, _)| with);
        let payer = self.sign.payer.filter(|payer| is_fit(payer));
        leading_on.chain(payer).chain(below.into_iter().map(|(with, _)| with)).collect()
    }

    fn raise(&self) -> Result<Step, Hindrance> {
        let Need { goal, currency, has_failed, .. } = self.sign.need;
        let mut hindrance = Hindrance::NoNeighbour;
        for with in self.neighbours() {
            let gap = match has_failed {
                true => self.gap(self.book.rooms_with(with, self.cx.today(), currency)),
                false => self.gap_in_all(),
            };
            // It takes more than one failure to blame the way through a neighbour that has room.
            if gap.is_zero() && self.sign.usual.is_some() {
                hindrance = Hindrance::HasRoom;
                continue;
            }
            let credit = self.credit_for(gap, PAYMENTS_FREE)?;
            let Some(mut raise) =
                Raise::towards(self.cx, self.book, with, (goal, currency), credit)
            else {
                continue;
            };
            // A debt can be past its limit, by interest or because the owner has cut that.
            if raise.more > credit {
                let excess = raise.more.saturating_sub(credit);
                match self.credit_for(gap.saturating_add(excess), PAYMENTS_FREE) {
                    Ok(credit) => raise.set_more(credit),
                    Err(bound) => {
                        hindrance = bound;
                        continue;
                    }
                }
            }
            let plan =
                Plan { remedy: Remedy::HigherLimit, credit: raise.more, with: Some(with.clone()) };
            return Ok(Step { plan, gap, first_move: Move::Raise(raise) });
        }
        Err(hindrance)
    }

    /// What a transfer and a bailout have in common.
    fn request(
        &self,
        remedy: Remedy,
        fill: impl FnOnce(&mut Ask, Amount),
    ) -> Result<Step, Hindrance> {
        let max_rate = self.policy.most_rate().ok_or(Hindrance::NoRemedy)?;
        let gap = self.gap_in_all();
        let credit = self.credit_for(gap, PAYMENTS_PAID)?;
        let fees = self.policy.fees.saturating_sub(self.used.fees);
        if fees.is_zero() {
            return Err(Hindrance::NoFees);
        }
        let mut ask = Ask::default();
        ask.currency = self.policy.currency;
        ask.goal = self.sign.need.goal;
        ask.max_rate = Some(max_rate);
        // The chain's fee comes on top of the landmark's.
        ask.max_fee = Some(fees.saturating_sub(part(fees, 10)));
        ask.window_ms = WINDOW_MS;
        ask.expiry_blocks = ask.expiry_after_window();
        fill(&mut ask, credit);
        let plan = Plan { remedy, credit, with: ask.landmark.clone() };
        Ok(Step { plan, gap, first_move: Move::Request(Box::new(ask)) })
    }

    fn transfer(&self) -> Result<Step, Hindrance> {
        let rate = self.policy.rate.ok_or(Hindrance::NoRemedy)?;
        self.request(Remedy::Transfer, |ask, amount| {
            ask.transfer = Some(Bid { amount, rate });
            let invited = |all: &mut dyn Iterator<Item = &AccountId>| {
                all.filter(|it| self.may_lend_to(it)).take(MAX_INVITED).cloned().collect()
            };
            ask.invited = match &self.policy.who {
                Who::All(Group::Anybody) => None,
                Who::All(Group::Neighbours) => {
                    Some(invited(&mut self.book.partners().neighbours()))
                }
                Who::Named(names) => Some(invited(&mut names.iter())),
            };
        })
    }

    fn bailout(&self) -> Result<Step, Hindrance> {
        let landmark = self.policy.landmark.as_ref().filter(|landmark| *landmark != self.cx.me());
        let landmark = landmark.ok_or(Hindrance::NoRemedy)?;
        self.request(Remedy::Bailout, |ask, amount| {
            ask.borrow = Some(amount);
            ask.landmark = Some(landmark.clone());
            ask.lenders = LENDERS;
        })
    }
}
