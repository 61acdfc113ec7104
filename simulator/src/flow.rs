//! Who can pay whom, and how much.

use crate::{Account, Network};
use ballast_primitives::{Amount, Currency};
use petgraph::{
    algo::dinics,
    graph::{DiGraph, NodeIndex},
};
use std::collections::VecDeque;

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

    /// For each account that `start` reaches over `usable` edges, the one before it. It stops at `goal`.
    fn search(
        &self,
        start: Account,
        goal: Option<Account>,
        usable: impl Fn(Account, Account, u128) -> bool,
    ) -> Vec<Option<Account>> {
        let (mut before, mut queue) = (vec![None; self.edges.len()], VecDeque::from([start]));
        before[start as usize] = Some(start);
        while let Some(at) =
            queue.pop_front().filter(|_| goal.is_none_or(|goal| before[goal as usize].is_none()))
        {
            for &(next, capacity) in self.of(at) {
                if before[next as usize].is_none() && usable(at, next, capacity) {
                    before[next as usize] = Some(at);
                    queue.push_back(next);
                }
            }
        }
        before
    }

    /// How many other accounts `account` can pay anything at all.
    pub fn reach(&self, account: Account) -> usize {
        self.search(account, None, |_, _, capacity| capacity > 0).iter().flatten().count() - 1
    }

    /// Circular rebalancing: `account` pays itself round cycles, out over its fullest edge and back
    /// over its emptiest, until the two are even or no cycle is left. Returns how many it paid.
    pub fn circulate(&mut self, account: Account) -> usize {
        (0..16).take_while(|_| self.pay_round_a_cycle(account).is_some()).count()
    }

    fn pay_round_a_cycle(&mut self, account: Account) -> Option<()> {
        let &(first, most) =
            self.of(account).iter().max_by_key(|edge| edge.1).filter(|edge| edge.1 > 0)?;
        let before = self.search(first, None, |_, to, capacity| capacity > 0 && to != account);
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

    /// Whether the maximum flow from one account to another is at least `amount`.
    pub fn can_pay(&self, from: Account, to: Account, amount: Amount) -> bool {
        // Most payments are decided at their ends, or by one path. Only the rest need a flow.
        let amount = amount.units();
        let out: u128 = self.of(from).iter().map(|edge| edge.1).sum();
        let into: u128 = self.of(to).iter().map(|edge| self.between(edge.0, to)).sum();
        let path = |least| {
            self.search(from, Some(to), |_, _, capacity| capacity >= least)[to as usize].is_some()
        };
        out.min(into) >= amount
            && (path(amount) || (path(1) && self.max_flow(from, to, amount) >= amount))
    }

    /// The maximum flow, up to `limit`.
    fn max_flow(&self, from: Account, to: Account, limit: u128) -> u128 {
        let node = |account: Account| NodeIndex::new(account as usize);
        let carries =
            |account: Account| self.of(account).len() > 1 || [from, to].contains(&account);
        let (source, mut graph) = (self.edges.len() as Account, DiGraph::<(), u128>::new());
        graph.extend_with_edges([(source, from, limit)]);
        for account in (0..source).filter(|account| carries(*account)) {
            let edges =
                self.of(account).iter().filter(|(next, capacity)| *capacity > 0 && carries(*next));
            graph.extend_with_edges(edges.map(|&(next, capacity)| (account, next, capacity)));
        }
        dinics(&graph, node(source), node(to)).0
    }
}

#[test]
fn shortcuts_agree_with_the_flow_and_cycles_change_no_flow() {
    let mut cycles = 0;
    for seed in 0..20 {
        let network = Network::random(12, Currency::USD, seed);
        let [before, mut after] = [(); 2].map(|()| Capacities::new(&network, Currency::USD));
        cycles += network.accounts().map(|account| after.circulate(account)).sum::<usize>();
        for (from, to) in network
            .accounts()
            .flat_map(|from| (0..from).flat_map(move |to| [(from, to), (to, from)]))
        {
            let flow = before.max_flow(from, to, Amount::MAX.units());
            assert_eq!(after.max_flow(from, to, Amount::MAX.units()), flow);
            assert!(flow == 0 || before.can_pay(from, to, Amount::capped(flow)));
            assert!(!before.can_pay(from, to, Amount::capped(flow + 1)));
        }
    }
    assert!(cycles > 20);
}
