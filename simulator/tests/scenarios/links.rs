//! A link's life.

use crate::lab::*;
use ballast_protocol::Stage;

impl Lab {
    fn accept(&mut self, who: Account) {
        let state = self.world.peer(who).proposals().next().unwrap().state();
        self.run(who, Command::Accept { link: state.link, commitment: state.commitment }).unwrap();
    }

    /// G borrows 100 of 365 BAL from B, at 36.5%.
    fn borrowed() -> (Self, LinkId) {
        let mut lab = Lab::small();
        let with = lab.world.id(G).clone();
        lab.run(
            B,
            Command::Open {
                with,
                side: Side::Lender,
                currency: Currency::BAL,
                limit: whole(365),
                rate: Rate::capped(3650),
            },
        )
        .unwrap();
        lab.accept(G);
        let (link, _) = lab.link(G, B).unwrap();
        lab.run(G, Command::Draw { link, amount: whole(100) }).unwrap();
        lab.chain.endow(lab.world.id(G), whole(1000)).unwrap();
        (lab, link)
    }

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
fn a_stale_forced_close_loses_and_a_true_one_pays_the_lender() {
    let (mut lab, link) = Lab::borrowed();
    let stale = lab.world.peer(G).force_close(link).unwrap();
    lab.run(G, Command::Draw { link, amount: whole(20) }).unwrap();
    lab.chain.submit(&lab.world.key(G), stale).unwrap();
    assert_eq!(lab.owed().unwrap(), "120");

    lab.chain.submit(&lab.world.key(G), lab.world.peer(G).force_close(link).unwrap()).unwrap();
    lab.sync();
    assert_eq!(lab.run(G, Command::Draw { link, amount: whole(1) }), Err(Refusal::Closing));
    assert_eq!((lab.owed(), lab.chain.tokens(lab.world.id(B))), (None, whole(120)));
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
