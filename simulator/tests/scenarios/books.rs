//! Each member's CSV adds up to its balance, after random activity over months.

use crate::{lab::*, market::*};
use ballast_books::{Bookkeeper, COLUMNS, Outstanding, Position, Purpose, write_csv};
use ballast_protocol::{Payment, Peer};
use rand::seq::IteratorRandom;
use std::collections::{BTreeMap, BTreeSet};

const DAY_S: u32 = 86_400;

/// Links of a file have no line that opens them, so these only name the accounts.
const STRANGERS: &str = "borrower,lender,limit,currency\nA,B,0,BAL\nC,D,0,BAL";

const POLICY: &str = r#"
    borrower = {}
    old_lender = { payoffs = ["tokens", "credit"], rate = "7", budget = "5000" }
    relay = { fee = "0.5" }
"#;

fn lab(seed: u64) -> Lab {
    let mut lab =
        Lab::with_files(STRANGERS, seed, &["A", "B", "C", "D"].map(|name| (name, POLICY)));
    let links =
        [(0, 1, "BAL"), (1, 2, "BAL"), (2, 3, "BAL"), (3, 0, "BAL"), (2, 1, "BAL"), (0, 2, "USD")];
    for (number, (borrower, lender, currency)) in (0..).zip(links) {
        let open = Command::Open {
            with: lab.world.id(borrower).clone(),
            side: Side::Lender,
            currency: currency.parse().unwrap(),
            limit: whole(200),
            rate: Rate::capped(900 + 137 * number),
        };
        lab.run(lender, open).unwrap();
        lab.accept(borrower);
    }
    lab
}

/// Does one thing, which the peer may refuse, and gives it time.
fn act(lab: &mut Lab, rng: &mut impl Rng) {
    let who = rng.gen_range(0..4);
    let amount = Amount::capped(rng.gen_range(1..whole(60).units()));
    let mine = lab.world.peer(who).links().filter(|(_, link)| link.is_open());
    let Some((link, _)) = mine.choose(rng) else { return };
    let command = match rng.gen_range(0..20) {
        0..5 => Command::Draw { link, amount },
        5..7 => Command::Repay { link, amount: Some(amount) },
        7..9 => Command::RepayInTokens { link, amount },
        9 => {
            Command::Change { link, limit: None, rate: Some(Rate::capped(rng.gen_range(0..3000))) }
        }
        10 => Command::Leave { link },
        11..13 => {
            let mut ask = Ask::default();
            ask.transfer =
                Some(Bid { amount: whole(400), rate: Rate::capped(rng.gen_range(0..900)) });
            ask.max_tokens = whole(rng.gen_range(0..100));
            ask.window_ms = 2000;
            Command::Rebalance(Box::new(ask))
        }
        13..17 => {
            let bill = lab.bill((who + rng.gen_range(1..4)) % 4, rng.gen_range(1..150));
            Command::Pay { invoice: bill.text, order: AT_ONCE }
        }
        _ => {
            let days = rng.gen_range(1..50);
            lab.ahead_ms += u64::from(days * DAY_S) * 1000;
            lab.chain.advance(days * DAY_S);
            return lab.serve(2);
        }
    };
    _ = lab.world.command(who, command);
    lab.serve(5);
    for account in 0..4 {
        let peer = lab.world.peer(account);
        let accepts = peer
            .proposals()
            .map(|it| Command::Accept { link: it.key.id(), commitment: it.token() });
        let ready = peer.requests().filter(|request| request.status == Status::Ready);
        let approvals = ready.map(|request| Command::Approve { request: request.id, submit: true });
        for command in accepts.chain(approvals).collect::<Vec<_>>() {
            _ = lab.world.command(account, command);
        }
    }
    lab.serve(3);
}

/// By the name of each column.
fn csv_of(lab: &Lab, account: Account) -> Vec<BTreeMap<String, String>> {
    let peer = lab.world.peer(account);
    let me = peer.account();
    let events =
        || lab.world.events.iter().filter(|(of, _)| *of == account).map(|(_, event)| event);
    let ended = events().filter_map(|event| match event {
        Event::PaymentEnded(payment) => Some(&**payment),
        _ => None,
    });
    let by_lock = |payment: &Payment| Some((payment.lock?.0, Purpose::of(me, payment)));
    let own: BTreeMap<_, _> = ended.chain(peer.payments()).filter_map(by_lock).collect();

    let mut keeper = Bookkeeper::new(me.clone());
    let mut rows = Vec::new();
    for event in events() {
        if let Event::Link(entry) = event {
            rows.extend(keeper.enter(entry, |lock| own.get(&lock).cloned()));
        }
    }
    let now_ms = lab.world.now_ms();
    rows.extend(keeper.close_months(peer.time_ms(now_ms)));
    rows.extend(keeper.unbooked(peer.time_ms(now_ms), &Outstanding::of(peer, now_ms)));

    let lines = write_csv(me, &rows, AccountId::to_string).unwrap();
    let text = format!("{}\n{lines}", COLUMNS.join(","));
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn assert_adds_up(peer: &Peer, now_ms: u64, csv: &[BTreeMap<String, String>]) {
    let mut sums = BTreeMap::<_, Sum>::new();
    let mut last_owed = BTreeMap::new();
    for row in csv {
        let amount: Sum = row["amount"].parse().unwrap();
        *sums.entry((row["currency"].clone(), row["book"].clone())).or_default() += amount;
        last_owed.insert(row["link"].as_str(), row["owed"].as_str());
    }
    for Position { currency, owe, owed, .. } in Position::of(peer, now_ms) {
        let mut take =
            |book: &str| sums.remove(&(currency.to_string(), book.into())).unwrap_or_default();
        assert_eq!([take("borrowed"), take("lent")], [-owe, owed], "{csv:#?}");
    }
    assert!(sums.values().all(|sum| sum.is_zero()), "{csv:#?}");
    for (link, _) in peer.links().filter(|(_, link)| !link.is_open()) {
        assert_eq!(last_owed[link.to_string().as_str()], "0");
    }
}

#[test]
fn each_members_csv_adds_up_to_its_balance_with_nothing_unexplained() {
    let kinds = for_seeds(24, |seed| {
        let rng = &mut seeded(seed, "books");
        let mut lab = lab(seed);
        for _ in 0..40 {
            act(&mut lab, rng);
        }
        lab.serve(10);
        let mut kinds = BTreeSet::new();
        for account in 0..4 {
            let csv = csv_of(&lab, account);
            assert_adds_up(lab.world.peer(account), lab.world.now_ms(), &csv);
            // Either would make any books add up.
            let is_patch =
                |row: &&BTreeMap<_, String>| ["corrected", "pending"].contains(&&*row["change"]);
            assert_eq!(csv.iter().find(is_patch), None, "{csv:#?}");
            for row in csv {
                let is_named = ["opened", "closed"].contains(&&*row["change"]);
                kinds.insert(row[if is_named { "detail" } else { "change" }].clone());
            }
        }
        kinds
    });
    let kinds: BTreeSet<_> = kinds.iter().flatten().map(String::as_str).collect();
    let reached = "drawn repaid repaid_in_tokens changed paid received relay_fee interest transfer payoff transferred forced";
    assert!(reached.split(' ').all(|kind| kinds.contains(kind)), "{kinds:?}");
}
