//! What a rebalancing may do to money, and what it may not.

use crate::lab::*;
use ballast_protocol::{LandmarkPolicy, LenderPolicy, OldLenderPolicy, Paid, PayoffKind, Policy};
use codec::Encode;

#[test]
fn positions_stay_links_move_whole_and_no_terms_reach_the_chain() {
    let kinds = for_seeds(40, |seed| {
        let rng = &mut seeded(seed, "case");
        let network = Network::random(rng.gen_range(8..30), Currency::BAL, seed);
        let (requestor, amount) = (rng.gen_range(network.accounts()), rng.gen_range(500..4000));
        let mut lab =
            Lab::with_policies(network, Setup { seed, ..Setup::default() }, |network, policies| {
                for name in network.names().iter().step_by(2) {
                    let old_lender = OldLenderPolicy {
                        payoffs: vec![PayoffKind::Tokens, PayoffKind::Credit],
                        ..OldLenderPolicy::default()
                    };
                    policies
                        .set(
                            network,
                            Some(name),
                            Policy { old_lender: Some(old_lender), ..Policy::default() },
                        )
                        .unwrap();
                }
            });
        let mut ask = lab.ask(requestor, amount);
        ask.max_tokens = whole(600);
        let (landmark, outcome) = (
            lab.world.account(ask.landmark.as_ref().unwrap()).unwrap(),
            lab.rebalance(requestor, ask),
        );
        let (totals, lines) = (outcome.request.totals(), &outcome.request.lines);
        assert!(
            matches!(outcome.request.status, Status::Finalized { .. }) && outcome.chain_writes == 1
        );
        assert!(
            totals.moved <= whole(amount)
                && totals.tokens_paid <= whole(600)
                && totals.borrowed <= whole(100)
        );

        let after = lab.come_to_rest();
        let tokens: Vec<_> =
            after.accounts().map(|account| lab.chain.tokens(lab.world.id(account))).collect();
        let (was, is, endowed) = (
            lab.network.positions(Currency::BAL),
            after.positions(Currency::BAL),
            tokens.iter().copied().sum::<Sum>(),
        );
        for (account, ((was, is), tokens)) in (0..).zip(was.into_iter().zip(is).zip(tokens)) {
            let expected = match account {
                _ if account == requestor => was + endowed - totals.landmark_fee,
                _ if account == landmark => was + totals.landmark_fee,
                _ => was,
            };
            assert_eq!(is + tokens, expected);
        }
        let (closed, opened) = lab.network.clone().replace_rows(after.rows.clone());
        assert_eq!(closed.len(), totals.transfers as usize);
        for old in &closed {
            let new = Row { lender: requestor, rate: Some(Rate::capped(500)), ..*old };
            assert!(opened.contains(&new) && new.rate < old.rate);
        }

        let public = [outcome.request.signed().unwrap().encode(), lab.chain.dump()].concat();
        let paid: Vec<_> = lines
            .iter()
            .filter(|line| line.payoff == Paid::Tokens)
            .map(|line| line.terms.owed)
            .collect();
        assert!(
            paid.iter().all(|amount| contains(&public, &amount.encode())),
            "the search finds what is public"
        );
        for row in closed.iter().chain(&opened) {
            let mut amounts = [row.limit, row.owed]
                .into_iter()
                .filter(|amount| !amount.is_zero() && !paid.contains(amount));
            assert!(amounts.all(|amount| !contains(&public, &amount.encode())));
            // Two bytes occur by chance, so a rate is looked for as it stands in terms.
            assert!(!contains(
                &public,
                &(row.rate.unwrap(), Day::from_unix_ms(lab.world.now_ms())).encode()
            ));
        }
        (
            paid.len(),
            lines.iter().filter(|line| matches!(line.payoff, Paid::Credit { .. })).count(),
            totals.loans,
        )
    });
    assert!(kinds.iter().any(|&(tokens, credit, loans)| tokens > 0 && credit > 0 && loans > 0));
}

#[test]
fn a_seed_gives_one_result_on_any_number_of_threads() {
    let [one, three] = [1, 3].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let faults = Faults { delay_ms: 30, faulty: 0.2, ..Faults::default() };
            let mut lab = Lab::new(
                Network::random(600, Currency::USD, 1),
                Setup { faults, spared: Some(9), ..Setup::default() },
            );
            (lab.rebalance(9, lab.ask(9, 5000)), lab.world.messages())
        })
    });
    assert!(one == three && one.0.chain_writes == 1);
}

fn lends(budget: u32, rate: u16) -> Policy<String> {
    let lender = LenderPolicy {
        currency: Currency::USD,
        budget: whole(budget),
        cap: None,
        min_rate: Rate::capped(rate),
        who: None,
    };
    Policy { lender: Some(lender), landmark: Some(LandmarkPolicy::default()), ..Policy::default() }
}

#[test]
fn a_bailout_takes_fresh_rounds_and_keeps_to_its_caps() {
    type Case = (fn(&mut Ask, &World), u32, Option<Refusal>);
    let cases: [Case; 5] = [
        (|_, _| {}, 100, None),
        (|ask, _| ask.max_fee = Some(whole(1)), 60, Some(Refusal::FeeTooHigh)),
        (|ask, _| ask.max_fee = Some(Amount::ZERO), 0, Some(Refusal::FeeTooHigh)),
        (|ask, _| ask.max_rate = Some(Rate::capped(600)), 60, Some(Refusal::RateTooHigh)),
        (|ask, world| ask.exclude = vec![world.id(A).clone()], 60, Some(Refusal::Excluded)),
    ];
    for (cap, borrowed, refusal) in cases {
        let mut lab = Lab::with_policies(parse(SMALL), Setup::default(), |network, policies| {
            policies
                .set(network, Some("A"), lends(60, 600))
                .and(policies.set(network, Some("B"), lends(60, 700)))
                .unwrap();
        });
        let mut ask = lab.ask(R, 0);
        (ask.transfer, ask.lenders) = (None, 1);
        cap(&mut ask, &lab.world);
        let Outcome { request, chain_writes, .. } = lab.rebalance(R, ask);
        assert_eq!(
            (request.totals().borrowed, request.declined.first().map(|declined| declined.reason)),
            (whole(borrowed), refusal)
        );
        assert_eq!(
            (chain_writes, lab.chain.tokens(lab.world.id(L))),
            (borrowed.min(1), whole(request.totals().loans))
        );
        assert!(
            lab.world.peer(L).neighbours().all(|neighbour| neighbour != lab.world.id(R)),
            "the landmark leaves"
        );
        lab.assert_positions_kept();
    }
}

#[test]
fn concurrent_requests_share_no_link_and_no_budget() {
    for_seeds(20, |seed| {
        let setup = Setup {
            seed,
            faults: Faults { delay_ms: 200, ..Faults::default() },
            ..Setup::default()
        };
        let mut lab = Lab::with_policies(
            parse(&format!("{SMALL}\nS,B,300,300,4")),
            setup,
            |network, policies| {
                policies
                    .set(network, None, lends(0, 0))
                    .and(policies.set(network, Some("A"), lends(150, 600)))
                    .unwrap();
            },
        );
        let requests =
            [R, R, 6].map(|who| (who, lab.world.start_request(who, lab.ask(who, 190)).unwrap()));
        let ready: Vec<_> = requests
            .into_iter()
            .filter(|(who, id)| lab.negotiate(*who, *id) == Some(Status::Ready))
            .collect();
        ready.iter().for_each(|(who, id)| _ = lab.world.settle(&mut lab.chain, *who, *id).unwrap());
        let totals: Vec<_> = ready
            .iter()
            .map(|(who, id)| lab.world.peer(*who).request(*id).unwrap().totals())
            .collect();
        assert!(
            (whole(100).into()..=Sum::from(whole(150)))
                .contains(&totals.iter().map(|totals| totals.borrowed).sum::<Sum>())
        );
        assert!(totals.iter().map(|totals| totals.transfers).sum::<u32>() <= 2);
        lab.assert_positions_kept();
    });
}

#[test]
fn what_is_released_can_never_be_settled() {
    let mut lab = Lab::small();
    let [cancelled, kept] = [100, 190].map(|amount| {
        let id = lab.world.start_request(R, lab.ask(R, amount)).unwrap();
        assert_eq!(lab.negotiate(R, id), Some(Status::Ready));
        id
    });
    lab.run(R, Command::Cancel { request: cancelled }).unwrap();
    assert_eq!(
        lab.run(R, Command::Approve { request: cancelled, submit: true }),
        Err(Refusal::NotReady)
    );
    lab.run(R, Command::Approve { request: kept, submit: false }).unwrap();
    assert_eq!(lab.run(R, Command::Cancel { request: kept }), Err(Refusal::AlreadySigned));

    let signed = lab.world.peer(R).request(kept).unwrap().signed().unwrap();
    lab.chain.advance(signed.body.expiry - 1 - lab.world.peer(R).block());
    lab.sync();
    assert!(lab.world.peer(A).holds() > 0, "the next block can still hold it");
    lab.chain.advance(1);
    lab.sync();
    assert_eq!((lab.world.peer(A).holds(), lab.status(R, kept)), (0, Some(Status::Expired)));
    lab.chain.endow(lab.world.id(R), whole(100)).unwrap();
    assert!(
        lab.chain
            .submit(&lab.world.key(G), ballast_protocol::Call::Settle(signed))
            .unwrap_err()
            .starts_with("Expired")
    );
    assert_eq!(lab.come_to_rest().rows.len(), lab.network.rows.len());
}

#[test]
fn a_dry_run_quotes_the_same_and_freezes_nothing() {
    let mut lab = Lab::small();
    let mut ask = lab.ask(R, 190);
    ask.dry_run = true;
    let quoted = lab.rebalance(R, ask).request;
    assert_eq!(quoted.status, Status::Quoted);
    assert!(lab.network.accounts().all(|account| lab.world.peer(account).holds() == 0));
    assert_eq!(quoted.totals(), lab.rebalance(R, lab.ask(R, 190)).request.totals());
}

#[test]
fn an_account_with_no_link_attaches_through_its_landmark() {
    for routing in [Routing::Prefix, Routing::Chord] {
        let mut network = parse(SMALL);
        let loner = network.add_account("loner");
        let mut lab = Lab::new(network, Setup { routing, ..Setup::default() });
        assert_eq!(lab.rebalance(loner, lab.ask(loner, 190)).request.totals().transfers, 2);
        lab.assert_positions_kept();
    }
}
