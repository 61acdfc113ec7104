//! Lists of payments: reading them, and making them on random networks.

use crate::lab::*;
use ballast_protocol::PaymentStatus;
use ballast_simulator::replay::Replay;
use files::{PaymentRow, Payments, read_payments};

fn read(text: &str, most: usize) -> Result<Payments, String> {
    read_payments(text.as_bytes(), &parse(SMALL), &Default::default(), most)
        .map_err(|error| error.to_string())
}

#[test]
fn a_list_of_payments_reads_the_same_in_each_format() {
    let row = |payer, payee, amount: &str| PaymentRow {
        payer,
        payee,
        amount: amount.parse().unwrap(),
        currency: Currency::USD,
    };
    let texts = [
        "2.5 E L\n1.0E-13 E L\n3 A A\n1.2E3 A G\n9 G L",
        "payer,payee,amount\nE,L,2.5\nE,L,0\nA,A,3\nA,G,1200\nG,L,9",
        "```\nMay 2026\nSender\tRecipient\tAmount paid\n\t\t(USD)\nＥ\tL\u{200b}\t$2.50\nE\tL\t-\nA\tA\t3 usd\nA\tG\t$1,200\nTotal\t\t1205.5\n```",
        "\u{feff}Amount;Payee;Payer;Currency\r\n2,5;L;E;USD\r\n0;L;E;\r\n3;A;A;\r\n1200;G;A;USD\r\n9;L;G;\r\n",
    ];
    for text in texts {
        let Payments { rows, zero, to_self, .. } = read(text, 4).unwrap();
        assert_eq!(
            (rows, zero, to_self),
            (vec![row(E, L, "2.5"), row(A, G, "1200")], 1, 1),
            "{text}"
        );
    }
}

#[test]
fn a_bad_payment_is_refused_by_its_line() {
    let cases = [
        (
            "payer,payee,amount\nE,L,1\nE,Nobody,1",
            "line 3: the network has no account named \"Nobody\"",
        ),
        ("1 E L\n-1 E L", "line 2: amount \"-1\" must not be negative"),
        ("1 E", "line 1: no header with the columns payer, payee and amount"),
        (
            "payer,payee,amount,currency\nE,L,€1,USD",
            "line 2: amount \"€1\" is in \"€\", but its row",
        ),
        ("payer,payee,amount\nE,,1", "line 2: the payee is missing (column 2)"),
        ("payer,payee,amount\n", "the file has no payments"),
    ];
    for (text, expected) in cases {
        let error = read(text, usize::MAX).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

fn replay(network: &Network, seed: u64, faulty: f64) -> Replay {
    let setup = Setup { seed, faults: Faults { faulty, ..Faults::default() }, ..Setup::default() };
    let mut replay = Replay::new(network, &Policies::new(network, Currency::USD), setup).unwrap();
    let rng = &mut seeded(seed, "payments");
    for _ in 0..60 {
        let payer = rng.gen_range(1..network.accounts().end);
        let amount = whole(rng.gen_range(1..200));
        replay
            .pay(PaymentRow {
                payer,
                payee: rng.gen_range(0..payer),
                amount,
                currency: Currency::USD,
            })
            .unwrap();
    }
    replay
}

#[test]
fn each_position_changes_by_exactly_the_payments_that_are_logged_as_paid() {
    let totals = for_seeds(8, |seed| {
        let network = Network::random(60, Currency::USD, seed);
        let replay = replay(&network, seed, if seed % 2 == 0 { 0.0 } else { 0.3 });
        let mut expected = network.positions(Currency::USD);
        for (row, _) in replay.log.iter().filter(|(_, made)| made.status == PaymentStatus::Paid) {
            expected[row.payer as usize] = expected[row.payer as usize] - row.amount;
            expected[row.payee as usize] += row.amount;
        }
        assert_eq!(replay.world.now(&network).positions(Currency::USD), expected);
        assert_eq!(replay.world.rows(Side::Borrower), replay.world.rows(Side::Lender));
        replay.totals()
    });
    assert!(totals.iter().all(|totals| (1..totals.payments).contains(&totals.paid)));
    assert!(totals.iter().step_by(2).all(|honest| honest.chain_writes == 0 && honest.retried == 0));
    assert!(totals.iter().any(|totals| totals.retried > 0));
}

#[test]
fn a_seed_replays_its_payments() {
    let network = Network::random(60, Currency::USD, 1);
    assert_eq!(replay(&network, 1, 0.3).log, replay(&network, 1, 0.3).log);
}
