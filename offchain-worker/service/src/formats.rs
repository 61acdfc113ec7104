//! Opens the key file and the database that an earlier release wrote.

use crate::{KeyFile, Secret, database::Database};
use ballast_primitives::{BlockHash, Signed};
use ballast_protocol::{Config, Key, Peer, Reading, Status};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/formats/1");

#[test]
fn the_key_file_of_version_1_opens() {
    let file: KeyFile =
        serde_json::from_slice(&std::fs::read(format!("{FOLDER}/key.json")).unwrap()).unwrap();
    assert_eq!(file.open("password").unwrap().uri, Secret::dev("Alice").uri);
}

#[test]
fn the_database_of_version_1_opens_whole() {
    let copy = tempfile::NamedTempFile::new().unwrap();
    std::fs::copy(format!("{FOLDER}/peer.redb"), &copy).unwrap();
    let database = Database::open(copy.path()).unwrap();
    database.claim("account", "5FnZHJdM44YZuEpypi1EuSP3SpfwWdXEAPZuaucHZT7ktdq6").unwrap();
    let (routing, policy, seed) = Default::default();
    let config = Config {
        key: Key::from_seed(&seed),
        genesis: BlockHash::zero(),
        block: 0,
        reading: Reading::unsure(0),
        routing,
        policy,
        seed,
    };
    let peer = Peer::start(config, 0, database.records().unwrap()).unwrap();

    let mut debts: Vec<_> = peer
        .links()
        .map(|(_, link)| (link.is_open(), link.opening.terms.owed.to_string()))
        .collect();
    debts.sort();
    let expected =
        [(false, "50"), (true, "0"), (true, "0"), (true, "200"), (true, "50"), (true, "60")];
    assert_eq!(debts, expected.map(|(open, owed)| (open, owed.into())));
    assert_eq!(peer.links().filter(|(_, link)| link.proposal.is_some()).count(), 1);
    assert!(
        peer.requests()
            .map(|request| (&request.status, request.signed().is_some()))
            .eq([(&Status::Pending, true)])
    );
    assert_eq!((peer.holds(), peer.evidence().count()), (1, 1));
    assert_eq!(database.history(None, 100).unwrap().len(), 10);
    assert_eq!(database.cards::<Signed<crate::network::Card>>().unwrap().len(), 5);
}
