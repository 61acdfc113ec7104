//! Debts that are paid back in tokens. Alice owes Bob 60, and has 100 tokens.

use crate::{lab::*, market::*};
use ballast_protocol::{
    Progress,
    wire::{LinkMessage, Message},
};

/// Her debt, her tokens and his.
const BOTH: [u32; 3] = [35, 75, 25];
const NEITHER: [u32; 3] = [60, 100, 0];
/// More than it takes to agree on the lock, at 10 ms each.
const TICKS: u64 = 6;

fn lab() -> (Lab, Command) {
    let mut lab = Lab::market("borrower,lender,limit,owed,currency\nAlice,Bob,100,60,BAL", []);
    lab.chain.endow(lab.world.id(ALICE), whole(100)).unwrap();
    let (link, _) = lab.link(ALICE, BOB).unwrap();
    (lab, Command::RepayInTokens { link, amount: whole(25) })
}

/// Returns whether both happened, once all is over. Neither party may have only one of them.
fn both_or_neither(lab: &mut Lab) -> bool {
    lab.gains();
    let debt = lab.link(ALICE, BOB).map_or(Amount::ZERO, |(_, link)| link.terms().owed);
    let [hers, his] = [ALICE, BOB].map(|account| lab.chain.tokens(lab.world.id(account)));
    let outcome = [debt, hers, his];
    assert!([BOTH, NEITHER].map(|it| it.map(whole)).contains(&outcome), "{outcome:?}");
    outcome == BOTH.map(whole)
}

fn progress(lab: &Lab, attempt: Digest) -> Progress {
    lab.world.peer(ALICE).attempt(attempt).unwrap().progress
}

#[test]
fn the_debt_falls_with_the_tokens_and_the_same_command_pays_once() {
    let (mut lab, repay) = lab();
    let attempt = lab.world.try_command(ALICE, repay.clone()).unwrap().id;
    assert!(both_or_neither(&mut lab));
    assert_eq!(progress(&lab, attempt), Progress::Done);
    assert_eq!(lab.world.try_command(ALICE, repay).unwrap().id, attempt);
    assert!(both_or_neither(&mut lab));

    let is_line = |(_, event): &&(Account, Event)| matches!(event, Event::Link(entry) if entry.change == Change::RepaidInTokens(whole(25)));
    assert_eq!(lab.world.events.iter().filter(is_line).count(), 2);
}

#[test]
fn a_lender_that_goes_away_at_any_moment_takes_no_tokens_for_nothing() {
    let outcomes = for_seeds(TICKS, |ticks| {
        let (mut lab, repay) = lab();
        let attempt = lab.world.try_command(ALICE, repay).unwrap().id;
        lab.world.run_for(10 * ticks);
        lab.cut_off(&[BOB]);
        lab.live(400, 20, &[ALICE]);
        let told = progress(&lab, attempt);
        let debt = lab.link(ALICE, BOB).unwrap().1.terms().owed;
        lab.cut_off(&[]);
        let is_paid = both_or_neither(&mut lab);
        assert_eq!(told, if is_paid { Progress::Done } else { Progress::Failed });
        assert_eq!(debt == whole(35), is_paid, "her books need no word of his");
        is_paid
    });
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}

#[test]
fn a_borrower_that_takes_the_lock_and_never_pays_still_owes_all() {
    let (mut lab, repay) = lab();
    lab.world.command(ALICE, repay).unwrap();
    lab.world.run_for(10 * TICKS);
    assert_eq!(lab.link(ALICE, BOB).unwrap().1.locks().count(), 1);
    lab.live(200, 20, &[BOB]);
    assert!(!both_or_neither(&mut lab));
}

#[test]
fn a_lender_that_signs_nothing_after_the_lock_is_left_for_the_rest_of_the_debt() {
    let (mut lab, repay) = lab();
    lab.world.command(ALICE, repay).unwrap();
    lab.world.run_for(10 * TICKS);
    lab.world.set_tamper(BOB, Some(Box::new(|_, sent| sent.clear())));
    lab.live(10, 1, &[ALICE]);
    let (link, _) = lab.link(ALICE, BOB).unwrap();
    lab.world.command(ALICE, Command::Leave { link }).unwrap();
    lab.live(300, 10, &[ALICE]);
    assert!(lab.link(ALICE, BOB).is_none());
    assert_eq!(lab.chain.tokens(lab.world.id(BOB)), whole(60));
}

#[test]
fn no_tokens_leave_for_a_lock_that_they_would_not_open() {
    let (mut lab, repay) = lab();
    let ask_for_less = |_: &_, sent: &mut Vec<(AccountId, Message)>| {
        for (_, message) in sent {
            if let Message::AskRepayment(ask) = message {
                ask.amount = whole(1);
            }
        }
    };
    lab.world.set_tamper(ALICE, Some(Box::new(ask_for_less)));
    lab.world.command(ALICE, repay).unwrap();
    assert!(!both_or_neither(&mut lab));
    let is_update = |message: &Message| matches!(message, Message::Link(LinkMessage::Update(_)));
    assert!(lab.world.received(ALICE).iter().any(is_update));
}

#[test]
fn a_crash_or_a_restore_of_either_party_leaves_both_or_neither() {
    for_seeds(4 * TICKS, |case| {
        let (mut lab, repay) = lab();
        lab.world.command(ALICE, repay).unwrap();
        lab.world.run_for(10 * (case / 4));
        let restore = lab.world.back_up([ALICE, BOB][case as usize % 2]);
        if case % 4 >= 2 {
            both_or_neither(&mut lab);
        }
        restore(&mut lab.world);
        both_or_neither(&mut lab);
    });
}

#[test]
fn only_a_borrower_repays_in_tokens_and_only_what_it_owes_in_bal() {
    let (mut lab, _) = lab();
    let (link, _) = lab.link(ALICE, BOB).unwrap();
    let mut refusal = |who, amount| {
        lab.world.command(who, Command::RepayInTokens { link, amount: whole(amount) })
    };
    assert_eq!(refusal(BOB, 5), Err(Refusal::NotBorrower));
    assert_eq!(refusal(ALICE, 61), Err(Refusal::OverDebt));
    assert_eq!(refusal(ALICE, 0), Err(Refusal::NoChange));

    let mut lab = Lab::small();
    let (link, _) = lab.link(E, A).unwrap();
    let dollars = Command::RepayInTokens { link, amount: whole(5) };
    assert_eq!(lab.world.command(E, dollars), Err(Refusal::NotInTokens));
}
