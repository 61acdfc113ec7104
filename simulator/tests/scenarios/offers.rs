//! Offers that must not spread.

use crate::lab::*;
use ballast_protocol::wire::{Message, OfferMessage, Vouched};
use std::sync::Arc;

fn offer(lab: &Lab, requestor: &ballast_protocol::Key, number: u32, open_ms: i64) -> Signed<Offer> {
    let mut body = lab.world.peer(A).offers(lab.world.now_ms()).next().unwrap().body.clone();
    (body.requestor, body.nonce) = (requestor.account(), Nonce(u128::from(number).to_le_bytes()));
    body.deadline_ms = lab.world.now_ms().saturating_add_signed(open_ms);
    Signed { signature: requestor.sign_digest(body.digest(&lab.chain.genesis())), body }
}

/// Has `from` push `offer` to A, and returns how many pushes G then has from A.
fn push(lab: &mut Lab, from: Account, offer: Signed<Offer>) -> usize {
    let relayed = Relayed { offer: Digest::of(&offer), relay: lab.world.id(from).clone() };
    let signature = lab.world.key(from).sign_digest(relayed.digest(&lab.chain.genesis()));
    let message = OfferMessage::Push {
        vouched: Arc::new(Vouched { offer: Arc::new(offer), signature }),
        until: None,
    };
    lab.world.tell(A, Input::Message { from: lab.world.id(from).clone(), message: message.into() });
    lab.world.run_for(20);
    lab.world
        .received(G)
        .iter()
        .filter(|message| matches!(message, Message::Offer(OfferMessage::Push { .. })))
        .count()
}

fn lab() -> Lab {
    let mut lab = Lab::new(parse(SMALL), Setup { routing: Routing::Prefix, ..Setup::default() });
    let mut ask = lab.ask(R, 1);
    ask.window_ms = 600_000;
    lab.world.start_request(R, ask).unwrap();
    lab.world.run_for(1000);
    lab
}

#[test]
fn forged_altered_expired_and_repeated_offers_die_at_the_first_relay() {
    let mut lab = lab();
    let key = lab.world.key(R);
    let [genuine, expired, endless, mut altered] = [(1, 9000), (2, -1), (3, 86_400_000), (1, 9000)]
        .map(|(number, open_ms)| offer(&lab, &key, number, open_ms));
    let mut forged = offer(&lab, &lab.world.key(B), 4, 9000);
    (altered.body.rate, forged.body.requestor) = (Rate::ZERO, key.account());
    assert_eq!(push(&mut lab, E, genuine.clone()), 2);
    for (from, bad) in [(L, genuine), (E, expired), (E, endless), (E, altered), (L, forged)] {
        assert_eq!(push(&mut lab, from, bad), 2);
    }
    let faults = lab
        .world
        .peer(A)
        .evidence()
        .map(|(_, evidence)| evidence.judge(&lab.chain.genesis()).unwrap().unwrap());
    assert_eq!(faults.map(|fault| fault.offence).collect::<Vec<_>>(), [Offence::ForgedOffer; 2]);
}

#[test]
fn a_flood_takes_bounded_memory_and_shuts_nobody_else_out() {
    let mut lab = lab();
    for number in 0..500 {
        let flood = offer(
            &lab,
            &ballast_protocol::Key::from_seed(&[(number / 20) as u8; 32]),
            number,
            500_000,
        );
        push(&mut lab, E, flood);
    }
    assert_eq!(lab.world.peer(A).offers(0).count(), 1 + 64);
    assert_eq!(lab.world.peer(A).meter().offers.verify, 1 + 64);
    let honest = offer(&lab, &lab.world.key(B), 0, 9000);
    push(&mut lab, L, honest);
    assert_eq!(lab.world.peer(A).offers(0).count(), 1 + 64 + 1);
}
