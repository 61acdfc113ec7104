//! Peers that die at the worst moment, and links that change during a transfer.

use crate::lab::*;

/// Plays a request as far as crashes let it. Returns whether it settled.
fn play(lab: &mut Lab, meanwhile: impl FnOnce(&mut Lab)) -> bool {
    lab.chain.endow(lab.world.id(R), whole(100)).unwrap();
    let id = lab.world.start_request(R, lab.ask(R, 190)).unwrap();
    meanwhile(lab);
    if lab.negotiate(R, id) == Some(Status::Ready) {
        lab.run(R, Command::Approve { request: id, submit: true }).unwrap();
    }
    lab.sync();
    lab.chain.observe(vec![id], Vec::new()).unwrap().requests[0].1.is_some()
}

#[test]
fn a_crash_of_any_role_at_any_step_ends_settled_or_released() {
    let outcomes = for_seeds(12, |case| {
        let (account, stored) = (case as Account / 2, case % 2 == 1);
        let crash_at = |after_steps| {
            let mut lab = Lab::small();
            lab.world.plan_crash(account, Some(Crash { after_steps, stored }));
            let settled = play(&mut lab, |_| {});
            lab.assert_positions_kept();
            lab.world.plan_crash(account, None).is_none().then_some(settled)
        };
        let outcomes: Vec<_> = (0..).map_while(crash_at).collect();
        assert!(outcomes.len() >= 2, "account {account} has steps to crash at");
        outcomes
    });
    assert!(outcomes.concat().contains(&true) && outcomes.concat().contains(&false));
}

#[test]
fn a_draw_or_repayment_during_a_transfer_is_refused_or_counted() {
    let counted = for_seeds(120, |seed| {
        let mut lab = Lab::small();
        let (link, amount) = (lab.link(E, A).unwrap().0, whole(7));
        let (who, command, after) = if seed % 2 == 0 {
            (E, Command::Draw { link, amount }, 67)
        } else {
            (A, Command::Repay { link, amount: Some(amount) }, 53)
        };
        let mut reply = Err(Refusal::NotReady);
        play(&mut lab, |lab| {
            // Before the response, and then at every tick of the negotiation.
            lab.world.run_for(if seed < 2 { 0 } else { 9900 + seed / 2 * 10 });
            reply = lab.world.command(who, command);
        });
        let debt = Sum::default() - lab.come_to_rest().positions(Currency::USD)[E as usize];
        let told = lab.world.events.iter().find_map(|(account, event)| match (event, &reply) {
            (Event::Link(entry), Ok(Reply::Proposed { sequence, .. }))
                if *account == who && (entry.link, entry.sequence) == (link, *sequence) =>
            {
                Some(entry.change)
            }
            _ => None,
        });
        assert_eq!(reply.is_ok(), told.is_some());
        let counted = told.is_some_and(|change| change != Change::Refused);
        assert_eq!(debt, whole(if counted { after } else { 60 }).into());
        counted
    });
    assert!(counted.contains(&true) && counted.contains(&false));
}

#[test]
fn a_thousand_honest_runs_with_crashes_loss_and_races_convict_nobody() {
    let settled = for_seeds(1000, |seed| {
        let rng = &mut seeded(seed, "chaos");
        let faults = Faults { delay_ms: 150, loss: 0.1, duplicates: 0.1, ..Faults::default() };
        let mut lab = Lab::new(
            parse(SMALL),
            Setup { seed, faults, routing: Routing::Prefix, ..Setup::default() },
        );
        let links = [E, G].map(|borrower| (borrower, lab.link(borrower, A).unwrap().0));
        let settled = play(&mut lab, |lab| {
            lab.world.start_request(B, lab.ask(B, 190)).unwrap();
            for _ in 0..12 {
                let (&(borrower, link), amount) =
                    (links.choose(rng).unwrap(), whole(rng.gen_range(1..5)));
                match rng.gen_range(0..7) {
                    0 | 1 => _ = lab.world.command(borrower, Command::Draw { link, amount }),
                    2 => _ = lab.world.command(A, Command::Repay { link, amount: Some(amount) }),
                    3 => {
                        _ = lab
                            .world
                            .command([A, borrower][rng.gen_range(0..2)], Command::Decline { link })
                    }
                    4 => {
                        _ = lab.world.plan_crash(
                            rng.gen_range(0..6),
                            Some(Crash { after_steps: rng.gen_range(0..4), stored: rng.r#gen() }),
                        )
                    }
                    _ => {
                        lab.chain.advance(1);
                        lab.world
                            .show_chain(&mut lab.chain, [[A, borrower][rng.gen_range(0..2)]])
                            .unwrap();
                    }
                }
                lab.world.run_for([10, 100, 2500][rng.gen_range(0..3)]);
            }
        });
        lab.network.accounts().for_each(|account| _ = lab.world.plan_crash(account, None));
        lab.come_to_rest();
        settled
    });
    assert!(settled.iter().filter(|settled| **settled).count() > 500);
}
