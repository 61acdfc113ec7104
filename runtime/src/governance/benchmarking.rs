//! The worst case of each call. `scripts/weights` runs these.

use super::*;
use frame_benchmarking::v2::*;
use frame_system::RawOrigin;
use sp_runtime::traits::TrailingZeroInput;

fn validators<T: Config>(name: &'static str) -> List<(T::AccountId, T::Keys)> {
    let validator = |number: u32| {
        let bytes = (name, number).using_encoded(sp_io::hashing::blake2_256).repeat(2);
        let keys = T::Keys::decode(&mut TrailingZeroInput::new(&bytes)).expect("any bytes");
        (account(name, number, 0), keys)
    };
    List::truncate_from((0..MAX_VALIDATORS).map(validator).collect())
}

#[benchmarks]
mod benchmarks {
    use super::*;

    #[benchmark]
    fn change_validators() -> Result<(), BenchmarkError> {
        let old = validators::<T>("old");
        for (account, keys) in &old {
            Pallet::<T>::record_keys(account, keys)?;
        }
        QueuedKeys::<T>::put(old.to_vec());
        let remove = List::truncate_from(old.into_iter().rev().map(|(it, _)| it).collect());
        let add = validators::<T>("new");
        #[extrinsic_call]
        _(RawOrigin::Root, remove, add);
        assert!(Wanted::<T>::exists());
        Ok(())
    }

    #[benchmark]
    fn hand_over() {
        let mut signers: Vec<T::AccountId> =
            (0..MAX_SIGNERS).map(|number| account("signer", number, 0)).collect();
        signers.sort();
        #[extrinsic_call]
        _(RawOrigin::Root, Signers::<T>::truncate_from(signers), 2);
        assert!(Group::<T>::exists());
    }
}
