//! A link's life.

use crate::lab::*;
use ballast_protocol::Stage;

impl Lab {
    fn owed(&mut self) -> Option<String> {
        self.come_to_rest();
        self.link(G, B).map(|(_, link)| link.opening.terms.owed.to_string())
    }
}

#[test]
fn a_link_is_opened_used_changed_and_closed() {
    let (mut lab, link) = Lab::borrowed();
    assert_eq!(lab.run(G, Command::Draw { link, amount: whole(266) }), Err(Refusal::OverLimit));
    assert_eq!(lab.run(B, Command::Draw { link, amount: whole(1) }), Err(Refusal::NotBorrower));
    assert_eq!(
        lab.run(G, Command::Repay { link, amount: Some(whole(101)) }),
        Err(Refusal::OverDebt)
    );
    assert_eq!(lab.run(G, Command::Close { link }), Err(Refusal::HasDebt));

    lab.world.run_for(2 * 86_400_000);
    lab.run(G, Command::Repay { link, amount: Some(whole(50)) }).unwrap();
    assert_eq!(lab.run(G, Command::Draw { link, amount: whole(1) }), Err(Refusal::Unanswered));
    assert_eq!(
        lab.run(B, Command::Accept { link, commitment: Commitment([1; 32]) }),
        Err(Refusal::StateDiffers)
    );
    lab.accept(B);
    assert_eq!(lab.owed().unwrap(), "50.2001");

    for decliner in [G, B] {
        lab.run(B, Command::Change { link, limit: None, rate: Some(Rate::MAX) }).unwrap();
        lab.run(decliner, Command::Decline { link }).unwrap();
        lab.come_to_rest();
        assert_eq!(lab.link(G, B).unwrap().1.opening.terms.rate, Rate::capped(3650));
    }
    lab.run(B, Command::Repay { link, amount: None }).unwrap();
    lab.run(G, Command::Close { link }).unwrap();
    assert_eq!(lab.owed(), None);
}

#[test]
fn a_declined_link_never_opens() {
    let mut lab = Lab::small();
    let open = Command::Open {
        with: lab.world.id(B).clone(),
        side: Side::Borrower,
        currency: Currency::BAL,
        limit: whole(1),
        rate: Rate::ZERO,
    };
    let Ok(Reply::Proposed { link, .. }) = lab.run(G, open) else { panic!() };
    lab.run(B, Command::Decline { link }).unwrap();
    assert_eq!(lab.owed(), None);
    assert!(
        lab.world
            .peer(G)
            .links()
            .any(|(id, dropped)| id == link && dropped.stage == Stage::Dropped)
    );
}

#[test]
fn closing_a_contract_returns_its_deposit() {
    let mut lab = Lab::small();
    let mut ask = lab.ask(R, 0);
    ask.transfer = None;
    let line = lab.rebalance(R, ask).request.lines.remove(0);
    lab.run(lab.world.account(&line.lender).unwrap(), Command::Close { link: line.link }).unwrap();
    assert_eq!(lab.world.peer(R).calls().len(), 1);
    lab.come_to_rest();
    assert_eq!(
        lab.chain.observe(Vec::new(), vec![line.link]).unwrap().links[0].1.closed,
        Some(Closure::Agreed)
    );
}

#[test]
fn a_stale_forced_close_loses_and_the_true_one_follows() {
    let (mut lab, link) = Lab::borrowed();
    let stale = lab.world.peer(G).force_close(link).unwrap();
    lab.run(G, Command::Draw { link, amount: whole(20) }).unwrap();
    lab.chain.submit(&lab.world.key(G), stale).unwrap();
    lab.sync();
    assert_eq!(lab.run(G, Command::Draw { link, amount: whole(1) }), Err(Refusal::Closing));
    assert_eq!((lab.owed(), lab.chain.tokens(lab.world.id(B))), (None, whole(120)));
}

#[test]
fn a_borrower_that_is_leaving_signs_nothing_until_it_says_that_it_stays() {
    let (mut lab, link) = Lab::borrowed();
    lab.run(G, Command::Leave { link }).unwrap();
    lab.world.back_up(G)(&mut lab.world);
    lab.world.run_for(1000);
    lab.pass(3);
    lab.run(B, Command::Repay { link, amount: Some(whole(1)) }).unwrap();
    assert_eq!(lab.link(G, B).unwrap().1.opening.terms.owed, whole(100));
    assert_eq!(lab.world.peer(G).calls(), [lab.world.peer(G).force_close(link).unwrap()]);

    lab.run(G, Command::Decline { link }).unwrap();
    assert_eq!(lab.owed().unwrap(), "99");
}

#[test]
fn a_peer_without_news_of_the_chain_signs_nothing() {
    let (mut lab, link) = Lab::borrowed();
    lab.pass(1);
    lab.world.tell(B, Input::ChainLost);
    assert_eq!(lab.world.command(B, Command::Repay { link, amount: None }), Err(Refusal::Unsure));
    lab.world.command(G, Command::Draw { link, amount: whole(20) }).unwrap();
    lab.world.run_for(1000);
    assert_eq!(lab.link(G, B).unwrap().1.opening.terms.owed, whole(100));
    assert_eq!(lab.owed().unwrap(), "120");
}

#[test]
fn a_restored_peer_signs_nothing_until_it_has_learnt_what_it_missed() {
    let (mut lab, link) = Lab::borrowed();
    let restore = lab.world.back_up(G);
    lab.run(G, Command::Draw { link, amount: whole(20) }).unwrap();
    assert_eq!(lab.rebalance(R, lab.ask(R, 190)).request.totals().transfers, 2);
    let before = lab.come_to_rest();

    restore(&mut lab.world);
    assert_eq!(
        lab.world.command(G, Command::Draw { link, amount: whole(1) }),
        Err(Refusal::NotSynced)
    );
    lab.world.tell(G, Input::Up(lab.world.id(R).clone()));
    lab.world.run_for(1000);
    assert_eq!(lab.come_to_rest(), before);
    lab.run(G, Command::Draw { link, amount: whole(1) }).unwrap();
    assert_eq!(lab.owed().unwrap(), "121");
}
