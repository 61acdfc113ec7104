//! Commands that are given again.

use crate::cheat::*;
use ballast_protocol::{Config, Peer, Progress, Reading, Repeat};

/// The peer of a borrower whose lender is away, and the draw that its owner keeps trying.
fn borrower() -> (Peer, Command, LinkId) {
    let (lab, id) = Lab::borrowed();
    let config = Config {
        cover: ballast_protocol::Cover::Tokens,
        key: lab.world.key(G),
        genesis: lab.chain.genesis(),
        block: lab.block() + 1,
        reading: Reading::still(lab.world.now_ms()),
        routing: Routing::Prefix,
        policy: Default::default(),
        seed: [0; 32],
    };
    let peer = Peer::with_links(config, 0, [lab.link_of(G, id)].into_iter());
    (peer, Command::Draw { link: id, amount: whole(5) }, id)
}

/// The lender signs the borrower's proposal.
fn countersign(peer: &mut Peer, id: LinkId, now_ms: u64) {
    let lender = Lab::small().world.key(B);
    let proposal = *peer.link(id).unwrap().proposal.clone().unwrap();
    let theirs = lender.sign_digest(proposal.state().digest(&peer.genesis()));
    let Proposal { key, sequence, opening, signature, .. } = proposal;
    let shown =
        Shown { key, sequence, opening, proof: Proof::Signed(Box::new((signature, theirs))) };
    let message = LinkMessage::State(Box::new(shown)).into();
    peer.handle(now_ms, Input::Message { from: lender.account(), message });
}

#[test]
fn an_attempt_stands_until_its_owner_is_told_however_late_that_is() {
    let (mut peer, draw, id) = borrower();
    let (first, _) = peer.try_command(0, draw.clone(), Repeat::TakeUp).unwrap();
    countersign(&mut peer, id, 3 * DAY_MS);
    let (again, is_earlier) = peer.try_command(30 * DAY_MS, draw.clone(), Repeat::TakeUp).unwrap();
    assert_eq!((again.id, again.progress, is_earlier), (first.id, Progress::Done, true));

    peer.acknowledge(first.id);
    let (second, is_earlier) = peer.try_command(30 * DAY_MS, draw, Repeat::TakeUp).unwrap();
    assert_eq!((second.progress, is_earlier), (Progress::Open, false));
}

#[test]
fn an_attempt_that_was_withdrawn_is_not_taken_up() {
    let (mut peer, draw, link) = borrower();
    let (first, _) = peer.try_command(0, draw.clone(), Repeat::TakeUp).unwrap();
    peer.command(0, Command::Decline { link }).unwrap();
    assert_eq!(peer.try_command(0, draw, Repeat::TakeUp), Err(Refusal::Unanswered));
    countersign(&mut peer, link, 0);
    assert_eq!(peer.attempt(first.id).unwrap().progress, Progress::Failed);
}
