//! A lender cuts a limit alone. Alice owes Bob 30 of 100.

use crate::{lab::*, market::*};

fn lab() -> (Lab, LinkId) {
    let lab = Lab::market("borrower,lender,limit,owed,currency\nAlice,Bob,100,30,BAL", []);
    let (link, _) = lab.link(ALICE, BOB).unwrap();
    (lab, link)
}

fn change(link: LinkId, limit: u32) -> Command {
    Command::Change { link, limit: Some(whole(limit)), rate: None }
}

impl Lab {
    /// What Alice owes once she has tried to draw, and the limit of the terms.
    fn after_draw(&mut self, link: LinkId, amount: u32) -> [Amount; 2] {
        _ = self.run(ALICE, Command::Draw { link, amount: whole(amount) });
        self.live(3, 1, &[ALICE, BOB]);
        let terms = self.world.peer(BOB).link(link).unwrap().terms();
        [terms.owed, terms.limit]
    }
}

#[test]
fn a_borrower_that_declines_a_cut_draws_and_pays_no_more_than_that_also_after_a_restart() {
    let (mut lab, link) = lab();
    lab.run(BOB, change(link, 40)).unwrap();
    lab.run(ALICE, Command::Decline { link }).unwrap();
    lab.restart(BOB);
    lab.live(10, 1, &[ALICE, BOB]);

    assert_eq!(lab.after_draw(link, 11), [30, 100].map(whole));
    let bill = lab.bill(BOB, 11);
    assert!(matches!(lab.pay(ALICE, &bill, AT_ONCE).status, PaymentStatus::Failed(_)));
    assert_eq!(lab.after_draw(link, 10), [40, 100].map(whole));
    let rooms = lab.world.peer(BOB).rooms(Currency::BAL, lab.world.now_ms());
    assert_eq!(rooms.to_be_paid, Amount::ZERO);
}

#[test]
fn a_cut_below_the_debt_leaves_the_debt_and_is_signed_once_the_borrower_has_had_its_time() {
    let (mut lab, link) = lab();
    lab.run(BOB, change(link, 10)).unwrap();
    lab.live(29, 1, &[ALICE, BOB]);
    assert_eq!(lab.link(ALICE, BOB).unwrap().1.waiting_cut(), Some(whole(10)));
    lab.live(2, 1, &[ALICE, BOB]);
    assert_eq!(lab.after_draw(link, 1), [30, 10].map(whole));
    assert_eq!(lab.world.peer(BOB).link(link).unwrap().cut_limit(), None);
}

#[test]
fn a_cut_that_waits_takes_room_from_the_borrower() {
    let (mut lab, link) = lab();
    lab.run(BOB, change(link, 40)).unwrap();
    assert!(lab.link(ALICE, BOB).unwrap().1.waiting_cut().is_some());
    assert_eq!(lab.world.peer(ALICE).rooms(Currency::BAL, lab.world.now_ms()).to_pay, whole(10));
}

#[test]
fn a_draw_within_a_cut_that_waits_needs_no_word_on_it() {
    let (mut lab, link) = lab();
    lab.run(BOB, change(link, 40)).unwrap();
    assert_eq!(lab.after_draw(link, 5), [35, 40].map(whole));
}

#[test]
fn a_cut_with_another_rate_holds_at_once_and_the_rate_waits_for_the_borrower() {
    let (mut lab, link) = lab();
    let both = Command::Change { link, limit: Some(whole(40)), rate: Some(Rate::MAX) };
    lab.run(BOB, both).unwrap();
    lab.live(100, 10, &[ALICE, BOB]);
    lab.run(ALICE, Command::Decline { link }).unwrap();
    assert_eq!(lab.after_draw(link, 11), [30, 100].map(whole));
}

#[test]
fn a_borrower_cannot_keep_a_cut_off_with_a_proposal_of_its_own() {
    let (mut lab, link) = lab();
    lab.run(ALICE, Command::Repay { link, amount: Some(whole(1)) }).unwrap();
    assert_eq!(lab.run(BOB, change(link, 40)), Err(Refusal::Unanswered));
    lab.run(BOB, Command::Cut { link, limit: whole(40) }).unwrap();
    lab.run(ALICE, Command::Decline { link }).unwrap();
    lab.live(3, 1, &[ALICE, BOB]);
    assert_eq!(lab.after_draw(link, 11), [30, 40].map(whole));
}

#[test]
fn a_lender_lifts_its_cut_by_withdrawing_it_or_by_naming_a_limit() {
    let (mut lab, link) = lab();
    lab.run(BOB, change(link, 60)).unwrap();
    lab.run(ALICE, Command::Decline { link }).unwrap();
    lab.run(BOB, change(link, 40)).unwrap();
    lab.run(BOB, Command::Decline { link }).unwrap();
    assert_eq!(lab.after_draw(link, 31), [30, 100].map(whole), "the earlier cut holds again");
    assert_eq!(lab.after_draw(link, 30), [60, 100].map(whole));

    lab.run(BOB, Command::Cut { link, limit: whole(100) }).unwrap();
    assert_eq!(lab.after_draw(link, 40), [100, 100].map(whole));
    assert_eq!(lab.run(ALICE, Command::Cut { link, limit: whole(1) }), Err(Refusal::NotLender));
}

#[test]
fn more_credit_at_another_rate_lifts_a_cut_only_once_the_rate_is_accepted() {
    let (mut lab, link) = lab();
    lab.run(BOB, change(link, 40)).unwrap();
    lab.run(ALICE, Command::Decline { link }).unwrap();
    let dearer = Command::Change { link, limit: Some(whole(150)), rate: Some(Rate::MAX) };
    for who in [ALICE, BOB] {
        lab.run(BOB, dearer.clone()).unwrap();
        lab.run(who, Command::Decline { link }).unwrap();
        assert_eq!(lab.after_draw(link, 11), [30, 100].map(whole));
    }
    lab.run(BOB, dearer).unwrap();
    lab.accept(ALICE);
    assert_eq!(lab.after_draw(link, 120), [150, 150].map(whole));
}

#[test]
fn a_decline_that_comes_twice_lifts_no_cut() {
    let (mut lab, link) = lab();
    lab.run(ALICE, Command::Repay { link, amount: Some(whole(1)) }).unwrap();
    lab.run(BOB, Command::Cut { link, limit: whole(40) }).unwrap();
    for _ in 0..2 {
        lab.run(BOB, Command::Decline { link }).unwrap();
        lab.live(2, 1, &[ALICE, BOB]);
    }
    assert_eq!(lab.after_draw(link, 11)[0], whole(30));
}

#[test]
fn a_cut_that_the_borrower_can_still_sign_is_not_said_to_be_raised() {
    let (mut lab, link) = lab();
    lab.run(BOB, change(link, 4)).unwrap();
    assert_eq!(lab.run(BOB, Command::Cut { link, limit: whole(40) }), Err(Refusal::Unanswered));
}

#[test]
fn a_cut_that_waits_keeps_no_repayment_off() {
    let (mut lab, link) = lab();
    lab.chain.endow(lab.world.id(ALICE), whole(100)).unwrap();
    lab.run(BOB, change(link, 10)).unwrap();
    lab.run(ALICE, Command::RepayInTokens { link, amount: whole(25) }).unwrap();
    lab.live(6, 1, &[ALICE, BOB]);
    assert_eq!(lab.link(ALICE, BOB).unwrap().1.terms().owed, whole(5));
}
