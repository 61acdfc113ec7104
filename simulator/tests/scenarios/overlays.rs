//! The trees and the ring: built, broken and healed.

use crate::lab::*;

fn assert_ring(world: &World, members: &[Account]) {
    let mut ring: Vec<_> =
        members.iter().map(|account| world.peer(*account).ring().unwrap()).collect();
    ring.sort_by_key(|(me, _)| me.position);
    for (index, (_, successors)) in ring.iter().enumerate() {
        let expected =
            ring.iter().cycle().skip(index + 1).take(8.min(ring.len() - 1)).map(|(me, _)| *me);
        assert!(successors.iter().eq(expected), "place {index} has {successors:?}");
    }
}

/// Neighbours share a root, and each coordinate but the root's continues a neighbour's.
fn assert_trees(world: &World, is_with: impl Fn(Account, Account) -> bool, members: &[Account]) {
    for (&account, tree) in
        members.iter().flat_map(|account| (0..TREES).map(move |tree| (account, tree)))
    {
        let path = |account: Account| &world.peer(account).coordinates()[tree].elements[..];
        let neighbours = world.peer(account).neighbours().map(|id| world.account(id).unwrap());
        let (mine, theirs): (_, Vec<_>) = (
            path(account),
            neighbours.filter(|other| is_with(account, *other)).map(path).collect(),
        );
        assert!(theirs.iter().all(|other| other[0] == mine[0] && other.len() + 1 >= mine.len()));
        assert!(mine.len() == 1 || theirs.contains(&&mine[..mine.len() - 1]));
    }
}

/// Moves the accounts to `zone`, lets `beats` heartbeats pass, and checks each zone.
fn heal(lab: &mut Lab, beats: usize, zone: impl Fn(Account) -> Option<u8>) {
    lab.world.set_zones(&zone);
    for _ in 0..beats {
        lab.world.heartbeat();
        lab.world.run_for(3000);
    }
    for wanted in 0..2 {
        let members: Vec<_> =
            lab.network.accounts().filter(|account| zone(*account) == Some(wanted)).collect();
        assert_ring(&lab.world, &members);
        assert_trees(&lab.world, |a, b| zone(a) == zone(b), &members);
    }
}

#[test]
fn both_heal_after_churn_that_takes_the_roots_and_after_a_partition() {
    for_seeds(6, |seed| {
        let faults = Faults { delay_ms: 30, ..Faults::default() };
        let mut lab = Lab::new(
            Network::random(150, Currency::USD, seed),
            Setup { seed, faults, ..Setup::default() },
        );
        heal(&mut lab, 0, |_| Some(0));
        let is_root = |account| {
            lab.world.peer(account).coordinates().iter().any(|path| path.elements.len() == 1)
        };
        let roots: Vec<_> = lab.network.accounts().filter(|account| is_root(*account)).collect();
        heal(&mut lab, 6, |account| (account % 4 != 0 && !roots.contains(&account)).then_some(0));
        heal(&mut lab, 6, |_| Some(0));
        heal(&mut lab, 10, |account| Some((account % 2) as u8));
        heal(&mut lab, 6, |_| Some(0));
    });
}

#[test]
fn every_pair_is_routed_in_few_hops() {
    // Chord's bound is log2(N)/2 + 1.
    for (routing, most) in [(Routing::Prefix, 5.0), (Routing::Chord, 5.5)] {
        let (mut lab, rng) = (
            Lab::new(Network::random(512, Currency::USD, 3), Setup { routing, ..Setup::default() }),
            &mut seeded(0, "pairs"),
        );
        let hops: u32 = (0..1000)
            .map(|_| lab.world.hops(rng.gen_range(0..512), rng.gen_range(0..512)).unwrap())
            .sum();
        assert!(f64::from(hops) / 1000.0 <= most, "{routing}: {hops}");
    }
}

#[test]
fn a_borrower_moves_on_the_ring_and_its_old_address_still_works() {
    for_seeds(8, move_borrowers);
}

fn move_borrowers(seed: u64) {
    let mut lab =
        Lab::new(Network::random(60, Currency::USD, 4), Setup { seed, ..Setup::default() });
    let positions = |world: &World| {
        Vec::from_iter(
            world.accounts().map(|account| world.peer(account).ring().unwrap().0.position),
        )
    };
    let before = positions(&lab.world);
    let moved = lab.rebalance(0, lab.ask(0, 2000)).request.totals().transfers;
    for _ in 0..12 {
        lab.sync();
        lab.world.heartbeat();
        lab.world.run_for(3000);
    }
    heal(&mut lab, 0, |_| Some(0));
    let after = positions(&lab.world);
    let movers: Vec<_> = lab
        .network
        .accounts()
        .filter(|account| before[*account as usize] != after[*account as usize])
        .collect();
    assert!(moved > 0 && movers.len() == moved as usize);
    for (mover, from) in movers.into_iter().flat_map(|mover| (0..60).map(move |from| (mover, from)))
    {
        let address = ballast_protocol::wire::Address::Chord(before[mover as usize]);
        assert!(lab.world.hops_to(from, mover, &address).is_some(), "{from} to {mover}");
    }
}
