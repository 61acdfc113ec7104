//! Each misbehaviour is played by a simulated cheat, caught by an honest peer, and judged by
//! `ballast arbitrate`.

use crate::stage::*;
use ballast_protocol::{Document, Peer, wire::*};
use ballast_simulator::{Chain as _, Embedded, Setup, World, seeded};
use codec::{DecodeAll, Encode};
use std::sync::Arc;

/// A cheat's means: its key, and the state of E's link before its last draw.
#[derive(Clone)]
struct Means {
    key: Key,
    genesis: BlockHash,
    earlier: ballast_protocol::Link,
}

impl Means {
    fn sign<T: Statement>(&self, body: T) -> Signed<T> {
        Signed { signature: self.key.sign_digest(body.digest(&self.genesis)), body }
    }

    /// Seals a response for `link` into the packet of `message`, after `edit`.
    fn respond(
        &self,
        peer: &Peer,
        link: Option<&ballast_protocol::Link>,
        message: &mut Message,
        edit: fn(&mut Response),
    ) -> Option<()> {
        let Message::Hop(HopMessage::Forward { packet, .. }) = message else { return None };
        let (link, request) = (link.or(peer.links().next().map(|(_, link)| link))?, packet.request);
        let Terms { currency, limit, owed, as_of: day, .. } = link.opening.terms;
        let (sequence, commitment, block) =
            (link.sequence, link.opening.commitment(), peer.block());
        let mut response = Response {
            request,
            link: link.key.clone(),
            sequence,
            commitment,
            currency,
            limit,
            owed,
            day,
            block,
        };
        edit(&mut response);
        Arc::make_mut(packet).sealed = ballast_protocol::seal(
            &peer.offers(0).next()?.body.key,
            request,
            &self.sign(response),
            &mut seeded(0, "seal"),
        )?;
        Some(())
    }
}

/// Alters a copy of a message that the cheat sends. None leaves the message alone.
type Cheat = fn(&Means, &Peer, &mut Message) -> Option<()>;

fn worse_terms(means: &Means, _: &Peer, message: &mut Message) -> Option<()> {
    let Message::Deal(deal) = message else { return None };
    let Step::Sign {
        draft: Draft { scope, deal: deal @ Deal::Transfer(_), opening: Some(opening), signature },
        claim: None,
    } = &mut deal.step
    else {
        return None;
    };
    opening.terms.rate = Rate::capped(501);
    if let Deal::Transfer(transfer) = deal {
        transfer.link.commitment = opening.commitment();
    }
    *signature = means.key.sign_digest(deal.digest(&means.genesis, scope));
    Some(())
}

fn other_amount(means: &Means, peer: &Peer, message: &mut Message) -> Option<()> {
    means.respond(peer, None, message, |response| response.owed = whole(1))
}

fn stale_state(means: &Means, peer: &Peer, message: &mut Message) -> Option<()> {
    means.respond(peer, Some(&means.earlier), message, |_| {})
}

fn false_state(means: &Means, peer: &Peer, message: &mut Message) -> Option<()> {
    means.respond(peer, None, message, |response| response.commitment = Commitment([1; 32]))
}

fn second_state(means: &Means, _: &Peer, message: &mut Message) -> Option<()> {
    let Message::Link(LinkMessage::Propose(proposal)) = message else { return None };
    proposal.opening.as_mut()?.terms.owed = whole(1);
    proposal.signature = means.sign(proposal.state()).signature;
    Some(())
}

fn forged_offer(means: &Means, peer: &Peer, message: &mut Message) -> Option<()> {
    let Message::Offer(OfferMessage::Push { vouched, .. }) = message else { return None };
    let Vouched { offer, signature } = Arc::make_mut(vouched);
    Arc::make_mut(offer).body.rate = Rate::ZERO;
    *signature =
        means.sign(Relayed { offer: Digest::of(&offer), relay: peer.account().clone() }).signature;
    Some(())
}

/// Signs a receipt, and turns the packet into a message that does nothing.
fn silence(_: &Means, _: &Peer, message: &mut Message) -> Option<()> {
    matches!(message, Message::Hop(HopMessage::Forward { .. } | HopMessage::Stuck(_)))
        .then(|| *message = TreeMessage::Heard { version: 0 }.into())
}

fn false_log(means: &Means, peer: &Peer, message: &mut Message) -> Option<()> {
    let Message::Hop(HopMessage::Log(log)) = message else { return silence(means, peer, message) };
    **log = means.sign(LogEntry(Hop { next: peer.account().clone(), ..log.body.0.clone() }));
    Some(())
}

/// Plays a draw and a request. With `also`, the true message goes out before the altered one.
fn play(cheater: Account, cheat: Cheat, also: bool) -> (World, Embedded, Vec<Evidence>) {
    let (network, mut chain) = (parse(SMALL), Embedded::default());
    let setup = Setup { routing: Routing::Prefix, detailed: true, ..Setup::default() };
    let mut world =
        World::new(&network, &Policies::new(&network, Currency::BAL), setup, &mut chain).unwrap();
    world.build_overlays();
    let (link, earlier) =
        world.peer(E).links().next().map(|(id, link)| (id, link.clone())).unwrap();
    let means = Means { key: world.key(cheater), genesis: chain.genesis(), earlier };
    let tamper = move |peer: &Peer, messages: &mut Vec<(AccountId, Message)>| {
        for (to, mut message) in std::mem::take(messages) {
            let original = message.clone();
            messages.extend(
                cheat(&means, peer, &mut message)
                    .filter(|()| also)
                    .map(|()| (to.clone(), original)),
            );
            messages.push((to, message));
        }
    };
    world.set_tamper(cheater, Some(Box::new(tamper)));
    world.command(E, Command::Draw { link, amount: whole(5) }).unwrap();
    world.run_for(1000);
    chain.advance(5);
    world.show_chain(&mut chain, network.accounts()).unwrap();
    let mut ask = Ask::default();
    ask.transfer = Some(Bid { amount: whole(190), rate: Rate::capped(500) });
    world.rebalance(&mut chain, R, ask, drop).unwrap();
    let honest = network.accounts().filter(|account| *account != cheater);
    let evidence = honest
        .flat_map(|account| world.peer(account).evidence().map(|(_, evidence)| evidence.clone()))
        .collect();
    (world, chain, evidence)
}

fn arbitrate(file: &str) -> Value {
    serde_json::from_str(&ballast_in(root(), "arbitrate - --json", file).out).unwrap()
}

const CHEATS: [(Account, Cheat, bool, Offence); 8] = [
    (R, worse_terms, false, Offence::WorseTerms),
    (E, other_amount, true, Offence::ChangedAmount),
    (E, other_amount, false, Offence::FalseState),
    (E, false_state, false, Offence::FalseState),
    (E, stale_state, false, Offence::StaleState),
    (E, second_state, true, Offence::ConflictingStates),
    (A, false_log, false, Offence::FalseLog),
    (A, forged_offer, false, Offence::ForgedOffer),
];

#[test]
fn each_cheat_is_caught_named_and_barred() {
    for (cheater, cheat, also, offence) in CHEATS {
        let (world, mut chain, all) = play(cheater, cheat, also);
        let evidence = all
            .into_iter()
            .find(|evidence| !matches!(evidence, Evidence::Silence { .. }))
            .unwrap_or_else(|| panic!("{offence:?} is not caught"));
        let file = json!(Document::new(chain.genesis(), evidence.clone())).to_string();
        let verdict = arbitrate(&file);
        assert_eq!(
            [&verdict["verdict"], &verdict["offender"], &verdict["offence"]],
            [&json!("at_fault"), &json!(world.id(cheater)), &json!(offence)]
        );
        assert_eq!(arbitrate(&file[..file.len() / 2])["verdict"], "invalid");
        assert_eq!(
            arbitrate(&json!(Document::new(BlockHash::zero(), evidence.clone())).to_string())["verdict"],
            "invalid"
        );

        chain.submit(&world.key(L), Call::Report(evidence)).unwrap();
        let barred = settlement(
            &chain.genesis(),
            &[world.key(cheater), world.key(L)],
            1000,
            vec![loan(&world.key(L))],
        );
        assert!(
            chain
                .submit(&world.key(L), Call::Settle(barred))
                .unwrap_err()
                .starts_with("RequestorBarred")
        );
    }
}

#[test]
fn silence_proves_nothing() {
    let (_, chain, all) = play(A, silence, false);
    assert!(!all.is_empty());
    for evidence in all {
        assert_eq!(
            arbitrate(&json!(Document::new(chain.genesis(), evidence)).to_string())["verdict"],
            "not_proven"
        );
    }
}

/// All runs have the same keys and chain, so the statements of honest peers in one can be spliced
/// into the evidence of another.
#[test]
fn no_cut_spliced_or_altered_evidence_convicts_an_honest_peer() {
    let runs: Vec<_> = CHEATS
        .into_iter()
        .map(|(cheater, cheat, also, _)| (cheater, play(cheater, cheat, also)))
        .collect();
    let (world, chain, _) = &runs[0].1;
    let pieces = runs.iter().flat_map(|(cheater, (.., all))| {
        all.iter().map(|evidence| (world.id(*cheater), evidence.encode()))
    });
    let (pieces, mut judged): (Vec<_>, _) = (pieces.collect(), 0);
    let mut judge = |bytes: Vec<u8>, cheaters: [&AccountId; 2]| {
        let Ok(evidence) = Evidence::decode_all(&mut &bytes[..]) else { return };
        judged += 1;
        assert!(
            evidence
                .judge(&chain.genesis())
                .ok()
                .flatten()
                .is_none_or(|fault| cheaters.contains(&&fault.offender)),
            "{evidence:?}"
        );
    };
    for (cheater, bytes) in &pieces {
        for place in 0..bytes.len() {
            let (head, tail) = bytes.split_at(place);
            judge(head.into(), [cheater; 2]);
            judge([head, &[tail[0] ^ 1], &tail[1..]].concat(), [cheater; 2]);
            for (other, donor) in pieces
                .iter()
                .filter(|(_, donor)| donor != bytes && donor.len() >= tail.len() && place % 3 == 0)
            {
                judge([head, &donor[donor.len() - tail.len()..]].concat(), [cheater, other]);
            }
        }
    }
    assert!(judged > 5000, "{judged}");
}
