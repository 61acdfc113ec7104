//! What each role receives, against the table in `docs/security.md`.

use crate::lab::*;
use ballast_protocol::{LenderPolicy, OldLenderPolicy, PayoffRate, Policy};
use codec::Encode;

#[test]
fn no_role_receives_terms_of_a_link_that_is_not_its_own() {
    let network = parse(
        "borrower,lender,limit,owed,rate\nR,B,211,211,9.01\nE,A,103,61,12.02\nG,A,83,53,10.03\nB,L,257,17,3.04\nA,L,1009,19,3.05",
    );
    let mut lab = Lab::with_policies(network, Setup::default(), |network, policies| {
        let lender = LenderPolicy {
            currency: Currency::USD,
            budget: whole(71),
            cap: None,
            min_rate: Rate::capped(707),
            who: Some(vec!["R".into()]),
        };
        let old_lender = OldLenderPolicy {
            rate: Some(PayoffRate::Fixed(Rate::capped(406))),
            budget: Some(whole(1000)),
            ..Default::default()
        };
        policies
            .set(
                network,
                None,
                Policy { lender: Some(lender), old_lender: Some(old_lender), ..Policy::default() },
            )
            .unwrap();
    });
    let totals = lab.rebalance(R, lab.ask(R, 190)).request.totals();
    assert_eq!((totals.transfers, totals.loans), (2, 2));
    let (rows, day) = (
        [lab.network.rows.clone(), lab.come_to_rest().rows].concat(),
        Day::from_unix_ms(lab.world.now_ms()),
    );

    let mut own_seen = 0;
    for account in lab.network.accounts() {
        let received = lab.world.received(account).encode();
        let is_own = |row: &&Row| [row.borrower, row.lender].contains(&account);
        // Terms are encoded with the day behind the rate. The offer's rate is public.
        let secrets = |row: &Row| {
            let amounts = [row.limit, row.owed]
                .into_iter()
                .filter(|amount| !amount.is_zero())
                .map(|amount| amount.encode());
            amounts.chain(row.rate.map(|rate| (rate, day).encode()))
        };
        let own: Vec<_> = rows.iter().filter(is_own).flat_map(secrets).collect();
        own_seen += own.iter().filter(|secret| contains(&received, secret)).count();
        for (row, secret) in
            rows.iter().flat_map(|row| secrets(row).map(move |secret| (row, secret)))
        {
            assert!(
                own.contains(&secret) || !contains(&received, &secret),
                "account {account} learns of {row:?}"
            );
        }
    }
    assert!(own_seen >= 10, "the search finds what is there");
}

#[test]
fn responses_have_one_size_and_do_not_name_their_sender() {
    use ballast_protocol::wire::{HopMessage, Message};
    let mut lab = Lab::small();
    lab.rebalance(R, lab.ask(R, 190));
    let received = lab.network.accounts().flat_map(|account| lab.world.received(account));
    let packets: Vec<_> = received
        .filter_map(|message| {
            if let Message::Hop(HopMessage::Forward { packet, .. }) = message {
                Some(packet.encode())
            } else {
                None
            }
        })
        .collect();
    assert!(packets.len() >= 8 && packets.iter().all(|packet| packet.len() == packets[0].len()));
    assert!(
        [E, G]
            .iter()
            .all(|borrower| !contains(&packets.concat(), lab.world.id(*borrower).as_ref()))
    );
}
