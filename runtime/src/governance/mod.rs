//! Who validates, and which group stands behind the sudo key.
//!
//! The sudo key of a chain with a group is that group's account in `pallet-multisig`. This pallet keeps the
//! signers, which that account does not tell, and is the only way into `pallet-session`. A session ends only
//! to change the validators, so a change takes two blocks, and a chain at rest has none of their cost.

#[cfg(feature = "runtime-benchmarks")]
mod benchmarking;
mod migration;
#[cfg(test)]
mod tests;
pub mod weights;

pub use {migration::AdoptValidators, pallet::*};

use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::pallet_prelude::*;
use pallet_session::{KeyOwner, NextKeys, QueuedChanged, QueuedKeys};
use sp_runtime::traits::OpaqueKeys;
use weights::WeightInfo;

pub const MAX_VALIDATORS: u32 = 100;
pub const MAX_SIGNERS: u32 = 16;

type List<T> = BoundedVec<T, ConstU32<MAX_VALIDATORS>>;
type Signers<T> = BoundedVec<<T as frame_system::Config>::AccountId, ConstU32<MAX_SIGNERS>>;

#[frame_support::pallet]
pub mod pallet {
    use super::*;

    #[pallet::pallet]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config:
        frame_system::Config
        + pallet_session::Config<ValidatorId = <Self as frame_system::Config>::AccountId>
        + pallet_multisig::Config
        + pallet_sudo::Config
    {
        type WeightInfo: WeightInfo;
    }

    /// The validators that the next session queues.
    #[pallet::storage]
    pub type Wanted<T: Config> = StorageValue<_, List<T::AccountId>>;

    /// The signers in ascending order, and how many of them it takes. It counts only while the sudo key is
    /// its account.
    #[pallet::storage]
    pub type Group<T: Config> = StorageValue<_, (Signers<T>, u16)>;

    #[pallet::event]
    #[pallet::generate_deposit(fn deposit_event)]
    pub enum Event<T: Config> {
        /// These take over in two blocks.
        ValidatorsChanged { validators: List<T::AccountId> },
        /// The sudo key is now the account of a group.
        HandedOver { group: T::AccountId },
    }

    #[pallet::error]
    pub enum Error<T> {
        /// The account to remove is no validator.
        NoValidator,
        /// The account to add is a validator already.
        AlreadyValidator,
        /// Another validator has one of those keys.
        KeyInUse,
        /// A chain needs a validator.
        NoneLeft,
        /// A chain has at most 100 validators.
        TooManyValidators,
        /// The signers must be in ascending order, and each there once.
        SignersOutOfOrder,
        /// The threshold must be at least two, and at most the number of signers.
        BadThreshold,
    }

    #[pallet::genesis_config]
    #[derive(frame_support::DefaultNoBound)]
    pub struct GenesisConfig<T: Config> {
        pub group: Option<(Signers<T>, u16)>,
    }

    #[pallet::genesis_build]
    impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
        fn build(&self) {
            if let Some((signers, threshold)) = self.group.clone() {
                Pallet::<T>::install(signers, threshold).expect("the genesis has a valid group");
            }
        }
    }

    #[pallet::call(weight = <T as Config>::WeightInfo)]
    impl<T: Config> Pallet<T> {
        /// Removes validators, and then adds others. To give one new keys, do both. Root.
        #[pallet::call_index(0)]
        pub fn change_validators(
            origin: OriginFor<T>,
            remove: List<T::AccountId>,
            add: List<(T::AccountId, T::Keys)>,
        ) -> DispatchResult {
            ensure_root(origin)?;
            let mut validators = Self::newest_validators();
            for account in remove {
                let place = validators.iter().position(|validator| *validator == account);
                validators.remove(place.ok_or(Error::<T>::NoValidator)?);
                Self::forget_keys(&account);
            }
            for (account, keys) in add {
                ensure!(!validators.contains(&account), Error::<T>::AlreadyValidator);
                Self::record_keys(&account, &keys)?;
                validators.push(account);
            }
            ensure!(!validators.is_empty(), Error::<T>::NoneLeft);
            let validators = List::try_from(validators).or(Err(Error::<T>::TooManyValidators))?;
            Wanted::<T>::put(&validators);
            Self::deposit_event(Event::ValidatorsChanged { validators });
            Ok(())
        }

        /// Gives the sudo key to any `threshold` of `signers`. Root.
        #[pallet::call_index(1)]
        pub fn hand_over(
            origin: OriginFor<T>,
            signers: Signers<T>,
            threshold: u16,
        ) -> DispatchResult {
            ensure_root(origin)?;
            let group = Self::install(signers, threshold)?;
            Self::deposit_event(Event::HandedOver { group });
            Ok(())
        }
    }
}

impl<T: Config> Pallet<T> {
    /// With the changes that have not taken effect yet.
    fn newest_validators() -> Vec<T::AccountId> {
        let queued = || QueuedKeys::<T>::get().into_iter().map(|(account, _)| account).collect();
        Wanted::<T>::get().map_or_else(queued, List::into_inner)
    }

    fn record_keys(account: &T::AccountId, keys: &T::Keys) -> DispatchResult {
        for kind in T::Keys::key_ids() {
            let key = (kind, keys.get_raw(*kind));
            ensure!(!KeyOwner::<T>::contains_key(key), Error::<T>::KeyInUse);
            KeyOwner::<T>::insert(key, account);
        }
        NextKeys::<T>::insert(account, keys);
        Ok(())
    }

    /// The sessions that are under way or queued have copies of them.
    fn forget_keys(account: &T::AccountId) {
        let Some(keys) = NextKeys::<T>::take(account) else { return };
        for kind in T::Keys::key_ids() {
            KeyOwner::<T>::remove((kind, keys.get_raw(*kind)));
        }
    }

    /// Refuses a group that `pallet-multisig` would never let act.
    fn install(signers: Signers<T>, threshold: u16) -> Result<T::AccountId, Error<T>> {
        ensure!(signers.is_sorted_by(|a, b| a < b), Error::<T>::SignersOutOfOrder);
        ensure!((2..=signers.len()).contains(&threshold.into()), Error::<T>::BadThreshold);
        let account = pallet_multisig::Pallet::<T>::multi_account_id(&signers, threshold);
        pallet_sudo::Key::<T>::put(&account);
        Group::<T>::put((signers, threshold));
        Ok(account)
    }
}

impl<T: Config> pallet_session::ShouldEndSession<BlockNumberFor<T>> for Pallet<T> {
    fn should_end_session(_: BlockNumberFor<T>) -> bool {
        Wanted::<T>::exists() || QueuedChanged::<T>::get()
    }
}

impl<T: Config> pallet_session::SessionManager<T::AccountId> for Pallet<T> {
    fn new_session(_: u32) -> Option<Vec<T::AccountId>> {
        Wanted::<T>::take().map(List::into_inner)
    }

    fn start_session(_: u32) {}

    fn end_session(_: u32) {}
}
