//! A fuzz target for each decoder of outside bytes. Each goes on to use what it has decoded.

mod payments;

use ballast_primitives::{Amount, Currency, Evidence, Rate, Settlement, Signed, Statement};
use ballast_protocol::{
    Ask, Bid, Call, Document, Input,
    wire::{Cutoff, Interest, Message, OfferMessage, Vouched},
};
use ballast_service::invitation::Invitation;
use ballast_simulator::{
    Chain, Embedded, Network, Policies, Setup, World, files, inspect::inspect,
};
use codec::{DecodeAll, Encode};
use std::{cell::RefCell, sync::Arc};

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 8] = [
    Target { name: "wire", run: wire, seeds: wire_seeds },
    Target {
        name: "settlement",
        run: settlement,
        seeds: || document_seeds::<Signed<Settlement>>(SETTLEMENT),
    },
    Target { name: "evidence", run: evidence, seeds: || document_seeds::<Evidence>(EVIDENCE) },
    Target { name: "network", run: network, seeds: || NETWORKS.map(Vec::from).into() },
    Target { name: "payment", run: payments::message, seeds: payments::message_seeds },
    Target { name: "invoice", run: payments::invoice, seeds: payments::invoice_seeds },
    Target { name: "payments-file", run: payments::file, seeds: payments::file_seeds },
    Target { name: "invitation", run: invitation, seeds: invitation_seeds },
];

const SETTLEMENT: &[u8] = include_bytes!("../../tests/formats/1/settlement.json");
const EVIDENCE: &[u8] = include_bytes!("../../tests/formats/1/evidence.json");
const INVITATION: &str = include_str!("../../tests/formats/3/invitation.txt");
const NETWORKS: [&str; 7] = [
    include_str!("../../examples/paper.csv"),
    "```\nDebtor|Creditor|Amount owed|APR\n||(€)|%\nZoe\u{308}|Ｂ|€1,200.50|5\nTotal||1200.5|\nNote: a, b\n```",
    "borrower  lender  limit  currency  frozen_by\na b  c  5 kr  SEK  both\n",
    "Title\n\nLender;borrower;limit;rate\n\"a\";'=b;1.234,5;5 %\n",
    "# a\nb\n# c\nd\n1 2 -1.1E9 0.5 1E41\n",
    r#"{"result":{"account":"a","marker":1,"lines":[{"account":"b","currency":"USD","balance":"-1e-3","limit":"5","limit_peer":0}]}}"#,
    r#"{"accountState":[{"LedgerEntryType":"RippleState","Balance":{"currency":"USD","value":"1"},"LowLimit":{"currency":"USD","issuer":"a","value":"2"},"HighLimit":{"currency":"USD","issuer":"b","value":"0"}}]}"#,
];

const ACCOUNTS: u32 = 6;

/// A network, and a request in it that has not begun.
fn stage() -> (World, Embedded, Ask) {
    let (network, mut chain, mut ask) =
        (Network::random(ACCOUNTS, Currency::BAL, 1), Embedded::default(), Ask::default());
    let setup = Setup { detailed: true, ..Setup::default() };
    let mut world =
        World::new(&network, &Policies::new(&network, Currency::BAL), setup, &mut chain)
            .expect("a chain in memory");
    world.build_overlays();
    (ask.transfer, ask.borrow) =
        (Some(Bid { amount: Amount::MAX, rate: Rate::ZERO }), Some(Amount::whole(5)));
    ask.landmark = Some(world.id(1).clone());
    (world, chain, ask)
}

/// A sender, a receiver and a message. The clock runs on, so inputs meet every phase of a request.
fn wire(bytes: &[u8]) {
    thread_local!(static WORLD: RefCell<Option<(World, u32)>> = const { RefCell::new(None) });
    let Ok((from, to, message)) = <(u8, u8, Message)>::decode_all(&mut &*bytes) else { return };
    WORLD.with_borrow_mut(|state| {
        state.take_if(|(_, inputs)| *inputs > 1200);
        let (world, inputs) = state.get_or_insert_with(|| {
            let (mut world, _, ask) = stage();
            world.start_request(0, ask).expect("a valid request");
            (world, 0)
        });
        *inputs += 1;
        let from = world.id(u32::from(from) % ACCOUNTS).clone();
        world.tell(u32::from(to) % ACCOUNTS, Input::Message { from, message });
        world.run_for(10);
    });
}

fn wire_seeds() -> Vec<Vec<u8>> {
    let (mut world, mut chain, ask) = stage();
    let mut standing = ask.clone();
    standing.borrow = None;
    let request = world.rebalance(&mut chain, 0, ask, drop).expect("a valid request").request;
    let stand = ballast_protocol::Command::Stand { ask: Box::new(standing), for_ms: 3_600_000 };
    world.command(2, stand).expect("a valid offer");
    let link = request.lines[0].link;
    _ = world.command(
        0,
        ballast_protocol::Command::Change { link, limit: Some(Amount::MAX), rate: None },
    );
    world.tell(0, Input::Up(world.id(1).clone()));
    world.run_for(100);
    let offer =
        world.peer(0).offers(world.now_ms()).next().expect("the round of the standing offer");
    let cutoff = Cutoff::of(&offer.body, world.now_ms());
    let signature = world.key(2).sign_digest(cutoff.digest(&chain.genesis()));
    let vouched =
        Arc::new(Vouched { offer: Arc::new(Signed { body: cutoff, signature }), signature: () });
    let rare =
        [Message::Cutoff(OfferMessage::Push { vouched, until: None }), Interest(request.id).into()];
    let received = world
        .accounts()
        .flat_map(|to| world.received(to).iter().map(move |message| (to as u8, message)));
    let all = received.chain(rare.iter().map(|message| (2, message)));
    all.flat_map(|(to, message)| [0u8, 1].map(|from| (from, to, message).encode())).collect()
}

fn document_seeds<T: ballast_protocol::Content + Encode>(file: &[u8]) -> Vec<Vec<u8>> {
    vec![file.into(), Document::<T>::parse(file).expect("a valid fixture").content.encode()]
}

/// From a file, or as the chain gets it. What decodes from SCALE has that one encoding.
fn decode<T: ballast_protocol::Content + Encode + DecodeAll>(bytes: &[u8]) -> Option<T> {
    let scale =
        T::decode_all(&mut &*bytes).ok().inspect(|content| assert_eq!(content.encode(), bytes));
    scale.or_else(|| Some(Document::<T>::parse(bytes).ok()?.content))
}

fn submit(call: Call) {
    let mut chain = Embedded::default();
    let key = ballast_protocol::Key::from_seed(&[0; 32]);
    if let Call::Settle(settlement) = &call {
        chain.endow(&settlement.body.requestor, Amount::whole(100)).expect("room for tokens");
    }
    _ = chain.submit(&key, call);
}

fn settlement(bytes: &[u8]) {
    decode(bytes).map(Call::Settle).into_iter().for_each(submit);
}

fn evidence(bytes: &[u8]) {
    decode(bytes).map(Call::Report).into_iter().for_each(submit);
}

/// As it is, and behind a right checksum. Whatever is read is written so that it reads back the same.
fn invitation(bytes: &[u8]) {
    let prefix = bech32::Hrp::parse_unchecked("joinballast");
    let checked = bech32::encode::<bech32::Bech32m>(prefix, bytes).unwrap_or_default();
    for text in [&*String::from_utf8_lossy(bytes), &checked] {
        let Ok(read) = text.parse::<Invitation>() else { continue };
        if let Ok(written) = read.text() {
            assert_eq!(written.parse::<Invitation>().ok(), Some(read));
        }
    }
}

fn invitation_seeds() -> Vec<Vec<u8>> {
    let (_, bytes) = bech32::decode(INVITATION.trim()).expect("a valid fixture");
    vec![INVITATION.into(), bytes]
}

/// Whatever is read is written as CSV that reads back the same.
fn network(bytes: &[u8]) {
    let Ok((network, _)) = files::read(bytes, &Default::default()) else { return };
    inspect(&network);
    let write = |network: &Network| {
        let mut csv = Vec::new();
        files::write_csv(network, &mut csv).expect("writing to memory");
        csv
    };
    let csv = write(&network);
    assert_eq!(write(&files::read(&csv[..], &Default::default()).expect("its own output").0), csv);
}

#[test]
fn every_target_takes_its_seeds_whole_and_cut() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        assert!(seeds.len() >= 2, "{}", target.name);
        seeds.iter().flat_map(|seed| [&seed[..], &seed[..seed.len() / 2]]).for_each(target.run);
    }
}
