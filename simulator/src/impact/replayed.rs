//! A list of payments is made in order, once for each remedy that the autopilots are given.

use super::{Remedy, Score, Trial, circulate, share};
use crate::{
    Account, Effect, Error, Network, Policies, Setup, files::PaymentRow, policies::ninth_tenth,
    replay::Replay, two_at_a_time,
};
use ballast_primitives::{Amount, Currency};
use ballast_protocol::{self as protocol, Failure, PaymentStatus};
use std::collections::BTreeMap;

pub struct Replayed<'a> {
    /// With a rate on each link.
    pub network: &'a Network,
    pub policies: &'a Policies,
    pub currency: Currency,
    pub rows: &'a [PaymentRow],
    /// The new credit that each autopilot has.
    pub budget: Amount,
    pub seed: u64,
}

/// What came of the list under one remedy.
struct Played {
    statuses: Vec<PaymentStatus>,
    effect: Effect,
    cycles: usize,
}

impl Replayed<'_> {
    pub const REMEDIES: [Remedy; 6] = [
        Remedy::Nothing,
        Remedy::Circular,
        Remedy::HigherLimits,
        Remedy::Transfer,
        Remedy::Bailout,
        Remedy::All,
    ];

    /// A budget whose hundredth, which one failure is reason enough to spend, covers nine payments in ten.
    pub fn budget_for(rows: &[PaymentRow]) -> Amount {
        let usual = ninth_tenth(rows.iter().map(|row| row.amount).collect());
        Amount::capped(usual.units().saturating_mul(100))
    }

    /// A trial for each of [`Self::REMEDIES`], and the accounts in need: those that lack room for a
    /// payment if nothing is done, the most often first. It calls `progress` after each payment.
    pub fn run(&self, progress: impl Fn() + Sync) -> Result<(Vec<Trial>, Vec<Account>), Error> {
        let play_all = |remedies: &[Remedy], in_need: &[Account]| {
            let played = two_at_a_time(remedies, |remedy| self.play(*remedy, in_need, &progress));
            played.into_iter().collect::<Result<Vec<_>, _>>()
        };
        // Circular rebalancing is given the knowledge of who will be in need.
        let first = [Remedy::Nothing, Remedy::All];
        let rest = [Remedy::Transfer, Remedy::Bailout, Remedy::HigherLimits, Remedy::Circular];
        let mut played = play_all(&first, &[])?;
        let shortages = self.shortages(&played[0].statuses);
        let mut in_need: Vec<_> = shortages.keys().copied().collect();
        in_need.sort_by_key(|account| std::cmp::Reverse(shortages[account]));
        played.extend(play_all(&rest, &in_need)?);

        let mut trials = Vec::new();
        for (remedy, Played { statuses, effect, cycles }) in
            first.into_iter().chain(rest).zip(played)
        {
            let score = self.score(&statuses, &shortages);
            trials.push(Trial::new(self.network, (remedy, self.seed), score, effect, cycles));
        }
        trials.sort_by_key(|trial| Self::REMEDIES.iter().position(|it| *it == trial.remedy));
        Ok((trials, in_need))
    }

    fn play(
        &self,
        remedy: Remedy,
        in_need: &[Account],
        progress: &impl Fn(),
    ) -> Result<Played, Error> {
        let (network, cycles) = match remedy {
            Remedy::Circular => circulate(self.network, self.currency, in_need),
            _ => (self.network.clone(), 0),
        };
        let remedies: &[_] = match remedy {
            Remedy::Nothing | Remedy::Circular => &[],
            Remedy::HigherLimits => &[protocol::Remedy::HigherLimit],
            Remedy::Transfer => &[protocol::Remedy::Transfer],
            Remedy::Bailout => &[protocol::Remedy::Bailout],
            Remedy::Both => &[protocol::Remedy::Transfer, protocol::Remedy::Bailout],
            Remedy::All => &protocol::Remedy::ALL,
        };
        let mut policies = self.policies.clone();
        if remedies.is_empty() {
            policies.remove_autopilots();
        } else {
            policies.give_autopilots(&network, self.budget, remedies);
        }
        let mut replay =
            Replay::new(&network, &policies, Setup { seed: self.seed, ..Setup::default() })?;
        let mut statuses = Vec::new();
        for row in self.rows {
            statuses.push(replay.pay(*row)?.status);
            progress();
        }
        Ok(Played { statuses, effect: replay.effect, cycles })
    }

    /// How many payments failed for want of each account's own room.
    fn shortages(&self, statuses: &[PaymentStatus]) -> BTreeMap<Account, usize> {
        let mut counts = BTreeMap::new();
        for (row, status) in self.rows.iter().zip(statuses) {
            let account = match status {
                PaymentStatus::Failed(Failure::TooLittleRoom { .. }) => row.payer,
                PaymentStatus::Failed(Failure::PayeeHasNoRoom) => row.payee,
                _ => continue,
            };
            *counts.entry(account).or_default() += 1;
        }
        counts
    }

    /// An account in need is revived if it lacks room half as often at most.
    fn score(&self, statuses: &[PaymentStatus], before: &BTreeMap<Account, usize>) -> Score {
        let outcomes =
            || self.rows.iter().zip(statuses).map(|(row, it)| (row, *it == PaymentStatus::Paid));
        let is_theirs =
            |row: &PaymentRow| before.contains_key(&row.payer) || before.contains_key(&row.payee);
        let after = self.shortages(statuses);
        let is_revived =
            |(account, count): &(&Account, &usize)| 2 * after.get(account).unwrap_or(&0) <= **count;
        Score {
            theirs: share(outcomes().filter(|(row, _)| is_theirs(row)).map(|(_, is_paid)| is_paid)),
            all: share(outcomes().map(|(_, is_paid)| is_paid)),
            revived: before.iter().filter(is_revived).count(),
        }
    }
}
