//! State that an earlier release wrote. Run any migrations here before the checks.

use super::*;
use frame_support::traits::GetStorageVersion;

#[test]
fn the_state_of_version_1_opens_whole() {
    let lines = include_str!("../../../../tests/formats/1/chain-state.txt").lines();
    let pairs = lines
        .filter_map(|line| line.split_once(' '))
        .map(|pair| <[_; 2]>::from(pair).map(|hex| sp_core::bytes::from_hex(hex).unwrap()).into());
    let storage = sp_core::storage::Storage { top: pairs.collect(), ..Default::default() };
    sp_io::TestExternalities::new(storage).execute_with(|| {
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
