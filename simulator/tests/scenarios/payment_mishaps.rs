//! Payments while peers crash, are restored or stay away, and while links are closed or moved.

use crate::{lab::*, market::*};
use ballast_protocol::wire::{LinkMessage, Message};

const PAID: [i128; 4] = [-34, 2, 2, 30];
const UNPAID: [i128; 4] = [0; 4];
/// More than a payment over three hops takes, at 10 ms each.
const TICKS: u64 = 34;

/// Alice pays Dave 30, and sent her lock so many ticks ago.
fn under_way(ticks: u64) -> (Lab, Billed) {
    let mut lab = Lab::line();
    let bill = lab.bill(DAVE, 30);
    lab.order(ALICE, &bill, AT_ONCE).unwrap();
    assert!(lab.world.run_until(5000, |world| world.locked().next().is_some()));
    lab.world.run_for(10 * ticks);
    (lab, bill)
}

/// Returns whether the payment was made. Both ends must have been told the truth.
fn all_or_nothing(lab: &mut Lab, bill: &Billed) -> bool {
    let gains = lab.gains();
    assert!(gains == PAID || gains == UNPAID, "{gains:?}");
    let is_told_paid = |account| lab.status_of(account, bill) == Some(PaymentStatus::Paid);
    assert_eq!([ALICE, DAVE].map(is_told_paid), [gains == PAID; 2]);
    gains == PAID
}

#[test]
fn a_crash_of_any_role_at_any_step_pays_all_or_nothing_and_a_second_try_pays_once() {
    let outcomes = for_seeds(8, |case| {
        let (account, stored) = (case as Account / 2, case % 2 == 1);
        let crash_at = |after_steps| {
            let mut lab = Lab::line();
            let bill = lab.bill(DAVE, 30);
            lab.world.plan_crash(account, Some(Crash { after_steps, stored }));
            lab.order(ALICE, &bill, AT_ONCE).unwrap();
            lab.world.run_for(1000);
            let has_crashed = lab.world.plan_crash(account, None).is_none();
            let gains = lab.gains();
            assert!(gains == PAID || gains == UNPAID, "{gains:?} after {after_steps} steps");
            lab.order(ALICE, &bill, AT_ONCE).unwrap();
            assert_eq!(lab.gains(), PAID, "after {after_steps} steps");
            has_crashed.then_some(gains == PAID)
        };
        let outcomes: Vec<_> = (0..).map_while(crash_at).collect();
        assert!(outcomes.len() >= 6, "account {account} has steps to crash at");
        outcomes
    });
    assert!(outcomes.concat().contains(&true) && outcomes.concat().contains(&false));
}

#[test]
fn a_relay_that_is_restored_from_any_earlier_moment_loses_nothing() {
    let ticks = TICKS / 2;
    for_seeds(ticks * ticks, |case| {
        let (mut lab, bill) = under_way(case / ticks * 2);
        let restore = lab.world.back_up(CHARLIE);
        lab.world.run_for(case % ticks * 20);
        restore(&mut lab.world);
        all_or_nothing(&mut lab, &bill);
    });
}

#[test]
fn a_relay_that_is_away_until_long_after_the_expiry_loses_nothing() {
    let outcomes = for_seeds(2 * TICKS, |case| {
        let relay = [BOB, CHARLIE][case as usize % 2];
        let (mut lab, bill) = under_way(case / 2);
        lab.cut_off(&[relay]);
        let others: Vec<_> = lab.network.accounts().filter(|other| *other != relay).collect();
        lab.live(60, 3, &others);
        lab.live(20_000, 2000, &others);
        let is_decided =
            |end| lab.world.peer(end).payment(bill.id).is_none_or(|it| it.lock.is_none());
        assert!(is_decided(ALICE) && is_decided(DAVE), "neither end waits for the relay");
        let registered = lab.world.payment(DAVE, bill.id).and_then(|payment| payment.lock);
        let is_registered =
            registered.is_some_and(|(hash, _)| lab.chain.registered(hash).is_some());
        lab.cut_off(&[]);
        (all_or_nothing(&mut lab, &bill), is_registered)
    });
    for outcome in [(false, false), (true, true), (true, false)] {
        assert!(outcomes.contains(&outcome), "no case was {outcome:?}");
    }
}

#[test]
fn a_payer_with_no_receipt_is_committed_until_the_expiry_is_final() {
    let (mut lab, bill) = under_way(0);
    let is_committed =
        |world: &World| world.payment(ALICE, bill.id).is_some_and(|it| it.lock.is_some());
    assert!(lab.world.run_until(1000, is_committed));
    lab.world.set_tamper(DAVE, Some(Box::new(|_, sent| sent.clear())));
    assert_eq!(
        lab.world.command(ALICE, Command::CancelPayment { payment: bill.id }),
        Err(Refusal::Committed)
    );

    lab.live(299, 23, &[ALICE, BOB, CHARLIE]);
    assert_eq!(lab.status_of(ALICE, &bill), Some(PaymentStatus::Committed));
    lab.live(1, 1, &[ALICE, BOB, CHARLIE]);
    assert_eq!(lab.status_of(ALICE, &bill), Some(PaymentStatus::Failed(Failure::NoReceipt)));
    lab.world.set_tamper(DAVE, None);
    assert_eq!(lab.gains(), UNPAID);
}

#[test]
fn a_link_that_is_closed_by_force_pays_its_locks_as_the_registry_decides() {
    let outcomes = for_seeds(TICKS, |ticks| {
        let (mut lab, bill) = under_way(ticks);
        let (link, _) = lab.link(BOB, CHARLIE).unwrap();
        lab.chain.endow(lab.world.id(BOB), whole(1000)).unwrap();
        lab.chain.endow(lab.world.id(CHARLIE), whole(1)).unwrap();
        let has_lock = lab.world.peer(BOB).link(link).unwrap().locks().next().is_some();
        // A link from a file has no signed state to post before its first lock.
        lab.world.command(BOB, Command::Leave { link }).ok()?;

        let mut gains = lab.gains();
        assert!(lab.link(BOB, CHARLIE).is_none());
        for (account, before) in [(BOB, 1000), (CHARLIE, 1)] {
            let tokens = Sum::from(lab.chain.tokens(lab.world.id(account))) - whole(before);
            gains[account as usize] += tokens.units() / whole(1).units() as i128;
        }
        let is_paid = lab.status_of(ALICE, &bill) == Some(PaymentStatus::Paid);
        assert_eq!(gains, if is_paid { PAID } else { UNPAID });
        Some((has_lock, is_paid))
    });
    assert!(outcomes.contains(&Some((true, true))) && outcomes.contains(&Some((false, true))));
}

#[test]
fn a_payment_during_a_transfer_moves_with_the_link_or_takes_the_new_one() {
    let outcomes = for_seeds(60, |seed| {
        let mut lab = Lab::small();
        lab.pass(10);
        lab.chain.endow(lab.world.id(R), whole(100)).unwrap();
        let bill = lab.bill(L, 7);
        // Just before the offer, as the offer spreads, and at each tick of the negotiation.
        let request = |lab: &mut Lab| lab.world.start_request(R, lab.ask(R, 190)).unwrap();
        let id = if seed < 20 {
            lab.order(E, &bill, AT_ONCE).unwrap();
            lab.world.run_for(seed * 10);
            request(&mut lab)
        } else {
            let id = request(&mut lab);
            lab.world.run_for(if seed < 30 { (seed - 20) * 10 } else { 9900 + (seed - 30) * 10 });
            lab.order(E, &bill, AT_ONCE).unwrap();
            id
        };
        assert_eq!(lab.negotiate(R, id), Some(Status::Ready));
        lab.run(R, Command::Approve { request: id, submit: true }).unwrap();
        lab.sync();
        let gains = lab.gains();
        let is_paid = lab.status_of(E, &bill) == Some(PaymentStatus::Paid);
        assert_eq!(gains, if is_paid { [0, 0, -7, 0, 0, 7] } else { [0; 6] });
        assert!(lab.link(E, R).is_some(), "the link has moved");

        lab.order(E, &bill, AT_ONCE).unwrap();
        assert_eq!(lab.gains(), [0, 0, -7, 0, 0, 7]);
        is_paid
    });
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}

/// Alice's link has a lock that Bob keeps, and her draw of 5 waits for that.
fn queued_draw() -> Lab {
    let mut lab = Lab::line();
    let is_update = |message: &Message| matches!(message, Message::Link(LinkMessage::Update(_)));
    lab.world.set_tamper(BOB, Some(Box::new(move |_, sent| sent.retain(|(_, it)| !is_update(it)))));
    let bill = lab.bill(CHARLIE, 30);
    assert_eq!(lab.pay(ALICE, &bill, AT_ONCE).status, PaymentStatus::Failed(Failure::Stuck));
    let (link, _) = lab.link(ALICE, BOB).unwrap();
    lab.run(ALICE, Command::Draw { link, amount: whole(5) }).unwrap();
    assert!(lab.world.peer(ALICE).link(link).unwrap().has_queued());
    lab.world.set_tamper(BOB, None);
    lab
}

#[test]
fn a_change_that_waits_for_a_lock_is_made_once_even_if_a_backup_has_it() {
    let mut lab = queued_draw();
    let restore = lab.world.back_up(ALICE);
    assert_eq!(lab.gains(), [-5, 5, 0, 0]);
    restore(&mut lab.world);
    assert_eq!(lab.gains(), [-5, 5, 0, 0]);
}

#[test]
fn a_change_in_a_backup_is_not_shown_as_refused_while_a_forgotten_signature_can_count() {
    let mut lab = queued_draw();
    let restore = lab.world.back_up(ALICE);
    assert_eq!(lab.gains(), [-5, 5, 0, 0]);
    lab.world.set_tamper(BOB, Some(Box::new(|_, sent| sent.clear())));
    restore(&mut lab.world);
    lab.live(6, 1, &[ALICE, BOB]);

    let (link, _) = lab.link(ALICE, BOB).unwrap();
    lab.run(ALICE, Command::Decline { link }).unwrap();
    assert!(lab.world.peer(ALICE).link(link).unwrap().has_queued());
    lab.world.set_tamper(BOB, None);
    assert_eq!(lab.gains(), [-5, 5, 0, 0]);
    assert!(!lab.world.peer(ALICE).link(link).unwrap().has_queued());
}

#[test]
fn a_restored_payer_asks_before_it_pays_an_older_invoice() {
    let mut lab = Lab::line();
    let restore = lab.world.back_up(ALICE);
    let [paid, unpaid] = [30, 5].map(|amount| lab.bill(BOB, amount));
    lab.pay(ALICE, &paid, AT_ONCE);
    restore(&mut lab.world);
    lab.live(6, 1, &[ALICE, BOB]);

    for older in [&paid, &unpaid] {
        assert_eq!(lab.order(ALICE, older, AT_ONCE), Err(Refusal::MayBePaid));
    }
    let newer = lab.bill(BOB, 1);
    assert_eq!(lab.pay(ALICE, &newer, AT_ONCE).status, PaymentStatus::Paid);
    assert_eq!(
        lab.pay(ALICE, &unpaid, Order { again: true, ..AT_ONCE }).status,
        PaymentStatus::Paid
    );
    assert_eq!(lab.gains(), [-36, 36, 0, 0]);
}

/// A service shows its peer the chain before any neighbour can speak, and a neighbour may be late.
#[test]
fn what_was_paid_after_a_backup_is_unknown_and_not_failed_however_late_the_restore() {
    for (end, blocks_alone) in [(ALICE, 1), (ALICE, 100), (DAVE, 1), (DAVE, 100)] {
        let (mut lab, bill) = under_way(0);
        let is_committed =
            |world: &World| world.payment(ALICE, bill.id).is_some_and(|it| it.lock.is_some());
        assert!(lab.world.run_until(1000, is_committed));
        let restore = lab.world.back_up(end);
        assert_eq!(lab.gains(), PAID);
        lab.world.run_for(5_000_000);
        lab.pass(5000);

        lab.cut_off(&[end]);
        restore(&mut lab.world);
        lab.live(blocks_alone, 1, &[end]);
        let is_failed = matches!(lab.status_of(end, &bill), Some(PaymentStatus::Failed(_)));
        assert_eq!(is_failed, blocks_alone == 100, "a silent neighbour holds no payment open");
        lab.cut_off(&[]);
        assert_eq!(lab.gains(), PAID);
        assert_eq!(lab.status_of(end, &bill), Some(PaymentStatus::Unknown));
        if end == ALICE {
            assert_eq!(lab.order(ALICE, &bill, AT_ONCE), Err(Refusal::MayBePaid));
        }
    }
}
