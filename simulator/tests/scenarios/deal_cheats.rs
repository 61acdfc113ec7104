//! A party to a transfer or a bailout wants to gain at the others' cost.

use crate::cheat::*;

#[test]
fn a_requestor_takes_no_response_of_another_day() {
    for days_back in [0, 1, 20_000] {
        let mut lab = Lab::small();
        let (borrower, old_lender) = (lab.take_over(L), lab.take_over(B));
        let mut ask = lab.ask(R, 100);
        (ask.borrow, ask.dry_run) = (None, true);
        let request = lab.world.start_request(R, ask).unwrap();
        lab.world.run_for(100);
        let offer = lab.world.peer(B).offers(lab.world.now_ms()).next().unwrap().body.clone();

        let link =
            LinkKey { borrower: borrower.account(), lender: old_lender.account(), nonce: nonce(1) };
        let response = Response {
            request,
            link: link.clone(),
            sequence: 1,
            commitment: Commitment([1; 32]),
            currency: lab.currency,
            limit: whole(100),
            owed: whole(100),
            day: Day(lab.today().0 - days_back),
            block: 0,
        };
        let signed = lab.sign(&borrower, response);
        let packet = Arc::new(Packet {
            request,
            requestor: offer.requestor,
            address: Address::Chord(0),
            attempt: nonce(1),
            lock: None,
            sealed: seal(&offer.key, request, &signed, &mut seeded(0, "seal")).unwrap(),
        });
        let allowance = Allowance { hops: 9, detours: 0 };
        lab.say(&borrower, R, HopMessage::Forward { packet, allowance });
        lab.world.run_for(10_000);
        let payoff = Step::Payoff { link: link.id(), kind: PayoffKind::Credit, rate: offer.rate };
        lab.say(&old_lender, R, payoff.of(request));
        lab.negotiate(R, request);

        let lines = &lab.world.peer(R).request(request).unwrap().lines;
        let is_quoted = lines.iter().any(|line| line.borrower == link.borrower);
        assert_eq!(is_quoted, days_back == 0, "{days_back} days back");
    }
}

/// Makes the offer to show the old lender from the one that was broadcast.
type Forge = fn(&Lab, &Key, &Arc<Signed<Offer>>) -> Arc<Signed<Offer>>;

#[test]
fn an_old_lender_quotes_only_the_rate_that_its_borrower_was_offered() {
    let quoted = |show: Forge, is_pushed| {
        let mut lab = Lab::small();
        let requestor = lab.take_over(R);
        let broadcast = lab.offer(&requestor, 1, 500);
        let shown = show(&lab, &requestor, &broadcast);
        lab.push(&requestor, E, &broadcast);
        if is_pushed {
            lab.push(&requestor, A, &shown);
        }
        lab.world.run_for(2000);
        lab.ask_payoff(&requestor, &shown);
        match lab.steps(R, broadcast.body.request()).pop() {
            Some(Step::Payoff { rate, .. }) => Some(rate.bps()),
            _ => None,
        }
    };
    assert_eq!(quoted(|_, _, broadcast| broadcast.clone(), false), Some(500));
    let unsigned = |_: &Lab, _: &Key, broadcast: &Arc<Signed<Offer>>| {
        let body = Offer { rate: Rate::ZERO, ..broadcast.body.clone() };
        Arc::new(Signed { body, signature: broadcast.signature.clone() })
    };
    assert_eq!(quoted(unsigned, false), None);
    for is_pushed in [false, true] {
        assert_eq!(quoted(|lab, requestor, _| lab.offer(requestor, 1, 0), is_pushed), None);
    }
}

#[test]
fn a_lender_takes_an_introduction_only_from_a_neighbour_that_its_owner_picked() {
    let mut network = parse(SMALL);
    let loner = network.add_account("loner");
    let mut lab = Lab::new(network, Setup::default());
    let (guest, shell) = (lab.take_over(loner), stranger(1));
    let scope = lab.scope(&guest, 1);
    lab.say(&guest, A, Step::AskFee { nonce: nonce(1) }.of(scope.request));
    assert!(matches!(lab.steps(loner, scope.request)[..], [Step::Fee(Ok(_))]));

    assert!(lab.introduce(loner, &guest, &scope).is_err());
    assert!(lab.introduce(loner, &shell, &lab.scope(&shell, 2)).is_err());
    let neighbour = lab.take_over(E);
    assert!(lab.introduce(E, &neighbour, &lab.scope(&neighbour, 3)).is_err());
    assert!(lab.introduce(E, &shell, &lab.scope(&shell, 4)).is_ok());
}

#[test]
fn a_loan_does_not_make_its_borrower_a_landmark() {
    let mut lab = Lab::small();
    let mut ask = lab.ask(R, 0);
    (ask.transfer, ask.exclude) = (None, vec![lab.world.id(B).clone()]);
    lab.rebalance(R, ask);
    assert!(lab.link(R, A).is_some());
    let shell = stranger(1);
    lab.take_over(R);
    assert!(lab.introduce(R, &shell, &lab.scope(&shell, 1)).is_err());
}

#[test]
fn the_id_of_a_drafted_link_cannot_be_taken() {
    let mut lab = Lab::small();
    let mut ask = lab.ask(R, 100);
    ask.borrow = None;
    let request = lab.world.start_request(R, ask).unwrap();
    assert_eq!(lab.negotiate(R, request), Some(Status::Ready));
    let settlement = lab.world.peer(R).request(request).unwrap().settlement.clone().unwrap();
    let (key, _) = settlement.parts[0].deal.opens(lab.world.id(R)).remove(0);

    let borrower = lab.world.key(E);
    lab.say(&borrower, R, lab.new_link(&borrower, &key));
    if lab.world.peer(R).proposals().next().is_some() {
        lab.accept(R);
    }
    lab.world.settle(&mut lab.chain, R, request).unwrap();
    lab.sync();
    assert_eq!(lab.link_of(R, key.id()).opening.terms.owed, whole(60));
}

#[test]
fn one_introduction_gets_one_loan_signed_and_no_empty_one() {
    let mut lab = Lab::small();
    let requestor = stranger(1);
    lab.take_over(L);
    let scope = lab.scope(&requestor, 1);
    lab.introduce(L, &requestor, &scope).unwrap();
    let signed = [0, 1, 1].into_iter().zip(0..);
    let signed =
        signed.map(|(limit, number)| lab.ask_loan(&requestor, &scope, number, whole(limit)));
    assert_eq!(signed.collect::<Vec<_>>(), [false, true, false]);

    for number in 2..50 {
        let scope = lab.scope(&requestor, number);
        _ = lab.introduce(L, &requestor, &scope);
        lab.ask_loan(&requestor, &scope, number + 100, whole(1));
    }
    assert_eq!(lab.world.peer(A).holds(), 8);
}

#[test]
fn a_requestor_that_lets_its_loans_expire_leaves_ever_more_to_others() {
    let mut lab = Lab::small();
    let (blocker, other) = (stranger(1), stranger(2));
    lab.take_over(L);
    let (budget, _) = lab.introduce(L, &other, &lab.scope(&other, 0)).unwrap();
    let mut left = Vec::new();
    for round in 1..=4 {
        for number in 10 * round..10 * round + 8 {
            let scope = lab.scope(&blocker, number);
            if let Ok((limit, _)) = lab.introduce(L, &blocker, &scope) {
                lab.ask_loan(&blocker, &scope, number, limit);
            }
        }
        let quote = lab.introduce(L, &other, &lab.scope(&other, round));
        left.push(quote.map_or(0, |(limit, _)| limit.units() * 100 / budget.units()));
        lab.pass(100);
    }
    assert_eq!(left, [0, 50, 50, 100]);
}

#[test]
fn nobody_ties_anything_up_for_an_account_that_is_barred() {
    let totals = |barred: Account| {
        let mut lab = Lab::small();
        let accounts = std::collections::BTreeSet::from([lab.world.id(barred).clone()]);
        for account in lab.network.accounts().filter(|account| *account != barred) {
            lab.world.tell(account, Input::Barred(accounts.clone()));
        }
        let totals = lab.rebalance(R, lab.ask(R, 190)).request.totals();
        (totals.transfers, totals.loans)
    };
    assert_eq!([R, E, A, L].map(totals), [(0, 0), (1, 1), (0, 1), (2, 0)]);
}
