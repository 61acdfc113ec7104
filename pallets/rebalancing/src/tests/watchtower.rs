use super::*;
use codec::Decode;
use frame_support::traits::{Authorize, Hooks};
use sp_core::offchain::{OffchainDbExt, TransactionPoolExt, testing};
use sp_runtime::{
    offchain::storage::StorageValueRef,
    traits::Dispatchable,
    transaction_validity::{InvalidTransaction, TransactionSource, TransactionValidity},
};

/// Gives `test` a function that runs the hook and returns the calls that it submitted.
fn with_watchtower(test: impl FnOnce(&dyn Fn() -> Vec<RuntimeCall>)) {
    let (pool, submitted) = testing::TestTransactionPoolExt::new();
    let mut externalities = externalities();
    externalities.register_extension(OffchainDbExt::new(testing::TestOffchainExt::new().0));
    externalities.register_extension(TransactionPoolExt::new(pool));
    externalities.execute_with(|| {
        test(&|| {
            Rebalancing::offchain_worker(System::block_number());
            let sent = std::mem::take(&mut submitted.write().transactions);
            sent.iter().map(|bytes| Extrinsic::decode(&mut &bytes[..]).unwrap().function).collect()
        })
    });
}

fn hand_over(state: &CoSigned) {
    StorageValueRef::persistent(&watch_key(state.key.id())).set(state);
}

fn validity(call: &RuntimeCall) -> TransactionValidity {
    call.authorize(TransactionSource::External).unwrap().map(|(valid, _)| valid)
}

#[test]
fn answers_a_stale_close_and_leaves_the_rest() {
    with_watchtower(|hook| {
        let [stale, current, unwatched] = [0, 1, 2].map(|number| key(2, 3, number));
        hand_over(&state(&stale, 2, 300));
        hand_over(&state(&current, 1, 10));
        assert_eq!(hook(), []);
        for link in [&stale, &current, &unwatched] {
            assert_ok!(force_close(link, 1, 10));
        }

        let [call] = hook().try_into().unwrap();
        assert_ok!(validity(&call));
        assert_ok!(call.clone().dispatch(frame_system::RawOrigin::Authorized.into()));
        emitted(Event::Challenged { link: stale.id(), sequence: 2 });
        assert_eq!(validity(&call), Err(InvalidTransaction::Stale.into()));
        assert_eq!(hook(), []);
    });
}

#[test]
fn overlapping_runs_and_other_forks_send_the_same_challenge() {
    with_watchtower(|hook| {
        hand_over(&state(&key(2, 3, 0), 2, 300));
        assert_ok!(force_close(&key(2, 3, 0), 1, 10));
        let first = hook();
        assert_eq!((first.len(), &hook()), (1, &first));

        // A fork holds the challenge, and is then abandoned.
        sp_io::storage::start_transaction();
        assert_ok!(first[0].clone().dispatch(frame_system::RawOrigin::Authorized.into()));
        assert_eq!(hook(), []);
        sp_io::storage::rollback_transaction();
        assert_eq!(hook(), first);
    });
}

#[test]
fn a_flood_of_closes_delays_it_by_one_run_for_each_batch() {
    with_watchtower(|hook| {
        hand_over(&state(&key(2, 3, 0), 2, 300));
        assert_ok!(force_close(&key(2, 3, 0), 1, 10));
        let closing = Closings::<Test>::get(key(2, 3, 0).id()).unwrap();
        for number in 0..crate::watchtower::CLOSINGS_PER_RUN as u32 {
            let mut early = LinkId::default();
            early.0[28..].copy_from_slice(&number.to_be_bytes());
            Closings::<Test>::insert(early, &closing);
        }
        assert_eq!([hook().len(), hook().len()], [0, 1]);
    });
}

#[test]
fn a_forged_challenge_never_enters_the_pool() {
    run(|| {
        assert_ok!(force_close(&key(2, 3, 0), 1, 10));
        let state = Box::new(CoSigned { sequence: 9, ..state(&key(2, 3, 0), 2, 300) });
        assert_noop!(
            Rebalancing::challenge(RuntimeOrigin::none(), state.clone()),
            DispatchError::BadOrigin
        );
        assert_eq!(
            validity(&Call::challenge { state }.into()),
            Err(InvalidTransaction::BadProof.into())
        );
    });
}

#[test]
fn it_challenges_with_the_newer_of_a_plain_state_and_a_step() {
    with_watchtower(|hook| {
        let link = key(2, 3, 0);
        let stepped = step(&link, (3, 7), 300, &[]);
        hand_over(&state(&link, 2, 200));
        StorageValueRef::persistent(&watch_step_key(link.id())).set(&stepped);
        assert_ok!(force_close_step(&link, (3, 6), 10, &[]));
        let [call] = hook().try_into().unwrap();
        assert_eq!(call, Call::challenge_step { state: Box::new(stepped) }.into());

        let plain = state(&link, 4, 400);
        hand_over(&plain);
        let [newer] = hook().try_into().unwrap();
        assert_eq!(newer, Call::challenge { state: Box::new(plain) }.into());
        assert!(validity(&newer).unwrap().priority > validity(&call).unwrap().priority);
    });
}
