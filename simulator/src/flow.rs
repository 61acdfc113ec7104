//! Who can pay whom, and the cycles of circular rebalancing, with the whole network in view.

use crate::{Account, Network};
use ballast_primitives::{Amount, Currency};
use std::collections::{HashMap, VecDeque};

/// What each account can pay each of its neighbours.
pub(crate) struct Capacities {
    /// By neighbour. A neighbour is here even if it can be paid nothing.
    edges: Vec<Vec<(Account, u128)>>,
}

impl Capacities {
    pub fn new(network: &Network, currency: Currency) -> Self {
        let mut edges = vec![Vec::new(); network.names().len()];
        for row in network.rows.iter().filter(|row| row.currency == currency) {
            edges[row.borrower as usize]
                .push((row.lender, row.limit.saturating_sub(row.owed).units()));
            edges[row.lender as usize].push((row.borrower, row.owed.units()));
        }
        for edges in &mut edges {
            edges.sort_unstable();
            edges.dedup_by(|next, kept| {
                let same = next.0 == kept.0;
                kept.1 = (kept.1 + if same { next.1 } else { 0 }).min(Amount::MAX.units());
                same
            });
        }
        Self { edges }
    }

    fn of(&self, account: Account) -> &[(Account, u128)] {
        &self.edges[account as usize]
    }

    fn place(&self, from: Account, to: Account) -> Option<usize> {
        self.of(from).binary_search_by_key(&to, |edge| edge.0).ok()
    }

    fn between(&self, from: Account, to: Account) -> u128 {
        self.place(from, to).map_or(0, |place| self.of(from)[place].1)
    }

    /// For each account that `start` reaches over `usable` edges, the one before it.
    fn search(
        &self,
        start: Account,

        usable: impl Fn(Account, u128) -> bool,
    ) -> Vec<Option<Account>> {
        let (mut before, mut queue) = (vec![None; self.edges.len()], VecDeque::from([start]));
        before[start as usize] = Some(start);
        while let Some(at) = queue.pop_front() {
            for &(next, capacity) in self.of(at) {
                if before[next as usize].is_none() && usable(next, capacity) {
                    before[next as usize] = Some(at);
                    queue.push_back(next);
                }
            }
        }
        before
    }

    /// How many other accounts `account` can pay anything at all.
    pub fn reach(&self, account: Account) -> usize {
        self.search(account, |_, capacity| capacity > 0).iter().flatten().count() - 1
    }

    /// Circular rebalancing: `account` pays itself round cycles, out over its fullest edge and back
    /// over its emptiest, until the two are even or no cycle is left. Returns how many it paid.
    pub fn circulate(&mut self, account: Account) -> usize {
        (0..16).take_while(|_| self.pay_round_a_cycle(account).is_some()).count()
    }

    fn pay_round_a_cycle(&mut self, account: Account) -> Option<()> {
        let &(first, most) =
            self.of(account).iter().max_by_key(|edge| edge.1).filter(|edge| edge.1 > 0)?;
        let before = self.search(first, |to, capacity| capacity > 0 && to != account);
        let returns = self.of(account).iter().filter(|(last, _)| {
            *last != first && before[*last as usize].is_some() && self.between(*last, account) > 0
        });
        let &(last, least) = returns.min_by_key(|edge| edge.1)?;
        let back =
            std::iter::successors(Some(last), |at| before[*at as usize].filter(|_| *at != first));
        let cycle: Vec<_> = [account].into_iter().chain(back).chain([account]).collect();
        let narrowest = cycle.windows(2).map(|pair| self.between(pair[1], pair[0])).min()?;
        let amount = Some(narrowest.min((most - least) / 2)).filter(|amount| *amount > 0)?;
        for pair in cycle.windows(2) {
            let (paid, repaid) = (self.place(pair[1], pair[0])?, self.place(pair[0], pair[1])?);
            self.edges[pair[1] as usize][paid].1 -= amount;
            self.edges[pair[0] as usize][repaid].1 += amount;
        }
        Some(())
    }

    /// `network`, which these are of, after all that was paid round cycles.
    pub fn apply_to(&self, network: &Network, currency: Currency) -> Network {
        let before = Self::new(network, currency);
        let mut due = HashMap::new();
        let mut pay = |from, to, most: Amount| {
            let paid = || before.between(from, to).saturating_sub(self.between(from, to));
            let due = due.entry((from, to)).or_insert_with(paid);
            let amount = most.units().min(*due);
            *due -= amount;
            Amount::capped(amount)
        };
        // As a peer does it: first lower a debt, and then draw.
        let mut after = network.clone();
        for row in after.rows.iter_mut().filter(|row| row.currency == currency) {
            row.owed = row.owed.saturating_sub(pay(row.lender, row.borrower, row.owed));
        }
        for (row, old) in after.rows.iter_mut().zip(&network.rows) {
            if row.currency == currency {
                let undrawn = old.limit.saturating_sub(old.owed);
                row.owed = row.owed.saturating_add(pay(row.borrower, row.lender, undrawn));
            }
        }
        after
    }
}

#[test]
fn cycles_move_debt_within_limits_and_change_no_position() {
    let mut moved = 0;
    for seed in 0..20 {
        let network = Network::random(12, Currency::USD, seed);
        let mut capacities = Capacities::new(&network, Currency::USD);
        for account in network.accounts() {
            capacities.circulate(account);
        }
        let after = capacities.apply_to(&network, Currency::USD);
        assert_eq!(after.positions(Currency::USD), network.positions(Currency::USD));
        assert!(after.rows.iter().all(|row| row.owed <= row.limit));
        moved += usize::from(after != network);
    }
    assert!(moved > 10);
}
