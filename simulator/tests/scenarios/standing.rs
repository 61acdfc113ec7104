//! Offers that stand, and offers that compete.

use crate::{lab::*, unattended::CHAIN_FEE};
use ballast_protocol::{Price, StandingOffer, StandingStatus, wire::Message};

const HOUR_MS: u64 = 3_600_000;

fn lab() -> Lab {
    Lab::with_files(SMALL, 0, &[])
}

impl Lab {
    fn bid(&self, amount: u32, percent: u16) -> Ask {
        let mut ask = Ask::default();
        ask.currency = self.currency;
        ask.transfer = Some(Bid { amount: whole(amount), rate: Rate::capped(percent * 100) });
        // Its own link to B is dear too.
        ask.max_link = Some(whole(100));
        ask
    }

    fn stand(&mut self, requestor: Account, ask: Ask, for_ms: u64) -> RequestId {
        match self.run(requestor, Command::Stand { ask: Box::new(ask), for_ms }) {
            Ok(Reply::Standing { offer }) => offer,
            other => panic!("{other:?}"),
        }
    }

    fn standing(&self, requestor: Account) -> &StandingOffer {
        self.world.peer(requestor).standing_offers().next().unwrap()
    }

    /// From now on the responses that `account` sends are lost, and so are its acknowledgements.
    fn lose_responses_of(&mut self, account: Account) {
        let is_kept = |(_, message): &(_, Message)| !matches!(message, Message::Hop(_));
        self.world.set_tamper(account, Some(Box::new(move |_, sent| sent.retain(is_kept))));
    }

    fn adverts(&self, account: Account) -> usize {
        self.world.peer(account).adverts(self.world.now_ms() + self.ahead_ms).count()
    }
}

#[test]
fn an_offer_outlives_a_restart_and_wins_a_borrower_that_was_offline() {
    let mut lab = lab();
    lab.cut_off(&[G]);
    lab.stand(R, lab.bid(180, 5), 48 * HOUR_MS);
    lab.serve(60);
    assert_eq!((lab.standing(R).filled, lab.standing(R).rounds), (whole(100), 1));
    assert!(lab.network.accounts().all(|account| lab.world.peer(account).holds() == 0));

    lab.restart(R);
    lab.serve(600);
    lab.cut_off(&[]);
    lab.serve(40);
    let offer = lab.standing(R);
    assert_eq!((&offer.status, offer.rounds, offer.fees), (&StandingStatus::Filled, 2, whole(2)));
    assert!(lab.link(E, R).is_some() && lab.link(G, R).is_some());
    assert_eq!(lab.adverts(A), 0);
    lab.assert_positions_kept();
}

#[test]
fn a_link_stays_free_while_an_offer_merely_stands() {
    let mut lab = Lab::with_files(SMALL, 0, &[("E", "[borrower]\nmin_saving = \"9\"")]);
    lab.stand(R, lab.bid(180, 5), HOUR_MS);
    lab.serve(60);
    assert_eq!(lab.adverts(E), 1);
    let (link, _) = lab.link(E, A).unwrap();
    lab.run(E, Command::Draw { link, amount: whole(5) }).unwrap();
    assert_eq!(lab.link(E, A).unwrap().1.terms().owed, whole(65));
}

#[test]
fn an_owners_word_on_a_standing_offer_outlives_a_restart() {
    for take in [true, false] {
        // Its policy would do the opposite.
        let saving = if take { 9 } else { 0 };
        let file = format!("[borrower]\nmin_saving = \"{saving}\"");
        let mut lab = Lab::with_files(SMALL, 0, &[("E", &file)]);
        let request = lab.stand(R, lab.bid(180, 5), HOUR_MS);
        lab.run(E, Command::AnswerOffer { request, take }).unwrap();
        lab.restart(E);
        lab.serve(90);
        assert_eq!(lab.link(E, R).is_some(), take);
    }
}

#[test]
fn an_offer_that_is_withdrawn_or_over_wins_nobody() {
    for status in [StandingStatus::Withdrawn, StandingStatus::Over] {
        let mut lab = lab();
        lab.cut_off(&[E, G]);
        let offer = lab.stand(R, lab.bid(180, 5), 100_000);
        lab.serve(20);
        assert_eq!(lab.adverts(A), 1);
        if status == StandingStatus::Withdrawn {
            lab.run(R, Command::Withdraw { offer }).unwrap();
        } else {
            lab.serve(85);
        }
        lab.cut_off(&[]);
        lab.serve(40);
        assert_eq!((lab.standing(R).status.clone(), lab.adverts(A)), (status, 0));
        assert_eq!(lab.settled(R), 0);
    }
}

#[test]
fn an_offer_stops_before_a_round_would_pass_its_fees() {
    let mut lab = lab();
    lab.cut_off(&[G]);
    let mut ask = lab.bid(180, 5);
    ask.max_fee = Some(CHAIN_FEE);
    lab.stand(R, ask, HOUR_MS);
    lab.serve(60);
    lab.cut_off(&[]);
    lab.serve(60);
    assert!(matches!(lab.standing(R).status, StandingStatus::Stopped { .. }));
    assert_eq!((lab.settled(R), lab.link(G, R).is_some()), (1, false));
    lab.assert_positions_kept();
}

#[test]
fn a_round_that_the_chain_would_not_take_ends_and_the_offer_goes_on() {
    let mut lab = lab();
    lab.cut_off(&[G]);
    lab.stand(R, lab.bid(180, 5), HOUR_MS);
    let request = lab.standing(R).round.unwrap();
    assert_eq!(lab.negotiate(R, request), Some(Status::Ready));
    lab.world.tell(R, Input::Priced { request, price: Price::Pointless });
    assert_eq!(lab.status(R, request), Some(Status::Cancelled));

    lab.cut_off(&[]);
    lab.serve(60);
    assert!(lab.standing(R).stands() && lab.link(G, R).is_some());
}

#[test]
fn an_offer_whose_requestor_is_gone_keeps_a_link_from_others_for_eleven_minutes_once() {
    let mut lab = lab();
    lab.cut_off(&[E, G]);
    lab.stand(L, lab.bid(180, 1), 48 * HOUR_MS);
    lab.serve(20);
    lab.cut_off(&[L]);
    lab.serve(700);
    assert_eq!(lab.adverts(E), 1);
    assert_eq!(lab.rebalance(B, lab.bid(180, 5)).request.totals().transfers, 2);
}

#[test]
fn the_same_offer_stands_once_and_another_at_its_rate_is_refused() {
    let mut lab = lab();
    let first = lab.stand(R, lab.bid(180, 5), HOUR_MS);
    assert_eq!(lab.stand(R, lab.bid(180, 5), HOUR_MS), first);
    let longer = Command::Stand { ask: Box::new(lab.bid(180, 5)), for_ms: 2 * HOUR_MS };
    assert_eq!(lab.world.command(R, longer), Err(Refusal::StandsAlready));
    let mut refusal =
        |ask, for_ms| lab.world.command(R, Command::Stand { ask: Box::new(ask), for_ms }).err();
    let [other, endless] = [(190, 5), (180, 4)].map(|(amount, rate)| self::lab().bid(amount, rate));
    assert_eq!(refusal(other, HOUR_MS), Some(Refusal::StandsAlready));
    assert_eq!(refusal(endless, u64::MAX), Some(Refusal::CannotStand));
}

#[test]
fn an_offer_that_is_filled_before_its_owner_is_told_is_not_made_again() {
    let mut lab = lab();
    let command = Command::Stand { ask: Box::new(lab.bid(180, 5)), for_ms: HOUR_MS };
    let first = lab.world.try_command(R, command.clone()).unwrap();
    lab.serve(60);
    assert_eq!(lab.standing(R).status, StandingStatus::Filled);
    assert_eq!(lab.world.try_command(R, command).unwrap().reply, first.reply);
}

/// Either link fits, and both would be too much.
#[test]
fn no_crash_of_the_requestor_takes_an_offer_past_its_amount() {
    let crashes = for_seeds(2, |stored| {
        let crash_at = |after_steps| {
            let mut lab = lab();
            lab.cut_off(&[E]);
            lab.stand(R, lab.bid(150, 5), HOUR_MS);
            lab.world.plan_crash(R, Some(Crash { after_steps, stored: stored == 1 }));
            lab.serve(15);
            lab.cut_off(&[]);
            lab.serve(700);
            let rows = lab.world.rows(Side::Borrower);
            let moved: Sum = rows.iter().filter(|row| row.lender == R).map(Row::size).sum();
            assert_eq!(moved, lab.standing(R).filled.into(), "after {after_steps} steps");
            assert!([80, 100].map(|size| whole(size).into()).contains(&moved), "{moved}");
            lab.world.plan_crash(R, None).is_none()
        };
        (0..30).take_while(|after_steps| crash_at(*after_steps)).count()
    });
    assert!(crashes.iter().all(|count| *count >= 5), "{crashes:?}");
}

#[test]
fn of_two_offers_a_borrower_takes_the_lower_whichever_comes_first() {
    for_seeds(16, |seed| {
        let mut lab = Lab::with_files(SMALL, seed, &[]);
        let mut offers = [(R, 5), (L, 4)];
        offers.rotate_left(seed as usize % 2);
        for (requestor, percent) in offers {
            lab.stand(requestor, lab.bid(180, percent), HOUR_MS);
            lab.serve(seed as u32 / 2);
        }
        lab.serve(60);
        assert!(lab.link(E, L).is_some() && lab.link(G, L).is_some());
        assert_eq!(lab.settled(R), 0, "no link moves twice");
    });
}

#[test]
fn a_borrower_that_comes_online_late_takes_the_lower_of_two_that_stand() {
    for_seeds(8, |seed| {
        let mut lab = Lab::with_files(SMALL, seed, &[]);
        lab.cut_off(&[E, G]);
        lab.stand(R, lab.bid(180, 5), HOUR_MS);
        lab.stand(L, lab.bid(180, 4), HOUR_MS);
        lab.serve(100);
        lab.cut_off(&[]);
        lab.serve(60);
        assert_eq!((lab.standing(L).filled, lab.settled(R)), (whole(180), 0));
    });
}

#[test]
fn a_borrower_whose_response_was_lost_asks_for_another_round_and_waits_for_it() {
    for_seeds(8, |seed| {
        let mut lab = Lab::with_files(SMALL, seed, &[]);
        lab.cut_off(&[G]);
        lab.lose_responses_of(E);
        lab.stand(L, lab.bid(180, 4), HOUR_MS);
        lab.serve(60);
        assert_eq!(lab.settled(L), 0);

        lab.world.set_tamper(E, None);
        lab.stand(R, lab.bid(180, 5), HOUR_MS);
        lab.serve(120);
        assert_eq!((lab.standing(L).filled, lab.settled(R)), (whole(100), 0));
    });
}

#[test]
fn a_requestor_that_acknowledges_no_response_keeps_a_link_for_eleven_minutes_at_most() {
    let mut lab = lab();
    let mut ask = lab.bid(180, 1);
    ask.exclude = vec![lab.world.id(E).clone(), lab.world.id(G).clone()];
    lab.lose_responses_of(L);
    lab.stand(L, ask, 48 * HOUR_MS);
    lab.serve(20);
    lab.stand(R, lab.bid(180, 5), HOUR_MS);
    lab.serve(720);
    assert_eq!(lab.standing(R).filled, whole(180));
}

#[test]
fn a_borrower_whose_responses_never_arrive_stops_asking_for_rounds() {
    let mut lab = lab();
    lab.cut_off(&[G]);
    lab.lose_responses_of(E);
    lab.stand(L, lab.bid(180, 4), 48 * HOUR_MS);
    let rounds = |lab: &Lab| lab.world.peer(L).requests().count();
    lab.serve(1300);
    let asked_for = rounds(&lab);
    assert!(asked_for > 1);
    lab.serve(1300);
    assert_eq!(rounds(&lab), asked_for);
}

#[test]
fn a_link_that_is_busy_for_a_time_while_it_waits_still_goes_to_the_higher_offer() {
    let mut lab = lab();
    lab.cut_off(&[E, G]);
    lab.stand(L, lab.bid(180, 1), 48 * HOUR_MS);
    lab.stand(R, lab.bid(180, 5), 48 * HOUR_MS);
    lab.serve(20);
    lab.cut_off(&[G, L]);
    lab.serve(100);

    let (link, _) = lab.link(E, A).unwrap();
    lab.cut_off(&[A, G, L]);
    lab.run(E, Command::Draw { link, amount: whole(5) }).unwrap();
    lab.serve(30);
    lab.cut_off(&[G, L]);
    lab.serve(600);
    assert_eq!(lab.standing(R).filled, whole(100));
}

#[test]
fn a_link_that_the_lower_offer_has_no_use_for_goes_to_the_higher() {
    let mut lab = lab();
    lab.stand(L, lab.bid(100, 4), HOUR_MS);
    lab.stand(R, lab.bid(180, 5), HOUR_MS);
    lab.serve(120);
    assert!(lab.link(E, L).is_some() && lab.link(G, R).is_some());
}

#[test]
fn a_link_that_a_standing_offer_has_passed_over_goes_to_a_higher_one_much_later() {
    let mut lab = lab();
    let mut ask = lab.bid(180, 4);
    ask.exclude = vec![lab.world.id(E).clone(), lab.world.id(G).clone()];
    lab.stand(L, ask, HOUR_MS);
    lab.serve(600);
    let outcome = lab.rebalance(R, lab.bid(180, 5));
    assert_eq!(outcome.request.totals().transfers, 2);
}

#[test]
fn rounds_do_not_push_out_the_owners_own_requests() {
    let mut lab = lab();
    let own = lab.rebalance(R, lab.bid(180, 5)).request.id;
    lab.stand(R, lab.bid(180, 5), 500 * HOUR_MS);
    for _ in 0..300 {
        lab.pass(1800);
        lab.world.run_for(HOUR_MS / 2);
    }
    assert_eq!(lab.world.peer(R).requests().count(), 256);
    assert!(matches!(lab.status(R, own), Some(Status::Finalized { .. })));
}
