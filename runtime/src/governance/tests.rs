//! On the real runtime, from the genesis of four validators and the sudo key Alice.

use super::{Call, Error, List, Signers};
use crate::{apis::Executive, genesis::validator_account, *};
use ballast_primitives::Amount;
use frame_support::{assert_noop, assert_ok, storage::unhashed, weights::Weight};
use sp_io::{TestExternalities, hashing::twox_128};
use sp_keyring::{Ed25519Keyring, Sr25519Keyring};
use sp_runtime::{BuildStorage, DispatchResult, traits::Dispatchable};

fn account(number: usize) -> AccountId {
    validator_account(&keys(number).aura)
}

fn keys(number: usize) -> SessionKeys {
    let (aura, grandpa) = Sr25519Keyring::iter().zip(Ed25519Keyring::iter()).nth(number).unwrap();
    SessionKeys { aura: aura.public().into(), grandpa: grandpa.public().into() }
}

fn chain() -> TestExternalities {
    let validators = (0..4).map(keys).map(|keys| (keys.aura, keys.grandpa)).collect();
    let funds = (0..4).map(|number| (account(number), Amount::whole(10))).collect();
    let patch = genesis::patch(validators, genesis::Owner::Key(account(0)), funds, None);
    let mut config = serde_json::to_value(RuntimeGenesisConfig::default()).unwrap();
    for (pallet, fields) in patch.as_object().unwrap() {
        for (field, value) in fields.as_object().unwrap() {
            config[pallet][field] = value.clone();
        }
    }
    let config: RuntimeGenesisConfig = serde_json::from_value(config).unwrap();
    let mut chain = TestExternalities::new(config.build_storage().unwrap());
    chain.execute_with(next_block);
    chain
}

fn next_block() {
    use frame_support::traits::Hooks;
    Grandpa::on_finalize(System::block_number());
    System::set_block_number(System::block_number() + 1);
    Session::on_initialize(System::block_number());
}

fn change(remove: &[usize], add: &[usize]) -> Call<Runtime> {
    Call::change_validators {
        remove: List::truncate_from(remove.iter().copied().map(account).collect()),
        add: List::truncate_from(add.iter().map(|new| (account(*new), keys(*new))).collect()),
    }
}

fn as_root(call: Call<Runtime>) -> DispatchResult {
    RuntimeCall::from(call).dispatch(RuntimeOrigin::root()).map(drop).map_err(|failed| failed.error)
}

/// After as many blocks as a change takes.
#[track_caller]
fn assert_validators(expected: &[usize]) {
    (0..3).for_each(|_| next_block());
    let keys: Vec<_> = expected.iter().copied().map(keys).collect();
    let authors = pallet_aura::Authorities::<Runtime>::get();
    assert!(authors.iter().eq(keys.iter().map(|keys| &keys.aura)));
    let voters = Grandpa::grandpa_authorities();
    assert!(voters.iter().map(|(key, _)| key).eq(keys.iter().map(|keys| &keys.grandpa)));
}

fn sorted(numbers: &[usize]) -> Vec<AccountId> {
    let mut accounts: Vec<_> = numbers.iter().copied().map(account).collect();
    accounts.sort();
    accounts
}

fn hand_over(signers: Vec<AccountId>, threshold: u16) -> Call<Runtime> {
    Call::hand_over { signers: Signers::<Runtime>::truncate_from(signers), threshold }
}

fn sudo(call: Call<Runtime>) -> RuntimeCall {
    pallet_sudo::Call::sudo { call: Box::new(call.into()) }.into()
}

#[test]
fn changes_that_follow_each_other_at_any_pace_all_take_effect_and_then_sessions_rest() {
    for pause in 0..4 {
        chain().execute_with(|| {
            assert_ok!(as_root(change(&[], &[4])));
            (0..pause).for_each(|_| next_block());
            assert_ok!(as_root(change(&[0], &[])));
            assert_validators(&[1, 2, 3, 4]);
            let session = Session::current_index();
            assert_validators(&[1, 2, 3, 4]);
            assert_eq!(Session::current_index(), session);

            assert_ok!(as_root(change(&[1], &[0])));
            assert_validators(&[2, 3, 4, 0]);
        });
    }
}

#[test]
fn a_change_that_cannot_work_is_refused_whole() {
    chain().execute_with(|| {
        assert_noop!(as_root(change(&[0, 4], &[])), Error::<Runtime>::NoValidator);
        assert_noop!(as_root(change(&[0], &[4, 1])), Error::<Runtime>::AlreadyValidator);
        assert_noop!(as_root(change(&[0, 1, 2, 3], &[])), Error::<Runtime>::NoneLeft);
        let stolen = SessionKeys { grandpa: keys(1).grandpa, ..keys(4) };
        let add = List::truncate_from(vec![(account(4), stolen)]);
        let call = Call::change_validators { remove: List::new(), add };
        assert_noop!(as_root(call), Error::<Runtime>::KeyInUse);
    });
}

#[test]
fn no_validator_changes_its_own_keys_or_leaves() {
    chain().execute_with(|| {
        let purge = RuntimeCall::from(pallet_session::Call::purge_keys {});
        for call in [purge, change(&[1], &[]).into()] {
            assert!(call.dispatch(RuntimeOrigin::signed(account(1))).is_err());
        }
        assert_validators(&[0, 1, 2, 3]);
    });
}

#[test]
fn a_group_that_could_never_act_gets_no_key() {
    chain().execute_with(|| {
        for threshold in [0, 1, 4] {
            let call = hand_over(sorted(&[1, 2, 3]), threshold);
            assert_noop!(as_root(call), Error::<Runtime>::BadThreshold);
        }
        let call = hand_over(sorted(&[1, 2, 2]), 3);
        assert_noop!(as_root(call), Error::<Runtime>::SignersOutOfOrder);
    });
}

#[test]
fn after_a_hand_over_two_of_three_act_and_neither_one_nor_the_old_key() {
    chain().execute_with(|| {
        let old_key = || RuntimeOrigin::signed(account(0));
        assert_ok!(sudo(hand_over(sorted(&[1, 2, 3]), 2)).dispatch(old_key()));
        assert!(sudo(change(&[3], &[])).dispatch(old_key()).is_err());

        let sign = |signer, others: &[usize], since| {
            let (origin, call) = (RuntimeOrigin::signed(account(signer)), sudo(change(&[0], &[])));
            Multisig::as_multi(origin, 2, sorted(others), since, call.into(), Weight::MAX)
        };
        let since = Some(Multisig::timepoint());
        assert_ok!(sign(1, &[2, 3], None));
        assert!(sign(1, &[2, 3], since).is_err() && sign(0, &[1, 2], since).is_err());
        assert_validators(&[0, 1, 2, 3]);
        assert_ok!(sign(3, &[1, 2], since));
        assert_validators(&[1, 2, 3]);
    });
}

#[test]
fn validators_that_were_fixed_can_be_changed_after_the_upgrade_and_no_later_one_undoes_that() {
    chain().execute_with(|| {
        _ = unhashed::clear_prefix(&twox_128(b"Session"), None, None);
        Executive::execute_on_runtime_upgrade();
        assert_validators(&[0, 1, 2, 3]);
        assert_eq!(Grandpa::current_set_id(), 0);

        assert_ok!(as_root(change(&[0], &[4])));
        next_block();
        Executive::execute_on_runtime_upgrade();
        assert_validators(&[1, 2, 3, 4]);
    });
}
