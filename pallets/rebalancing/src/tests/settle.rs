use super::*;
use sp_core::{Pair, ecdsa, ed25519, sr25519};
use sp_runtime::{MultiSigner, traits::IdentifyAccount};

fn fee(amount: Amount) -> Option<Fee> {
    Some(Fee { landmark: account(9), amount })
}

/// A transfer with each payoff, and a loan.
fn mixed() -> Settlement {
    let deals = vec![
        transfer(key(2, 3, 1), 11, Payoff::Nothing),
        transfer(key(2, 3, 2), 12, Payoff::Credit(new_link(13))),
        transfer(key(2, 3, 3), 14, Payoff::Tokens(Amount::whole(100))),
        loan(4, 15, fee(Amount::whole(3))),
    ];
    settlement(1, 0, deals, &GENESIS)
}

fn skipped(requestor: u32, number: u32) -> Vec<(u16, SkipReason)> {
    let record = Requests::<Test>::get(RequestId::new(&account(requestor), nonce(number))).unwrap();
    record.skipped.iter().map(|skip| (skip.index, skip.reason)).collect()
}

#[test]
fn stores_contracts_and_moves_tokens() {
    run(|| {
        assert_ok!(submit(mixed()));
        assert_eq!([free(1), held(1), free(3), free(9)], ["887", "10", "1100", "3"]);
        for link in [key(2, 1, 11), key(2, 1, 12), key(1, 3, 13), key(2, 1, 14), key(1, 4, 15)] {
            let contract = Rebalancing::contract(link.id()).unwrap();
            assert!(contract.is_valid(&GENESIS) && !contract.is_valid(&BlockHash::zero()));
            emitted(Event::Opened { request: mixed().request(), link: link.id() });
        }
        emitted(Event::Closed { link: key(2, 3, 1).id(), how: Closure::Transferred });
        let (request, requestor) = (mixed().request(), account(1));
        emitted(Event::Settled { request, requestor, transfers: 3, loans: 1 });
    });
}

#[test]
fn carries_the_most_parts_and_pages_through_them() {
    run(|| {
        assert_ok!(settle(0, (0..MAX_PARTS).map(|number| loan(2, number, None)).collect()));
        let mut links: Vec<LinkId> = Vec::new();
        for _ in 0..4 {
            let page = Rebalancing::contracts_of(account(2), links.last().copied(), 100);
            links.extend(page.iter().map(|contract| contract.key.id()));
        }
        assert_eq!(links.len(), MAX_PARTS as usize);
        assert!(links.is_sorted_by(|a, b| a < b));
    });
}

#[test]
fn each_signature_wrong_in_turn_rejects_all() {
    run(|| {
        let good = mixed();
        for (index, part) in good.parts.iter().enumerate() {
            let by_stranger = sign(&account(8), part.deal.digest(&GENESIS, &good.scope()));
            for place in 0..part.signatures.len() {
                let mut bad = good.clone();
                bad.parts[index].signatures[place] = by_stranger.clone();
                assert_noop!(submit(bad.clone()), Error::BadSignature);
                bad.parts[index].signatures.remove(place);
                assert_noop!(submit(bad), Error::BadSignature);
            }
        }
        let signature = sign(&account(5), good.digest(&GENESIS));
        assert_noop!(
            Rebalancing::settle(origin(5), good, signature),
            Error::BadSettlementSignature
        );
    });
}

#[test]
fn takes_every_signature_scheme() {
    fn lends<P: Pair>(number: u32) -> DispatchResult
    where
        MultiSigner: From<P::Public>,
        Signature: From<P::Signature>,
    {
        let pair = P::from_seed_slice(&[7; 32]).unwrap();
        let lender = MultiSigner::from(pair.public()).into_account();
        let mut settlement = settlement(1, number, vec![], &GENESIS);
        let deal = Deal::Loan(Loan { lender, link: new_link(number), fee: None });
        let digest = deal.digest(&GENESIS, &settlement.scope());
        let signatures = vec![sign(&account(1), digest), pair.sign(&digest.0).into()];
        settlement
            .parts
            .force_push(Part { deal, signatures: BoundedVec::truncate_from(signatures) });
        submit(settlement)
    }
    run(|| {
        assert_ok!(lends::<sr25519::Pair>(0));
        assert_ok!(lends::<ed25519::Pair>(1));
        assert_ok!(lends::<ecdsa::Pair>(2));
    });
}

#[test]
fn nobody_adds_drops_or_moves_a_part() {
    run(|| {
        let Signed { body: whole, signature } = signed(mixed(), &GENESIS);
        let mut short = whole.clone();
        let last = short.parts.pop().unwrap();
        let short_signature = signed(short.clone(), &GENESIS).signature;
        assert_noop!(
            Rebalancing::settle(origin(5), short, signature),
            Error::BadSettlementSignature
        );
        assert_noop!(
            Rebalancing::settle(origin(5), whole.clone(), short_signature),
            Error::BadSettlementSignature
        );

        let mut other = settlement(1, 1, vec![], &GENESIS);
        other.parts.force_push(last);
        assert_noop!(submit(other), Error::BadSignature);
        assert_noop!(submit(Settlement { expiry: 200, ..whole }), Error::BadSignature);
    });
}

#[test]
fn the_requestor_cannot_drop_the_landmarks_fee() {
    run(|| {
        let mut settlement = mixed();
        let deal = loan(4, 15, None);
        settlement.parts[3].signatures[0] =
            sign(&account(1), deal.digest(&GENESIS, &settlement.scope()));
        settlement.parts[3].deal = deal;
        assert_noop!(submit(settlement), Error::BadSignature);
    });
}

#[test]
fn replays_fail_on_this_chain_and_on_another() {
    run(|| {
        assert_ok!(submit(mixed()));
        assert_noop!(submit(mixed()), Error::RequestUsed);
    });
    run(|| {
        frame_system::BlockHash::<Test>::insert(0, BlockHash::repeat_byte(2));
        assert_noop!(submit(mixed()), Error::BadSettlementSignature);
    });
}

#[test]
fn the_expiry_block_is_the_last() {
    run(|| {
        System::set_block_number(101);
        assert_noop!(submit(mixed()), Error::Expired);
        System::set_block_number(100);
        assert_ok!(submit(mixed()));
    });
}

#[test]
fn malformed_settlements_are_rejected() {
    run(|| {
        let Signed { body, signature } = signed(mixed(), &GENESIS);
        assert_noop!(
            Rebalancing::settle(RuntimeOrigin::none(), body, signature),
            DispatchError::BadOrigin
        );
        assert_noop!(submit(Settlement { version: 2, ..mixed() }), Error::UnknownVersion);
        assert_noop!(settle(0, vec![]), Error::Empty);
        let no_terms = NewLink { commitment: Commitment::CLOSED, ..new_link(1) };
        for deal in [
            loan(1, 0, None),
            loan(2, 0, fee(Amount::ZERO)),
            loan(2, 0, Some(Fee { landmark: account(1), amount: Amount::whole(1) })),
            transfer(key(2, 1, 0), 1, Payoff::Nothing),
            transfer(key(2, 2, 0), 1, Payoff::Nothing),
            transfer(key(2, 3, 0), 1, Payoff::Credit(no_terms)),
        ] {
            assert_noop!(settle(0, vec![deal]), Error::MalformedPart);
        }
        let twice = [1, 2].map(|number| transfer(key(2, 3, 0), number, Payoff::Nothing));
        assert_noop!(settle(0, twice.into()), Error::DuplicateLink);
        assert_noop!(settle(0, vec![loan(2, 0, None); 2]), Error::DuplicateLink);
    });
}

#[test]
fn of_two_requestors_racing_for_a_link_the_second_skips_it() {
    run(|| {
        let contested = || transfer(key(2, 3, 0), 1, Payoff::Tokens(Amount::whole(50)));
        assert_ok!(settle(0, vec![contested()]));
        let loser = settlement(4, 0, vec![contested(), loan(5, 0, None)], &GENESIS);
        assert_ok!(submit(loser.clone()));
        emitted(Event::Skipped {
            request: loser.request(),
            index: 0,
            reason: SkipReason::LinkClosed,
        });
        assert_eq!([free(3), free(4), held(4)], ["1050", "998", "2"]);
        let applied = Requests::<Test>::get(loser.request()).unwrap().applied;
        assert_eq!(applied[..], [loser.parts[1].deal.digest(&GENESIS, &loser.scope())]);
    });
}

#[test]
fn no_party_can_sink_the_other_parts() {
    run(|| {
        assert_ok!(settle(0, vec![loan(2, 0, None)]));
        assert_ok!(force_close(&key(2, 3, 0), 1, 10));
        assert_ok!(Rebalancing::bar(RuntimeOrigin::root(), account(4)));
        let deals = vec![
            transfer(key(2, 3, 0), 1, Payoff::Nothing),
            loan(2, 0, None),
            loan(4, 0, None),
            loan(3, 0, fee(Amount::capped(999))),
            loan(3, 1, None),
        ];
        assert_ok!(settle(1, deals));
        use SkipReason::*;
        assert_eq!(
            skipped(1, 1),
            [(0, LinkClosing), (1, LinkExists), (2, PartyBarred), (3, PayeeCannotReceive)]
        );
        assert!(Rebalancing::contract(key(1, 3, 1).id()).is_some());
    });
}

#[test]
fn a_payer_who_cannot_pay_changes_nothing() {
    run(|| {
        let paying = |whole| vec![loan(2, 0, None), loan(3, 0, fee(Amount::whole(whole)))];
        assert_noop!(settle(0, paying(1001)), Error::CannotPay);
        assert_noop!(settle(0, paying(999)), Error::CannotPayDeposit);
    });
}

#[test]
fn sums_at_the_edge_of_u128_stay_exact() {
    run(|| {
        let paying = |number| transfer(key(2, 3, number), number, Payoff::Tokens(Amount::MAX));
        assert_noop!(settle(0, (0..3).map(paying).collect()), Error::CannotPay);
        let rest = u128::MAX - Balances::total_issuance();
        assert_ok!(Balances::mint_into(&account(1), rest));
        assert_ok!(settle(0, (0..3).map(paying).collect()));
        assert_eq!(
            Balances::balance(&account(3)),
            3 * Amount::MAX.units() + Amount::whole(1000).units()
        );
        assert_eq!(Balances::total_issuance(), u128::MAX);
    });
}

#[test]
fn a_dry_run_tells_and_changes_nothing() {
    run(|| {
        let _unchanged = frame_support::StorageNoopGuard::default();
        let preview = Preview { deposit: Amount::whole(10), skipped: vec![] };
        assert_eq!(Rebalancing::dry_run(mixed(), None), Ok(preview));
        assert_eq!(
            Rebalancing::dry_run(mixed(), Some(sign(&account(2), Digest::default()))).unwrap_err(),
            "BadSettlementSignature: The requestor's signature on the settlement is wrong."
        );
    });
}
