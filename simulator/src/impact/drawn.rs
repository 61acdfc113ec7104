//! The most depleted accounts rebalance once, and then random payments are tried, each alone.

use super::{Remedy, Score, Trial, circulate, share};
use crate::{
    Account, Effect, Embedded, Error, Network, Policies, Setup, Sum, World, files::PaymentRow,
    seeded, two_at_a_time,
};
use ballast_protocol::{Ask, WARM_UP_BLOCKS};
use rand::seq::SliceRandom;

/// How long the trees get to take in new links.
const SETTLE_MS: u64 = 5000;

pub struct Drawn<'a> {
    /// With a rate on each link.
    pub network: &'a Network,
    pub policies: &'a Policies,
    /// These rebalance one after another, each with `ask`.
    pub accounts: &'a [Account],
    /// With both a transfer and a loan, and no landmark yet.
    pub ask: &'a Ask,
    pub landmark: Option<Account>,
    /// How many payments to try, by those accounts and again by all.
    pub payments: usize,
    pub seed: u64,
}

impl Drawn<'_> {
    pub const REMEDIES: [Remedy; 5] =
        [Remedy::Nothing, Remedy::Circular, Remedy::Transfer, Remedy::Bailout, Remedy::Both];

    /// A trial for each of [`Self::REMEDIES`], and the network after the last. It calls `progress` after
    /// each payment.
    pub fn run(&self, progress: impl Fn() + Sync) -> Result<(Vec<Trial>, Network), Error> {
        let payments = self.draw_payments();
        let mut trials = Vec::new();
        let mut last = Network::default();
        for tried in
            two_at_a_time(&Self::REMEDIES, |remedy| self.trial(*remedy, &payments, &progress))
        {
            let (trial, after) = tried?;
            trials.push(trial);
            last = after;
        }
        Ok((trials, last))
    }

    /// A payment has the size of a debt in the network, or with no debts, of a limit.
    fn draw_payments(&self) -> [Vec<PaymentRow>; 2] {
        let currency = self.ask.currency;
        let everybody = self.network.most_depleted(Some(currency));
        let links = || self.network.links().filter(|row| row.currency == currency);
        let mut sizes: Vec<_> =
            links().map(|row| row.owed).filter(|owed| !owed.is_zero()).collect();
        if sizes.is_empty() {
            sizes.extend(links().map(|row| row.limit));
        }
        let rng = &mut seeded(self.seed, "payments");
        [self.accounts, &everybody].map(|payers| {
            let draw = || {
                Some(PaymentRow {
                    payer: *payers.choose(rng)?,
                    payee: *everybody.choose(rng)?,
                    amount: *sizes.choose(rng)?,
                    currency,
                })
            };
            std::iter::from_fn(draw)
                .filter(|row| row.payer != row.payee)
                .take(self.payments)
                .collect()
        })
    }

    fn trial(
        &self,
        remedy: Remedy,
        payments: &[Vec<PaymentRow>; 2],
        progress: &impl Fn(),
    ) -> Result<(Trial, Network), Error> {
        let currency = self.ask.currency;
        let (network, cycles) = match remedy {
            Remedy::Circular => circulate(self.network, currency, self.accounts),
            _ => (self.network.clone(), 0),
        };
        let chain = &mut Embedded::default();
        let mut world =
            World::new(&network, self.policies, Setup::for_study(&network, self.seed), chain)?;
        world.build_overlays();
        let effect = self.rebalance(&mut world, chain, remedy)?;
        let after = world.now(&network);

        let mut shares = [0.0; 2];
        for (rows, made) in payments.iter().zip(&mut shares) {
            let tries = rows.iter().map(|row| world.can_pay(chain, *row).inspect(|_| progress()));
            *made = share(tries.collect::<Result<Vec<_>, _>>()?.into_iter());
        }
        let [could, can] = [self.network, &after].map(|network| network.spendable(Some(currency)));
        let is_revived = |account: &&Account| {
            could[**account as usize] == Sum::default() && can[**account as usize] > Sum::default()
        };
        let revived = self.accounts.iter().filter(is_revived).count();
        let score = Score { theirs: shares[0], all: shares[1], revived };
        Ok((Trial::new(self.network, (remedy, self.seed), score, effect, cycles), after))
    }

    fn rebalance(
        &self,
        world: &mut World,
        chain: &mut Embedded,
        remedy: Remedy,
    ) -> Result<Effect, Error> {
        let mut effect = Effect::default();
        for &account in self.accounts {
            let mut ask = self.ask.clone();
            if !matches!(remedy, Remedy::Transfer | Remedy::Both) {
                ask.transfer = None;
            }
            if matches!(remedy, Remedy::Bailout | Remedy::Both) {
                let landmark = self.landmark.filter(|landmark| *landmark != account);
                let landmark = landmark.or_else(|| self.network.best_landmark(account));
                ask.landmark = landmark.map(|landmark| world.id(landmark).clone());
            }
            ask.borrow = ask.borrow.filter(|_| ask.landmark.is_some());
            if ask.transfer.is_some() || ask.borrow.is_some() {
                let request = world.rebalance(chain, account, ask, drop)?.request;
                effect.add_request(world, account, request.id);
                world.events.clear();
                world.run_for(SETTLE_MS);
            }
        }
        // A link that a deal has opened carries payments from a few blocks on.
        world.pass_blocks(chain, WARM_UP_BLOCKS);
        Ok(effect)
    }
}
