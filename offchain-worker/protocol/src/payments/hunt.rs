//! The payer's way to a route: which search comes next, and what to say if none finds one.
//!
//! The first search takes any route. If that costs a fee, further ones look for a cheaper one. Only
//! a fee that is over the owner's cap makes the payer tell relays of that cap.

use super::{
    blame::Blamed,
    search::{Leg, MAX_HOPS, MAX_PATIENCE_MS, totals},
};
use crate::{
    context::Context,
    wire::{Directions, Probe},
};
use ballast_primitives::{Amount, Currency, Nonce};
use rand::Rng;
use std::sync::Arc;

/// The most legs in a route, as its payer sees it.
const MAX_LEGS: usize = 32;
/// The most searches for one route.
const MAX_SEARCHES: u8 = 4;

/// What one search is after.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Aim {
    AnyRoute,
    OnePathWithinCap,
    SplitWithinCap,
    /// One path that costs less than the best route so far. It gets one round.
    Cheaper,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Next {
    /// The payee is to be asked for the [door](Hunt::door).
    Round,
    /// The best route, which may be over the cap.
    Route(Vec<Leg>),
    /// With the fees of what was found.
    NoRoute(Amount),
}

pub(super) struct Hunt {
    amount: Amount,
    currency: Currency,
    cap: Amount,
    first_door: u8,
    best: Option<Vec<Leg>>,
    searches: u8,

    aim: Aim,
    search: Nonce,
    round: u8,
    /// As the payee has said.
    doors: u8,
    legs: Vec<Leg>,
}

impl Hunt {
    pub fn new(
        cx: &mut Context,
        amount: Amount,
        currency: Currency,
        cap: Amount,
        first_door: u8,
    ) -> Self {
        Self {
            amount,
            currency,
            cap,
            first_door,
            best: None,
            searches: 1,
            aim: Aim::AnyRoute,
            search: cx.nonce(),
            round: 0,
            doors: 0,
            legs: Vec::new(),
        }
    }

    pub fn search(&self) -> Nonce {
        self.search
    }

    pub fn door(&self) -> u8 {
        self.first_door.saturating_add(self.round)
    }

    /// What this round looks for. Its budgets are drawn, so that they do not give away how far it has come.
    pub fn probe(&mut self, cx: &mut Context, directions: Directions, blamed: &Blamed) -> Probe {
        self.doors = directions.doors.min(super::MAX_DOORS);
        let (found, fee) = totals(&self.legs);
        let most = match (self.aim, self.best_fee()) {
            (Aim::Cheaper, Some(best)) => best.saturating_sub(Amount::capped(1)),
            (Aim::OnePathWithinCap | Aim::SplitWithinCap, _) => self.cap,
            _ => Amount::capped(cx.rng().gen_range(Amount::MAX.units() / 2..Amount::MAX.units())),
        };
        Probe {
            search: self.search,
            round: self.round,
            leg: Nonce::default(),
            addresses: Arc::new(directions.addresses),
            check: directions.check,
            currency: self.currency,
            amount: self.amount.saturating_sub(found),
            may_split: matches!(self.aim, Aim::AnyRoute | Aim::SplitWithinCap),
            max_fee: most.saturating_sub(fee),
            hops: cx.rng().gen_range(MAX_HOPS / 2..=MAX_HOPS),
            patience_ms: cx.rng().gen_range(MAX_PATIENCE_MS / 2..=MAX_PATIENCE_MS),
            reply_key: blamed.reply_key(),
            avoid: blamed.tags(self.search),
        }
    }

    /// Takes in the `legs` that this round has found. With no time left, no round follows.
    pub fn go_on(&mut self, cx: &mut Context, legs: Vec<Leg>, has_time: bool) -> Next {
        self.legs.extend(legs);
        let (found, fee) = totals(&self.legs);
        let has_found = found >= self.amount;
        let has_doors = self.round < self.doors && self.aim != Aim::Cheaper;
        if has_found {
            self.best = Some(std::mem::take(&mut self.legs));
        } else if has_doors && has_time && self.legs.len() < MAX_LEGS {
            self.round += 1;
            return Next::Round;
        }

        let aim = match (self.best_fee(), self.aim) {
            _ if !has_time || self.searches >= MAX_SEARCHES => None,
            (Some(best), Aim::AnyRoute) if best > self.cap => Some(Aim::OnePathWithinCap),
            (Some(best), Aim::OnePathWithinCap) if best > self.cap => Some(Aim::SplitWithinCap),
            // The owner is told which fee to allow, so that should not be the first that was found.
            (Some(best), Aim::SplitWithinCap) if best > self.cap => Some(Aim::Cheaper),
            (Some(best), _) if has_found && !best.is_zero() => Some(Aim::Cheaper),
            _ => None,
        };
        let Some(aim) = aim else {
            return self.best.take().map_or(Next::NoRoute(fee), Next::Route);
        };
        self.aim = aim;
        self.searches += 1;
        self.search = cx.nonce();
        self.round = 0;
        self.legs.clear();
        Next::Round
    }

    fn best_fee(&self) -> Option<Amount> {
        self.best.as_deref().map(|legs| totals(legs).1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        fixtures::{account, context},
        wire::Addresses,
    };

    fn leg(amount: u32, fee: u32) -> Leg {
        Leg {
            to: account(2),
            id: Nonce::default(),
            amount: Amount::whole(amount),
            fee: Amount::whole(fee),
        }
    }

    /// Hunts for 30 behind two doors, with what each round finds. Returns the probes, and the end.
    fn hunt<const ROUNDS: usize>(
        cap: u32,
        rounds: [Option<Leg>; ROUNDS],
    ) -> ([Probe; ROUNDS], Next) {
        let cx = &mut context(1);
        let mut hunt = Hunt::new(cx, Amount::whole(30), Currency::BAL, Amount::whole(cap), 0);
        let blamed = Blamed::new(cx);
        let mut next = Next::Round;
        let probes = rounds.map(|found| {
            assert_eq!(next, Next::Round);
            let directions =
                Directions { addresses: Addresses::new(), check: Default::default(), doors: 2 };
            let probe = hunt.probe(cx, directions, &blamed);
            next = hunt.go_on(cx, found.into_iter().collect(), true);
            probe
        });
        (probes, next)
    }

    #[test]
    fn each_door_is_asked_for_what_is_still_missing() {
        let (probes, end) = hunt(5, [Some(leg(20, 0)), None, Some(leg(10, 0))]);
        assert_eq!(probes.map(|probe| probe.amount), [30, 10, 10].map(Amount::whole));
        assert_eq!(end, Next::Route(vec![leg(20, 0), leg(10, 0)]));
        assert_eq!(hunt(5, [Some(leg(20, 1)), None, None]).1, Next::NoRoute(Amount::whole(1)));
    }

    #[test]
    fn a_route_with_a_fee_is_undercut_while_that_works() {
        let ([first, second, _], end) = hunt(5, [Some(leg(30, 4)), Some(leg(30, 1)), None]);
        assert!(first.max_fee > Amount::whole(1_000_000), "the cap is nobody's business");
        assert_eq!(
            (second.max_fee.to_string(), second.may_split),
            ("3.999999999999".into(), false)
        );
        assert_eq!(end, Next::Route(vec![leg(30, 1)]));
    }

    #[test]
    fn a_route_over_the_cap_is_the_answer_only_once_all_doors_are_tried_within_it() {
        let (probes, end) = hunt(5, [Some(leg(30, 9)), None, None, None, None, None, None, None]);
        assert!(probes[1..7].iter().all(|probe| probe.max_fee == Amount::whole(5)));
        assert_eq!(end, Next::Route(vec![leg(30, 9)]));
    }

    #[test]
    fn a_route_over_the_cap_is_undercut_before_its_fee_is_named() {
        let (dear, cheaper) = (Some(leg(30, 9)), Some(leg(30, 7)));
        let (_, end) = hunt(5, [dear, None, None, None, None, None, None, cheaper]);
        assert_eq!(end, Next::Route(vec![leg(30, 7)]));
    }
}
