//! Autopilots among real peers: each remedy, and the bounds that hold whatever happens.

use crate::{lab::*, market::*, unattended::CHAIN_FEE};
use ballast_protocol::{Hindrance, Mode, Origin, Remedy, Setback, Verdict};
use std::collections::BTreeSet;

const DAY_S: u32 = 86_400;

/// P can pay 5 and be paid 5. E, G and H pay A dearly, and L knows the lenders A and B.
const TOWN: &str = "borrower,lender,limit,owed,rate
P,B,10,5,0
B,L,9000,4000,0
A,L,9000,4000,0
A,B,9000,4000,0
E,A,100,60,12
G,A,80,50,10
H,A,150,150,10
E,B,900,400,0
G,B,900,400,0
H,B,900,400,0";
const P: Account = 0;

fn town(seed: u64, more: &str) -> Lab {
    let file = format!(
        "[autopilot]\ncurrency = \"USD\"\nwho = \"anybody\"\nfailures = 1\n\
         credit = \"600\"\ncap = \"9000\"\nfees = \"5\"\n{more}"
    );
    Lab::with_files(TOWN, seed, &[("P", &file)])
}

impl Lab {
    /// A payment, and the time that any step takes which it leads to. Returns whether it was made.
    fn try_to_pay(&mut self, payer: &str, payee: &str, amount: u32) -> bool {
        let (payer, bill) = (self.named(payer), self.bill(self.named(payee), amount));
        self.order(payer, &bill, AT_ONCE).unwrap();
        self.serve(60);
        self.status_of(payer, &bill) == Some(PaymentStatus::Paid)
    }

    fn verdicts(&self) -> Vec<Verdict> {
        self.world.peer(P).decisions().map(|decision| decision.verdict.clone()).collect()
    }

    fn remedies(&self) -> Vec<Remedy> {
        let done = self.verdicts().into_iter().filter_map(|verdict| match verdict {
            Verdict::Done { remedy, .. } => Some(remedy),
            _ => None,
        });
        done.collect()
    }

    /// The limits of the links with P but for payoffs, by the books of their other parties.
    fn limits(&self) -> Sum {
        let me = self.world.id(P);
        let others = self.network.accounts().skip(1).flat_map(|it| self.world.peer(it).links());
        let with_me = others.filter(|(_, link)| {
            [&link.key.borrower, &link.key.lender].contains(&me)
                && link.is_open()
                && link.origin != Origin::Payoff
        });
        with_me.map(|(_, link)| link.opening.terms.limit).sum()
    }

    fn skip_days(&mut self, days: u32) {
        self.ahead_ms += u64::from(days * DAY_S) * 1000;
        self.chain.advance(days * DAY_S);
        self.serve(5);
    }
}

#[test]
fn a_payee_without_room_lends_its_neighbour_more_and_is_then_paid() {
    let mut lab = town(0, "rate = \"5\"");
    lab.try_to_pay("A", "P", 40);
    assert_eq!(lab.remedies(), [Remedy::HigherLimit]);
    assert_eq!((lab.limits(), lab.settled(P)), (whole(90).into(), 0));
    assert!(lab.try_to_pay("A", "P", 40));
}

#[test]
fn a_payer_without_room_takes_the_cheaper_of_a_transfer_and_a_bailout() {
    let cases = [
        ("rate = \"5\"\nlandmark = \"L\"", Remedy::Transfer),
        ("rate = \"5\"\nmax_rate = \"8\"\nlandmark = \"L\"", Remedy::Bailout),
    ];
    for (keys, remedy) in cases {
        let mut lab = town(0, keys);
        assert!(!lab.try_to_pay("P", "L", 40));
        assert_eq!((lab.remedies(), lab.settled(P)), (vec![remedy], 1));
        lab.assert_positions_kept();
        assert!(lab.try_to_pay("P", "L", 40));
    }
}

#[test]
fn a_remedy_that_fails_makes_way_for_the_next() {
    let mut lab = town(0, "rate = \"15\"\nlandmark = \"L\"");
    lab.try_to_pay("P", "L", 40);
    let failed = Verdict::Failed { remedy: Remedy::Transfer, because: Setback::NobodyAgreed };
    assert_eq!(lab.verdicts().last(), Some(&failed));
    lab.serve(60);
    lab.try_to_pay("P", "L", 40);
    assert_eq!(lab.remedies(), [Remedy::Bailout]);
}

#[test]
fn a_stop_cancels_a_request_that_is_under_way() {
    let mut lab = town(0, "rate = \"5\"");
    let bill = lab.bill(lab.named("L"), 40);
    lab.order(P, &bill, AT_ONCE).unwrap();
    lab.serve(10);
    assert!(lab.world.peer(P).is_piloting());
    lab.run(P, Command::Autopilot { mode: Mode::Stopped }).unwrap();
    lab.restart(P);
    lab.serve(5);
    lab.try_to_pay("P", "L", 40);
    assert_eq!(lab.verdicts().last(), Some(&Verdict::Nothing { because: Hindrance::Stopped }));
    assert_eq!(lab.come_to_rest().rows.len(), lab.network.rows.len());
    assert_eq!(lab.settled(P), 0);
}

#[test]
fn a_request_that_is_under_way_ends_with_the_policy_that_began_it() {
    let mut lab = town(0, "rate = \"5\"");
    let bill = lab.bill(lab.named("L"), 40);
    lab.order(P, &bill, AT_ONCE).unwrap();
    lab.serve(10);
    assert!(lab.world.peer(P).is_piloting());
    lab.world.tell(P, Input::Policy(Default::default()));
    lab.serve(60);
    assert!(!lab.world.peer(P).is_piloting());
    assert_eq!(lab.come_to_rest().rows.len(), lab.network.rows.len());
    assert_eq!(lab.settled(P), 0);
}

#[test]
fn no_budget_is_passed_over_crashes_restarts_and_clock_jumps() {
    let runs = for_seeds(24, |seed| {
        let rng = &mut seeded(seed, "autopilot");
        let max_rate = ["0", "8"][seed as usize % 2];
        let keys = format!("rate = \"0\"\nmax_rate = \"{max_rate}\"\nlandmark = \"L\"");
        let mut lab = town(seed, &keys);
        let (limits, tokens) = (lab.limits(), lab.chain.tokens(lab.world.id(P)));
        for round in 1..=30 {
            let crash = Crash { after_steps: rng.gen_range(0..8), stored: rng.r#gen() };
            match rng.gen_range(0..6) {
                0 | 1 => _ = lab.world.plan_crash(P, Some(crash)),
                2 => lab.restart(P),
                // Forward and back, by more than a period.
                3 => lab.ahead_ms = rng.gen_range(0..100) * u64::from(DAY_S) * 1000,
                _ => _ = lab.world.command(P, Command::Autopilot { mode: Mode::Running }),
            }
            lab.serve(1);
            let (payer, payee) = [(P, lab.named("A")), (lab.named("A"), P)][rng.gen_range(0..2)];
            let amount = whole(rng.gen_range(1..=8 * round));
            let bill =
                Bill { amount, currency: lab.currency, memo: "".into(), lifetime_ms: 60_000 };
            if let Ok((id, text)) = lab.world.invoice(payee, bill) {
                _ = lab.order(payer, &Billed { id, text }, AT_ONCE);
            }
            lab.serve(rng.gen_range(1..45));
        }
        lab.world.plan_crash(P, None);
        lab.world.command(P, Command::Autopilot { mode: Mode::Stopped }).unwrap();
        lab.serve(10);

        let credit = lab.limits() - limits;
        let mut fees = Sum::from(tokens) - lab.chain.tokens(lab.world.id(P));
        for _ in 0..lab.settled(P) {
            fees += CHAIN_FEE;
        }
        assert!(credit <= whole(600).into(), "{credit} of credit");
        assert!(fees <= whole(5).into(), "{fees} in fees");
        let is_out = Verdict::Nothing { because: Hindrance::NoCredit };
        (lab.remedies(), lab.verdicts().contains(&is_out))
    });
    let remedies: BTreeSet<_> = runs.iter().flat_map(|(remedies, _)| remedies).collect();
    assert_eq!(remedies.len(), Remedy::ALL.len());
    assert!(runs.iter().filter(|(_, ran_out)| *ran_out).count() >= 12);
}

#[test]
fn a_request_that_would_pass_the_budget_for_fees_is_not_signed() {
    let file = "[autopilot]\ncurrency = \"USD\"\nwho = \"anybody\"\nfailures = 1\n\
                credit = \"600\"\ncap = \"600\"\nfees = \"0.9\"\nrate = \"5\"";
    let mut lab = Lab::with_files(TOWN, 0, &[("P", file)]);
    lab.try_to_pay("P", "L", 40);
    let failed = Verdict::Failed { remedy: Remedy::Transfer, because: Setback::TooDear };
    assert_eq!((lab.verdicts().last(), lab.settled(P)), (Some(&failed), 0));
    lab.assert_positions_kept();
}

/// Mallory is P's only way to the shop. She owes her accomplices debts that she will never pay.
#[test]
fn a_neighbour_that_makes_payments_fail_and_sells_bad_debt_gains_no_more_than_the_cap() {
    let mut network = String::from("borrower,lender,limit,owed,rate\nP,Mallory,10,10,0\n");
    network += "Mallory,Shop,9000,4000,0\n";
    for number in 0..12 {
        network += &format!("Mallory,Accomplice{number},{0},{0},12\n", 60 + 10 * number);
    }
    let file = "[autopilot]\ncurrency = \"USD\"\nwho = \"neighbours\"\nfailures = 1\n\
                credit = \"200\"\ncap = \"450\"\nfees = \"50\"\nrate = \"0\"\nperiod_days = 1";
    let deaf = "[relay]\nfee = \"0\"\nwho = []";
    let willing = "[old_lender]\ncurrency = \"USD\"\nbudget = \"9000\"\nrate = \"offer\"";
    let accomplices: Vec<_> = (0..12).map(|number| format!("Accomplice{number}")).collect();
    let mut files = vec![("P", file), ("Mallory", deaf)];
    files.extend(accomplices.iter().map(|name| (name.as_str(), willing)));
    let mut lab = Lab::with_files(&network, 0, &files);
    let mallory = lab.named("Mallory");

    for _ in 0..8 {
        let rooms = lab.world.peer(P).rooms(lab.currency, lab.world.now_ms());
        let [to_pay, to_be_paid] = [rooms.to_pay, rooms.to_be_paid]
            .map(|room| (room.units() / whole(1).units()) as u32 + 30);
        lab.try_to_pay("P", "Shop", to_pay);
        lab.try_to_pay("Shop", "P", to_be_paid);
        let links = lab.world.peer(mallory).links();
        let lent = links.filter(|(_, link)| link.key.lender == *lab.world.id(P));
        for (link, terms) in lent.map(|(id, link)| (id, link.terms())).collect::<Vec<_>>() {
            let amount = terms.limit.saturating_sub(terms.owed);
            _ = lab.run(mallory, Command::Draw { link, amount });
        }
        // The owner suspects nothing.
        lab.run(P, Command::Autopilot { mode: Mode::Running }).unwrap();
        lab.skip_days(2);
    }

    let rows = lab.world.rows(Side::Lender);
    let bad: Sum = rows.iter().filter(|row| row.lender == P).map(|row| row.size()).sum();
    assert!(bad > whole(200).into() && bad <= whole(450).into(), "{bad}");
    assert!(lab.remedies().contains(&Remedy::Transfer));
    assert!(lab.verdicts().contains(&Verdict::Nothing { because: Hindrance::AtCap }));
}

/// Y and Z are linked with nobody else, so no room of P's gets a payment through.
#[test]
fn when_nothing_helps_it_stops_spending() {
    let network = format!("{TOWN}\nY,Z,900000,450000,0");
    let file = "[autopilot]\ncurrency = \"USD\"\nwho = \"anybody\"\nfailures = 1\n\
                credit = \"1000000\"\ncap = \"1000000\"\nfees = \"900\"\n\
                max_rate = \"8\"\nlandmark = \"L\"\nperiod_days = 1";
    let mut lab = Lab::with_files(&network, 0, &[("P", file)]);
    let mut spent = Vec::new();
    for _ in 0..7 {
        let rooms = lab.world.peer(P).rooms(lab.currency, lab.world.now_ms());
        let [to_pay, to_be_paid] = [rooms.to_pay, rooms.to_be_paid]
            .map(|room| (room.units() / whole(1).units()) as u32 + 1);
        assert!(!lab.try_to_pay("Y", "P", to_be_paid));
        assert!(!lab.try_to_pay("P", "Z", to_pay));
        lab.skip_days(2);
        spent.push((lab.limits(), lab.chain.tokens(lab.world.id(P))));
    }
    assert_ne!(spent[0], spent[1]);
    assert_eq!(spent[3..], [spent[2]; 4]);
    assert_eq!(lab.verdicts().last(), Some(&Verdict::Nothing { because: Hindrance::Fruitless }));
}

#[test]
fn a_loan_that_moves_to_a_cheaper_lender_still_counts_against_the_cap() {
    let mut lab = town(0, "max_rate = \"8\"\nlandmark = \"L\"");
    let outstanding =
        |lab: &Lab| lab.world.peer(P).autopilot_used(lab.world.now_ms()).unwrap().1.outstanding;
    lab.try_to_pay("P", "L", 40);
    assert_eq!(outstanding(&lab), whole(320));

    let requestor = lab.named("H");
    let mut ask = lab.ask(requestor, 1000);
    ask.borrow = None;
    lab.rebalance(requestor, ask);
    assert!(lab.link(P, requestor).is_some());
    assert_eq!(outstanding(&lab), whole(320));
}
