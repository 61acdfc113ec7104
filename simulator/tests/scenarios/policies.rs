//! A policy that changes while its peer runs. From then on the old one leads to no signature.

use crate::{lab::*, market::*};
use ballast_protocol::{Policy, RelayPolicy};

impl Lab {
    fn change_policy(&mut self, account: Account, policy: Policy) {
        self.world.tell(account, Input::Policy(policy.into()));
    }
}

#[test]
fn a_relay_takes_no_lock_for_the_fee_that_it_quoted_before() {
    let mut lab = Lab::line();
    let bill = lab.bill(CHARLIE, 30);
    let quote = lab.pay(ALICE, &bill, Order::default()).quote.unwrap().token();
    let dearer = RelayPolicy { fee: whole(7), ..RelayPolicy::default() };
    lab.change_policy(BOB, Policy { relay: Some(dearer), ..Policy::default() });

    lab.world.command(ALICE, Command::ApprovePayment { payment: bill.id, quote }).unwrap();
    lab.world.run_for(50_000);
    assert_ne!(lab.status_of(ALICE, &bill), Some(PaymentStatus::Paid));
    assert_eq!(lab.gains(), [0; 4]);

    let bill = lab.bill(CHARLIE, 30);
    lab.pay(ALICE, &bill, AT_ONCE);
    assert_eq!(lab.gains(), [-37, 7, 30, 0]);
}

#[test]
fn a_borrower_does_not_move_on_the_response_of_a_policy_that_is_gone() {
    let mut lab = Lab::small();
    lab.chain.endow(lab.world.id(R), whole(10)).unwrap();
    let mut ask = lab.ask(R, 200);
    ask.borrow = None;
    let request = lab.world.start_request(R, ask).unwrap();
    assert!(lab.world.run_until(60_000, |world| world.peer(R).responses(request) == 2));
    lab.change_policy(E, Policy::default());

    assert_eq!(lab.negotiate(R, request), Some(Status::Ready));
    lab.world.command(R, Command::Approve { request, submit: true }).unwrap();
    lab.assert_positions_kept();
    assert!(lab.link(E, R).is_none() && lab.link(G, R).is_some());
}
