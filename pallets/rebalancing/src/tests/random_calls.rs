//! Random calls on few accounts and links, so that they collide often.

use super::*;
use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeSet;

fn random_call(rng: &mut ChaCha8Rng) -> DispatchResult {
    let mut who = [1, 2, 3];
    who.shuffle(rng);
    let [a, b, c] = who;
    let (link, number) = (key(a, b, rng.gen_range(0..3)), rng.gen_range(0..3));
    let (sequence, owed) = (rng.gen_range(0..5), rng.gen_range(0..400));
    let stepped = (rng.gen_range(0..3), rng.gen_range(1..3));
    let payer = *[Side::Borrower, Side::Lender].choose(rng).unwrap();
    let locks = [lock(number, payer, Amount::whole(owed / 2), rng.gen_range(0..60))];
    let is_stepped = rng.gen_bool(0.4);
    let mut settle = |deals| submit(settlement(c, rng.gen_range(0..30), deals, &GENESIS));
    let fee = Some(Fee { landmark: account(4), amount: Amount::whole(1) });
    match sequence * 2 + owed % 2 {
        0 => settle(vec![
            transfer(link, number, Payoff::Credit(new_link(number))),
            loan(a, number, fee),
        ]),
        1 => settle(vec![transfer(link, number, Payoff::Tokens(Amount::whole(owed)))]),
        2 => settle(vec![loan(a, number, None), loan(b, number, fee)]),
        3 => close(&[link]),
        4 | 5 if is_stepped => force_close_step(&link, stepped, owed, &locks),
        6 if is_stepped => {
            Rebalancing::challenge_step(origin(c), Box::new(step(&link, stepped, owed, &locks)))
        }
        9 if is_stepped => register(&[number]),
        4 | 5 => force_close(&link, rng.gen_range(0..3), owed),
        6 => Rebalancing::challenge(origin(c), Box::new(state(&link, rng.gen_range(0..5), owed))),
        7 => Rebalancing::finish_close(origin(c), link.id()),
        8 if number == 0 => Rebalancing::bar(RuntimeOrigin::root(), account(a)),
        _ => Rebalancing::restore(RuntimeOrigin::root(), account(a)),
    }
}

#[test]
fn tokens_deposits_and_escrows_are_conserved_and_no_link_closes_twice() {
    let mut endings = BTreeSet::new();
    for seed in 0..6 {
        run(|| {
            let (mut rng, mut closed) = (ChaCha8Rng::seed_from_u64(seed), BTreeSet::new());
            for step in 0..160 {
                System::set_block_number(1 + step / 2);
                let root = || sp_io::storage::root(sp_runtime::StateVersion::V1);
                let before = root();
                assert!(random_call(&mut rng).is_ok() || root() == before, "seed {seed}");
                assert_ok!(Rebalancing::check_invariants());
                let tokens: u128 = (1..=5).map(|n| Balances::total_balance(&account(n))).sum();
                assert_eq!(tokens, Amount::whole(5000).units(), "seed {seed}");
                for event in System::read_events_for_pallet::<Event<Test>>() {
                    if let Event::Closed { link, how } = event {
                        assert!(closed.insert(link), "seed {seed}");
                        endings.insert(how as u8);
                    }
                }
                System::reset_events();
            }
        });
    }
    assert_eq!(endings.len(), 3, "the calls reach every way of closing");
}
