//! State that an earlier release wrote. Run any migrations here before the checks.

use super::*;
use frame_support::traits::GetStorageVersion;
use sp_keystore::{KeystoreExt, testing::MemoryKeystore};

/// Each line has a key and its value, in hex.
fn open(state: &str) -> sp_io::TestExternalities {
    let pairs = state
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|pair| <[_; 2]>::from(pair).map(|hex| sp_core::bytes::from_hex(hex).unwrap()).into());
    sp_io::TestExternalities::new(sp_core::storage::Storage {
        top: pairs.collect(),
        ..Default::default()
    })
}

#[test]
fn the_state_of_version_1_opens_whole() {
    open(include_str!("../../../../tests/formats/1/chain-state.txt")).execute_with(|| {
        assert_eq!(Rebalancing::on_chain_storage_version(), Rebalancing::in_code_storage_version());
        assert_ok!(Rebalancing::check_invariants());
        assert_eq!(
            Contracts::<Test>::iter_values().filter(|contract| contract.is_valid(&GENESIS)).count(),
            4
        );
        let counts = [
            Closed::<Test>::iter().count(),
            Closings::<Test>::iter().count(),
            Proven::<Test>::iter().count(),
            Barred::<Test>::iter().count(),
            Reported::<Test>::iter().count(),
        ];
        assert_eq!((counts, ChallengePeriod::<Test>::get()), ([2, 1, 1, 1, 1], 10));
        let mut requests: Vec<_> = Requests::<Test>::iter_values()
            .map(|settled| (settled.applied.len(), settled.skipped.len()))
            .collect();
        requests.sort_unstable();
        assert_eq!(requests, [(0, 1), (3, 0)]);
    });
}

/// Account 2 has posted a debt of 100 with two locks, of which the one for 1 is registered.
#[test]
fn a_state_with_a_registry_and_posted_locks_opens_whole() {
    let mut state = open(include_str!("../../../../tests/formats/3/chain-state.txt"));
    state.register_extension(KeystoreExt::new(MemoryKeystore::new()));
    state.execute_with(|| {
        assert_eq!(Rebalancing::on_chain_storage_version(), Rebalancing::in_code_storage_version());
        assert_ok!(Rebalancing::check_invariants());
        let link = key(2, 3, 0).id();
        assert_eq!((PostedSteps::<Test>::get(link), ProvenSteps::<Test>::get(link)), (4, 3));
        System::set_block_number(31);
        assert_ok!(Rebalancing::finish_close(origin(5), link));
        assert_eq!(ForcedCloses::<Test>::get(link).unwrap().paid, Amount::whole(101));
    });
}
