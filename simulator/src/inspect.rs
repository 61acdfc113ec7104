//! Who is stuck in a network, and who could help.

use crate::{Account, Network, Restriction, Sum};
use petgraph::{
    algo::{bridges, connected_components, dijkstra},
    graph::UnGraph,
    visit::EdgeRef,
};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};

const LANDMARKS: usize = 5;

#[derive(Debug, Serialize)]
pub struct Landmark {
    pub account: String,
    pub neighbours: usize,
}

#[derive(Debug, Serialize)]
pub struct Facts {
    pub accounts: usize,
    pub links: usize,
    pub links_with_debt: usize,
    /// By currency.
    pub owed: BTreeMap<String, Sum>,
    pub links_by_currency: BTreeMap<String, usize>,
    /// The trust lines on which either account has set NoRipple.
    pub no_ripple: usize,
    /// Those that either has frozen.
    pub frozen: usize,
    pub components: usize,
    pub with_one_neighbour: usize,
    /// The hops from the best landmark to the furthest account that it is connected to.
    pub depth: u32,
    /// The accounts that can pay nothing to anybody, the deepest in debt first.
    pub depleted: Vec<String>,
    /// The accounts that circular rebalancing cannot help.
    pub on_no_cycle: Vec<String>,
    pub landmarks: Vec<Landmark>,
}

fn lines_with(network: &Network, is_set: impl Fn(&Restriction) -> bool) -> usize {
    let restricted = network.restrictions().filter(|(_, restriction)| is_set(restriction));
    let lines = restricted.map(|((a, b, currency), _)| (a.min(b), a.max(b), currency));
    lines.collect::<BTreeSet<_>>().len()
}

pub fn inspect(network: &Network) -> Facts {
    let (mut owed, mut links_by_currency) = (BTreeMap::<_, Sum>::new(), BTreeMap::new());
    for row in network.links() {
        let sum = owed.entry(row.currency).or_default();
        *sum += row.owed;
        *links_by_currency.entry(row.currency).or_default() += 1;
    }
    let neighbours = network.neighbours();
    let degree = |account: &Account| neighbours[*account as usize].len();
    let pairs = network
        .accounts()
        .flat_map(|a| neighbours[a as usize].iter().filter(move |b| a < **b).map(move |b| (a, *b)));
    let graph = UnGraph::<(), ()>::from_edges(pairs);

    // An account is on a cycle if one of its edges is no bridge.
    let mut bridges_at = vec![0; neighbours.len()];
    bridges(&graph)
        .flat_map(|edge| [edge.source(), edge.target()])
        .for_each(|end| bridges_at[end.index()] += 1);
    let mut hubs: Vec<_> = network.accounts().collect();
    hubs.sort_by_key(|account| std::cmp::Reverse(degree(account)));
    let depths = hubs.first().map(|hub| dijkstra(&graph, (*hub).into(), None, |_| 1));
    let (spendable, name) =
        (network.spendable(None), |account: Account| network.name(account).to_owned());
    Facts {
        accounts: neighbours.len(),
        links: network.links().count(),
        links_with_debt: network.links().filter(|row| !row.owed.is_zero()).count(),
        owed: owed.into_iter().map(|(currency, sum)| (currency.to_string(), sum)).collect(),
        links_by_currency: links_by_currency
            .into_iter()
            .map(|(currency, count)| (currency.to_string(), count))
            .collect(),
        no_ripple: lines_with(network, |restriction| restriction.no_ripple),
        frozen: lines_with(network, |restriction| restriction.frozen),
        components: connected_components(&graph),
        with_one_neighbour: network.accounts().filter(|account| degree(account) == 1).count(),
        depth: depths.and_then(|depths| depths.into_values().max()).unwrap_or_default(),
        depleted: network
            .most_depleted(None)
            .into_iter()
            .take_while(|account| spendable[*account as usize] == Sum::default())
            .map(name)
            .collect(),
        on_no_cycle: network
            .accounts()
            .filter(|account| bridges_at[*account as usize] == degree(account))
            .map(name)
            .collect(),
        landmarks: hubs
            .iter()
            .take(LANDMARKS)
            .map(|hub| Landmark { account: name(*hub), neighbours: degree(hub) })
            .collect(),
    }
}
