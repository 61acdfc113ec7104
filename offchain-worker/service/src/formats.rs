//! Opens the files of a data folder that an earlier release wrote.

use crate::{Backup, KeyFile, Secret, database::Database, folder::fixtures::folder};
use ballast_primitives::{Amount, BlockHash, Currency};
use ballast_protocol::{
    AutopilotPolicy, Change, Command, Config, Cover, Initiator, Key, Mode, Payment, PaymentStatus,
    Peer, Policy, Reading, Status, TableId, Who,
};
use std::path::Path;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/formats");

#[test]
fn the_key_file_of_version_1_opens() {
    let file: KeyFile =
        serde_json::from_slice(&std::fs::read(format!("{FOLDER}/1/key.json")).unwrap()).unwrap();
    assert_eq!(file.open("password").unwrap().uri, Secret::dev("Alice").uri);
}

/// A copy of that database, and the peer that starts from it.
fn open(name: &str) -> (Database, Peer) {
    let copy = tempfile::NamedTempFile::new().unwrap();
    std::fs::copy(format!("{FOLDER}/{name}.redb"), &copy).unwrap();
    let database = Database::open(copy.path()).unwrap();
    let (routing, seed) = Default::default();
    let autopilot = AutopilotPolicy::new(Currency::BAL, Who::Named(Vec::new()), Amount::MAX);
    let policy = Policy { autopilot: Some(autopilot), ..Policy::default() }.into();
    let config = Config {
        key: Key::from_seed(&seed),
        genesis: BlockHash::zero(),
        block: 0,
        reading: Reading::unsure(0),
        cover: Cover::Tokens,
        routing,
        policy,
        seed,
    };
    let peer = Peer::start(config, 0, database.records().unwrap()).unwrap();
    (database, peer)
}

#[test]
fn the_database_of_version_1_opens_whole() {
    let (database, peer) = open("1/peer");
    database.claim("account", "5FnZHJdM44YZuEpypi1EuSP3SpfwWdXEAPZuaucHZT7ktdq6").unwrap();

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
    assert_eq!(database.cards().unwrap().len(), 5);
}

#[test]
fn the_database_of_version_2_opens_whole() {
    let (database, mut peer) = open("2/peer");
    let (link, stored) = peer.links().next().unwrap();
    assert_eq!(stored.opening.terms.owed.to_string(), "60");
    assert_eq!(stored.proposal.as_ref().unwrap().opening, Some(stored.opening));
    assert!(database.checkpoint().unwrap().unwrap().block > 0);
    assert_eq!(database.history(None, 100).unwrap().len(), 8);

    // The owner has withdrawn a higher limit. Saying so again writes the notes as they were read.
    peer.command(0, Command::Decline { link }).unwrap();
    let mut rows = Vec::new();
    peer.flush(|records| {
        rows.extend(records.filter(|record| record.table == TableId::Notes));
        anyhow::Ok(())
    })
    .unwrap();
    let stored = database.records().unwrap();
    assert!(rows.len() == 1 && stored.contains(&rows[0]));
    assert_eq!(stored.iter().filter(|record| record.table == TableId::Attempts).count(), 3);
}

/// That of a relay with a payment under way in each role, and a draw that waits for their locks.
#[test]
fn the_database_of_version_3_opens_whole() {
    let (database, peer) = open("3/peer");
    let mut links: Vec<_> = peer
        .links()
        .map(|(_, it)| (it.terms().owed.to_string(), it.locks().count(), it.has_queued()))
        .collect();
    links.sort();
    assert_eq!(links, [("0".into(), 2, false), ("30".into(), 2, true)]);

    let summary = |payment: &Payment| (payment.invoice.body.amount.to_string(), payment.status);
    let mut open: Vec<_> = peer.payments().map(summary).collect();
    open.sort_by_key(|(amount, _)| amount.clone());
    let expected = [
        ("1", PaymentStatus::Open),
        ("2", PaymentStatus::Committed),
        ("3", PaymentStatus::Committed),
    ];
    assert_eq!(open, expected.map(|(amount, status)| (amount.into(), status)));
    assert_eq!(peer.unsettled().count(), 1);
    let ended: Vec<_> = database.ended_payments(None, 100).unwrap().iter().map(summary).collect();
    assert_eq!(ended, [("30".into(), PaymentStatus::Paid)]);

    let rows = |table| database.records().unwrap().iter().filter(|it| it.table == table).count();
    assert_eq!([TableId::Forwards, TableId::Paid].map(rows), [1, 1]);
    assert!(matches!(database.history(None, 1).unwrap()[0].1.change, Change::Paid(_)));
}

/// That of a peer with an offer that stands, its owner's word on another's, and an autopilot.
#[test]
fn what_version_3_keeps_of_acting_unasked_opens_whole() {
    let (database, peer) = open("3/unattended");
    let offer = peer.standing_offers().next().unwrap();
    assert!(offer.stands());
    assert_eq!([offer.filled, offer.fees].map(|it| it.to_string()), ["100", "0.023050715999"]);
    let is_round = |by| by == Initiator::Standing(offer.posting.id());
    assert_eq!(peer.requests().filter(|request| is_round(request.by)).count(), 2);
    assert!(database.records().unwrap().iter().any(|record| record.table == TableId::Words));

    let (_, used) = peer.autopilot_used(0).unwrap();
    assert_eq!([used.credit, used.outstanding], [Amount::whole(460); 2]);
    let decisions: Vec<_> = peer.decisions().map(|decision| decision.verdict.name()).collect();
    assert_eq!(decisions, ["nothing", "nothing", "began", "done"]);
    assert_eq!(peer.autopilot_mode(), Mode::DryRun);
}

/// That of a member who has rebalanced, paid, been paid, sent tokens, repaid in tokens and cut a limit.
#[test]
fn the_books_of_version_3_open_whole() {
    let (database, peer) = open("3/books");
    let cuts: Vec<_> = peer.links().filter_map(|(_, link)| link.cut_limit()).collect();
    assert_eq!(cuts, [Amount::whole(70)]);
    let sends = database.sends().unwrap();
    assert!(sends.iter().map(|send| send.view(false).amount.to_string()).eq(["2.5"]));

    let state = database.book_state().unwrap().unwrap();
    let totals = state.totals[&Currency::BAL];
    assert_eq!(
        totals.by_book().map(|(_, sum)| sum.to_string()),
        ["985.428914463239", "0.06", "97.5", "-350.5"]
    );
    let days = database.sums(Currency::BAL, Database::DAY_MS, 0, 10).unwrap();
    assert!(days.iter().map(|(_, day)| day.by_book()).eq([totals.by_book()]));
    let rows = database.rows((0, 0)..(u64::MAX, 0), state.rows, 100).unwrap();
    let newest = rows.iter().take(5).map(|(_, row)| row.change.to_string());
    assert!(newest.eq(["refused", "repaid_in_tokens", "chain_fee", "repayment", "paid"]));
    assert_eq!((rows.len(), rows[4].1.memo.as_str()), (23, "eggs"));
}

#[test]
fn the_contacts_and_the_hooks_of_version_1_open() {
    let (_root, folder) = folder();
    for name in ["contacts.json", "hooks.json"] {
        std::fs::copy(format!("{FOLDER}/3/{name}"), folder.file(name)).unwrap();
    }
    let eva = folder.names().unwrap().account("Eva").unwrap();
    assert_eq!(eva.to_string(), "5ChjVwuVPjt3bHYSUJAU3vjKThhVH2mmPjr8raEiDH6RqLkX");
    let hooks = folder.hooks().unwrap();
    assert_eq!(hooks.command.unwrap(), r#"echo "$BALLAST_TEXT" >> notices.txt"#);
    assert_eq!(hooks.web_hook.unwrap(), "http://127.0.0.1:9/hook");
}

#[test]
fn the_backup_of_version_1_restores_a_folder_with_its_gifts_and_places() {
    let backup = Backup::read(Path::new(&format!("{FOLDER}/3/folder.backup")), || Ok("password"));
    let root = tempfile::tempdir().unwrap();
    let folder = backup.unwrap().restore(root.path()).unwrap();
    let account = folder.key_file().unwrap().account;
    assert_eq!(account, Secret::dev("Alice").key().unwrap().account());
    assert!(folder.gifts().unwrap().iter().map(|given| given.amount).eq([Amount::whole(5)]));

    let database = Database::open(&folder.file("peer.redb")).unwrap();
    let places = database.places().unwrap();
    let genesis = folder.settings.genesis.unwrap();
    assert!(places.len() == 2 && places.iter().all(|place| place.is_valid(&genesis)));
}
