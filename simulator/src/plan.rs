//! What an offer wins at a range of rates. Each is played by real peers, on a fresh copy of the network.

use crate::{
    Account, Effect, Embedded, Error, Network, Policies, Row, Setup, Sum, World, flow::Capacities,
    two_at_a_time,
};
use ballast_primitives::{Amount, Currency, MAX_PARTS, Rate};
use ballast_protocol::{Ask, Bid, Goal};
use serde::Serialize;

/// An offer that suits the network: at half the median rate, for the smaller half of the links
/// with debt, and large enough for any settlement of those. A small network has all its links fit.
pub fn suit(network: &Network, currency: Currency) -> (Bid, Amount) {
    let links = || network.links().filter(|row| row.currency == currency);
    let mut rates: Vec<_> = links().filter_map(|row| row.rate).collect();
    rates.sort_unstable();
    let rate = Rate::capped(rates.get(rates.len() / 2).map_or(0, |median| median.bps() / 2));
    let large = links().filter(|row| !row.owed.is_zero()).count() > 4 * MAX_PARTS as usize;
    let mut sizes: Vec<_> =
        links().filter(|row| !large || !row.owed.is_zero()).map(Row::size).collect();
    sizes.sort_unstable();
    sizes.truncate(if large { sizes.len() / 2 } else { sizes.len() });
    let max_link = sizes.last().copied().unwrap_or(Amount::whole(1));
    let amount = std::iter::repeat_n(max_link, sizes.len().clamp(1, MAX_PARTS as usize))
        .sum::<Sum>()
        .capped();
    (Bid { amount, rate }, max_link)
}

/// What an offer at one rate wins.
#[derive(Clone, Debug, Serialize)]
pub struct Prospect {
    pub rate: Rate,
    #[serde(flatten)]
    pub effect: Effect,
    /// How many more accounts the requestor can pay.
    pub reach_gained: i64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Plan {
    /// How many accounts the requestor can pay now.
    pub reach: usize,
    pub offers: Vec<Prospect>,
    /// For room to pay, the rate that earns most after what it pays. Among equals, and for room to be
    /// paid, the highest that gains at least 99% of the most room. None if no rate wins a link.
    pub recommended: Option<Rate>,
}

/// What to try.
pub struct Survey<'a> {
    pub network: &'a Network,
    pub policies: &'a Policies,
    pub requestor: Account,
    pub amount: Amount,
    /// With no transfer yet.
    pub ask: &'a Ask,
    pub seed: u64,
}

impl Survey<'_> {
    /// Those that undercut each tenth of the links.
    pub fn rates(&self) -> Vec<Rate> {
        let links = self.network.links().filter(|row| row.currency == self.ask.currency);
        let mut rates: Vec<_> = links.filter_map(|row| row.rate).collect();
        rates.sort_unstable();
        let tenths =
            (0..=10).filter_map(|tenth| rates.get(rates.len().saturating_sub(1) * tenth / 10));
        let mut rates: Vec<_> =
            tenths.map(|rate| Rate::capped(rate.bps().saturating_sub(25))).collect();
        rates.dedup();
        rates
    }

    /// It calls `progress` after each rate.
    pub fn run(&self, progress: impl Fn() + Sync) -> Result<Plan, Error> {
        let reach = self.reach_in(self.network);
        let offers =
            two_at_a_time(&self.rates(), |rate| self.play(*rate, reach).inspect(|_| progress()));
        let offers = offers.into_iter().collect::<Result<Vec<_>, _>>()?;
        Ok(Plan { reach, recommended: recommend(&offers, self.ask.goal), offers })
    }

    fn reach_in(&self, network: &Network) -> usize {
        Capacities::new(network, self.ask.currency).reach(self.requestor)
    }

    fn play(&self, rate: Rate, reach: usize) -> Result<Prospect, Error> {
        let chain = &mut Embedded::default();
        let setup = Setup::for_study(self.network, self.seed);
        let mut world = World::new(self.network, self.policies, setup, chain)?;
        world.build_overlays();
        let mut ask = self.ask.clone();
        ask.transfer = Some(Bid { amount: self.amount, rate });
        let request = world.rebalance(chain, self.requestor, ask, drop)?.request;

        let mut effect = Effect::default();
        effect.add_request(&world, self.requestor, request.id);
        let reach_gained = self.reach_in(&world.now(self.network)) as i64 - reach as i64;
        Ok(Prospect { rate, effect, reach_gained })
    }
}

fn recommend(offers: &[Prospect], goal: Goal) -> Option<Rate> {
    let gained = |effect: &Effect| match goal {
        Goal::Pay => effect.room_to_pay_gained.units(),
        Goal::Receive => effect.room_to_be_paid_gained.units(),
    };
    let most = offers.iter().map(|offer| gained(&offer.effect)).max()?;
    let merit = |Prospect { rate, effect, .. }: &&Prospect| {
        let earned = goal.is_pay().then(|| effect.interest_earned - effect.interest_paid);
        (earned, gained(effect) >= most - most / 100, *rate)
    };
    let winning = offers.iter().filter(|offer| offer.effect.transfers > 0);
    winning.max_by_key(merit).map(|offer| offer.rate)
}
