//! Payments among honest peers: routes, fees, failures, and what a relay learns.

use crate::{lab::*, market::*};
use ballast_protocol::{
    Cover, Invoice, InvoiceError, Payment, Receipt, RelayPolicy,
    wire::{LinkMessage, Message, PaymentMessage},
};
use codec::Encode;

/// Alice reaches Dave through Bob or through Charlie, with 50 on each way.
const DIAMOND: &str = "borrower,lender,limit,owed,rate,currency
Alice,Bob,50,0,5,BAL
Alice,Charlie,50,0,5,BAL
Bob,Dave,50,0,9,BAL
Charlie,Dave,50,0,4,BAL";

fn failure(lab: &mut Lab, payee: Account, amount: u32, order: Order) -> Failure {
    let bill = lab.bill(payee, amount);
    let PaymentStatus::Failed(failure) = lab.pay(ALICE, &bill, order).status else {
        panic!("it has not failed")
    };
    assert!(lab.gains().iter().all(|gain| *gain == 0));
    failure
}

fn capped(fee: u32) -> Order {
    Order { max_fee: Some(whole(fee)), ..AT_ONCE }
}

#[test]
fn a_relays_fee_is_added_to_what_the_payer_owes_and_the_chain_sees_nothing() {
    let mut lab = Lab::line();
    let before = lab.chain.dump();
    let bill = lab.bill(CHARLIE, 30);
    let payment = lab.pay(ALICE, &bill, AT_ONCE);

    assert_eq!((payment.status, payment.quote.unwrap().fee), (PaymentStatus::Paid, whole(2)));
    assert_eq!(lab.status_of(CHARLIE, &bill), Some(PaymentStatus::Paid));
    assert_eq!(lab.debts(), ["32", "30", "0"]);
    assert_eq!(lab.world.peer(CHARLIE).unsettled().next(), None);
    assert_eq!(lab.chain.dump(), before);
    let receipt = Receipt { invoice: bill.text, secret: payment.secret.unwrap() };
    assert_eq!(receipt.check(&lab.chain.genesis()).unwrap().amount, whole(30));
    assert_eq!(lab.gains(), [-32, 2, 30, 0]);
}

#[test]
fn to_pay_a_neighbour_is_first_to_lower_its_debt_and_then_to_draw() {
    let network = "borrower,lender,limit,owed,currency\nAlice,Bob,100,0,BAL\nBob,Alice,50,20,BAL";
    let mut lab = Lab::market(network, []);
    let bill = lab.bill(BOB, 30);
    let links = lab.pay(ALICE, &bill, AT_ONCE).quote.unwrap().links;
    let quoted: Vec<_> = links.iter().map(|link| (link.side, link.owed)).collect();
    assert_eq!(quoted, [(Side::Lender, whole(0)), (Side::Borrower, whole(10))]);
    assert_eq!(lab.debts(), ["10", "0"]);
}

#[test]
fn what_no_path_carries_alone_is_split() {
    let mut lab = Lab::market(DIAMOND, []);
    let bill = lab.bill(DAVE, 80);
    assert_eq!(lab.pay(ALICE, &bill, AT_ONCE).status, PaymentStatus::Paid);
    assert_eq!(lab.gains(), [-84, 2, 2, 80]);
}

#[test]
fn the_cheaper_of_two_relays_is_taken() {
    for (dear, gains) in [("Bob", [-32, 0, 2, 30]), ("Charlie", [-32, 2, 0, 30])] {
        for order in [AT_ONCE, capped(2)] {
            let mut lab = Lab::market(DIAMOND, [(dear, charging(7))]);
            let bill = lab.bill(DAVE, 30);
            lab.pay(ALICE, &bill, order);
            assert_eq!(lab.gains(), gains);
        }
    }
}

#[test]
fn each_key_of_a_relays_policy_counts() {
    let through_bob = |bob: RelayPolicy<String>| {
        let nobody = RelayPolicy { who: Some(Vec::new()), ..charging(0) };
        let mut lab = Lab::market(DIAMOND, [("Bob", bob), ("Charlie", nobody)]);
        let bill = lab.bill(DAVE, 40);
        lab.pay(ALICE, &bill, AT_ONCE).quote.map(|quote| quote.fee.to_string())
    };
    let who = |names: &[&str]| Some(names.iter().map(|name| name.to_string()).collect());
    let cases = [
        (RelayPolicy { share: Rate::capped(150), ..charging(1) }, Some("1.6")),
        (RelayPolicy { who: who(&["Alice", "Dave"]), ..charging(1) }, Some("1")),
        (RelayPolicy { who: who(&["Alice"]), ..charging(1) }, None),
        (RelayPolicy { who: who(&["Dave"]), ..charging(1) }, None),
        (RelayPolicy { max_rate_loss: Some(Rate::capped(400)), ..charging(1) }, Some("1")),
        (RelayPolicy { max_rate_loss: Some(Rate::capped(399)), ..charging(1) }, None),
        (RelayPolicy { max_locked: Some(whole(41)), ..charging(1) }, Some("1")),
        (RelayPolicy { max_locked: Some(whole(40)), ..charging(1) }, None),
    ];
    for (policy, fee) in cases {
        assert_eq!(through_bob(policy.clone()).as_deref(), fee, "{policy:?}");
    }
}

#[test]
fn each_failure_has_its_cause() {
    let too_little =
        |room, needed| Failure::TooLittleRoom { room: whole(room), needed: whole(needed) };
    assert_eq!(failure(&mut Lab::line(), BOB, 101, AT_ONCE), too_little(100, 101));
    assert_eq!(failure(&mut Lab::line(), CHARLIE, 99, AT_ONCE), too_little(100, 101));
    let over_cap = Failure::FeeOverCap { fee: whole(4), cap: whole(3) };
    assert_eq!(failure(&mut Lab::line(), DAVE, 30, capped(3)), over_cap);

    let narrow_end = LINE.replace("Dave,100", "Dave,10");
    assert_eq!(
        failure(&mut Lab::market(&narrow_end, []), DAVE, 30, AT_ONCE),
        Failure::PayeeHasNoRoom
    );
    let narrow_middle = LINE.replace("Bob,Charlie,100", "Bob,Charlie,10");
    assert_eq!(failure(&mut Lab::market(&narrow_middle, []), DAVE, 30, AT_ONCE), Failure::NoRoute);

    let mut lab = Lab::line();
    let bill = lab.bill(DAVE, 30);
    lab.cut_off(&[DAVE]);
    assert_eq!(lab.pay(ALICE, &bill, AT_ONCE).status, PaymentStatus::Failed(Failure::PayeeSilent));
    lab.world.run_for(3_600_000);
    lab.pass(1);
    lab.order(ALICE, &bill, AT_ONCE).unwrap();
    assert_eq!(lab.status_of(ALICE, &bill), Some(PaymentStatus::Failed(Failure::Expired)));
}

#[test]
fn an_invoice_of_another_chain_and_a_chain_with_no_registry_are_refused_by_name() {
    let mut lab = Lab::line();
    let bill = lab.bill(DAVE, 30);
    let mut foreign = Invoice::parse(&bill.text).unwrap();
    foreign.body.chain = [1; 8];
    let foreign = Billed { id: foreign.body.id(), text: Invoice::text(&foreign) };
    assert_eq!(lab.order(ALICE, &foreign, AT_ONCE), Err(InvoiceError::OtherChain.into()));
    assert_eq!(lab.order(DAVE, &bill, AT_ONCE), Err(Refusal::SameAccount));
    lab.world.tell(ALICE, Input::Cover(Cover::NoRegistry));
    assert_eq!(lab.order(ALICE, &bill, AT_ONCE), Err(Refusal::NoRegistry));
}

#[test]
fn nothing_is_signed_before_the_owner_approves_the_quote_that_it_was_shown() {
    let mut lab = Lab::line();
    let bill = lab.bill(DAVE, 30);
    let approve = |quote| Command::ApprovePayment { payment: bill.id, quote };
    let dry = lab.pay(ALICE, &bill, Order { approval: Approval::DryRun, ..AT_ONCE });
    let token = dry.quote.unwrap().token();
    assert_eq!(lab.world.command(ALICE, approve(token)), Err(Refusal::NotQuoted));

    let quote = lab.pay(ALICE, &bill, Order::default()).quote.unwrap();
    assert_eq!((quote.fee, quote.links[0].owed), (whole(4), whole(34)));
    assert_eq!(lab.world.command(ALICE, approve(Digest::default())), Err(Refusal::NotQuoted));
    let is_update = |message: &Message| matches!(message, Message::Link(LinkMessage::Update(_)));
    assert!(!lab.world.received(BOB).iter().any(is_update));

    lab.world.command(ALICE, approve(quote.token())).unwrap();
    assert_eq!(lab.gains(), [-34, 2, 2, 30]);
}

#[test]
fn a_dearer_route_than_the_approved_one_is_quoted_again() {
    let mut lab = Lab::market(DIAMOND, [("Charlie", charging(7))]);
    let bill = lab.bill(DAVE, 30);
    let quote = lab.pay(ALICE, &bill, Order::default()).quote.unwrap().token();
    lab.cut_off(&[BOB]);
    lab.world.command(ALICE, Command::ApprovePayment { payment: bill.id, quote }).unwrap();
    lab.world.run_for(20_000);
    let payment = lab.world.payment(ALICE, bill.id).unwrap();
    assert_eq!(
        (payment.status, payment.quote.as_ref().unwrap().fee),
        (PaymentStatus::Quoted, whole(7))
    );
}

#[test]
fn an_invoice_is_paid_once_whoever_tries_and_however_often() {
    let mut lab = Lab::line();
    let bill = lab.bill(DAVE, 30);
    for payer in [ALICE, ALICE, BOB] {
        lab.order(payer, &bill, AT_ONCE).unwrap();
    }
    lab.world.run_for(50_000);
    for payer in [ALICE, BOB] {
        lab.world.back_up(payer)(&mut lab.world);
        lab.live(6, 1, &[ALICE, BOB, CHARLIE, DAVE]);
        lab.order(payer, &bill, Order { again: true, ..AT_ONCE }).unwrap();
    }
    let gains = lab.gains();
    assert!([[-34, 2, 2, 30], [0, -32, 2, 30]].iter().any(|once| gains == once), "{gains:?}");
}

#[test]
fn many_payments_in_both_directions_share_the_links() {
    let network =
        "borrower,lender,limit,owed,currency\nAlice,Bob,1000,500,BAL\nBob,Charlie,1000,500,BAL";
    let mut lab = Lab::market(network, []);
    for _ in 0..40 {
        for (payer, payee, amount) in [(ALICE, CHARLIE, 3), (CHARLIE, ALICE, 1)] {
            let bill = lab.bill(payee, amount);
            lab.order(payer, &bill, AT_ONCE).unwrap();
        }
    }
    lab.world.run_for(2000);
    assert_eq!(lab.debts(), ["660", "500"]);
    assert_eq!(lab.gains(), [-160, 160, 0]);
}

#[test]
fn a_relay_that_locks_and_goes_silent_delays_a_payment_by_seconds() {
    let mut lab = Lab::market(DIAMOND, [("Bob", charging(0))]);
    let passes_on = |message: &Message| {
        matches!(
            message,
            Message::Link(LinkMessage::Update(_)) | Message::Payment(PaymentMessage::Blame { .. })
        )
    };
    lab.world.set_tamper(BOB, Some(Box::new(move |_, sent| sent.retain(|(_, it)| !passes_on(it)))));
    let bill = lab.bill(DAVE, 30);
    lab.order(ALICE, &bill, AT_ONCE).unwrap();
    lab.world.run_for(5000);
    let payment = lab.world.payment(ALICE, bill.id).unwrap();
    assert_eq!((payment.status, payment.attempts), (PaymentStatus::Paid, 2));
    lab.world.set_tamper(BOB, None);
    assert_eq!(lab.gains(), [-32, 0, 2, 30]);
}

#[test]
fn no_relay_is_told_payer_payee_or_invoice() {
    let network = format!("{LINE}\nDave,Eve,100,0,BAL");
    let mut lab = Lab::market(&network, []);
    let relays = [BOB, CHARLIE, DAVE];
    let heard_before = relays.map(|relay| lab.world.received(relay).len());
    let eve = lab.network.find("Eve").unwrap();
    let bill = lab.bill(eve, 30);
    let Payment { invoice, secret, .. } = lab.pay(ALICE, &bill, AT_ONCE);
    let secrets = [
        lab.world.id(ALICE).encode(),
        lab.world.id(eve).encode(),
        bill.id.encode(),
        invoice.body.hash.encode(),
        invoice.body.key.encode(),
        invoice.body.memo.encode(),
        secret.unwrap().encode(),
    ];
    for (relay, before) in relays.into_iter().zip(heard_before) {
        let heard = lab.world.received(relay)[before..].encode();
        assert!(
            heard.len() > 500 && secrets.iter().all(|secret| !contains(&heard, secret)),
            "{relay}"
        );
    }
}
