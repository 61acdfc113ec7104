//! Settles credit-network rebalancings, each in one write.
//!
//! The pallet sees parties and salted commitments, never terms. Its calls are thin: `settle.rs`,
//! `close.rs`, `registry.rs` and `watchtower.rs` do the work, and `free.rs` says which calls cost
//! nothing. `docs/pallet.md` shows how to add it to a runtime.

#![cfg_attr(not(feature = "std"), no_std)]

extern crate alloc;

mod api;
#[cfg(feature = "runtime-benchmarks")]
mod benchmarking;
mod close;
#[cfg(any(test, feature = "runtime-benchmarks"))]
mod fixtures;
mod free;
#[cfg(any(test, feature = "try-runtime"))]
mod invariants;
#[cfg(test)]
mod mock;
mod registry;
mod settle;
#[cfg(test)]
mod tests;
mod watchtower;
pub mod weights;

pub use api::*;
pub use free::MAX_FREE_CLOSES;
pub use pallet::*;
pub use registry::MAX_SECRETS;
pub use watchtower::{watch_key, watch_step_key};
pub use weights::WeightInfo;

#[frame_support::pallet]
pub mod pallet {
    use super::{MAX_SECRETS, WeightInfo, close::Posted};
    use alloc::boxed::Box;
    use ballast_primitives::{
        AccountId, Amount, BlockHash, BlockNumber, Closing, Closure, CoSigned, CoSignedStep,
        Contract, Day, Evidence, Fault, ForcedClose, LinkId, LinkKey, LinkState, LockHash, Locks,
        MAX_PARTS, Offence, Opening, Registered, Repayment, RequestId, Secrets, Settled,
        Settlement, Signature, SkipReason, StateNumber, Terms,
    };
    use frame_support::{
        pallet_prelude::*,
        traits::{UnixTime, fungible},
    };
    use frame_system::{offchain::CreateAuthorizedTransaction, pallet_prelude::*};
    use sp_runtime::SaturatedConversion;

    const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

    #[pallet::pallet]
    #[pallet::storage_version(STORAGE_VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config:
        frame_system::Config<AccountId = AccountId, Hash = BlockHash>
        + CreateAuthorizedTransaction<Call<Self>>
    {
        /// The token that links in `BAL` are counted in. It must have 12 decimals.
        type Token: fungible::Mutate<AccountId, Balance = u128>
            + fungible::MutateHold<AccountId, Reason = Self::RuntimeHoldReason>;

        type RuntimeHoldReason: From<HoldReason>;

        /// Tells the day up to which a forced close pays interest.
        type Time: UnixTime;

        /// Bars and restores accounts where no proof can be checked on the chain.
        type ArbiterOrigin: EnsureOrigin<Self::RuntimeOrigin>;

        /// Held from the requestor for each stored contract.
        #[pallet::constant]
        type ContractDeposit: Get<Amount>;

        type WeightInfo: WeightInfo;
    }

    #[pallet::composite_enum]
    pub enum HoldReason {
        /// Pays for stored contracts.
        Deposit,
        /// The debt on a link that is being closed by force.
        Escrow,
    }

    /// The open links that a settlement made.
    #[pallet::storage]
    pub type Contracts<T> = StorageMap<_, Identity, LinkId, Contract>;

    /// Each contract, under both of its parties.
    #[pallet::storage]
    pub type ContractsOf<T> =
        StorageDoubleMap<_, Blake2_128Concat, AccountId, Identity, LinkId, ()>;

    /// Links that have ended. An entry stays for ever, because a link closes once.
    #[pallet::storage]
    pub type Closed<T> = StorageMap<_, Identity, LinkId, Closure>;

    /// Settled requests. An entry stays for ever, because peers can be away for any time.
    #[pallet::storage]
    pub type Requests<T> = StorageMap<_, Identity, RequestId, Settled>;

    /// Forced closes that are not finished.
    #[pallet::storage]
    pub type Closings<T> = StorageMap<_, Identity, LinkId, Closing>;

    /// Forced closes that are finished. An entry stays for ever, because a lender can be away for
    /// any time.
    #[pallet::storage]
    pub type ForcedCloses<T> = StorageMap<_, Identity, LinkId, ForcedClose>;

    /// The state that won a link's last challenge. No older one can start a forced close.
    #[pallet::storage]
    pub type Proven<T> = StorageMap<_, Identity, LinkId, LinkState>;

    /// The step of the state in `Closings` or `ForcedCloses`, unless it is zero.
    #[pallet::storage]
    pub type PostedSteps<T> = StorageMap<_, Identity, LinkId, u32, ValueQuery>;

    /// The step of the state in `Proven`, unless it is zero.
    #[pallet::storage]
    pub type ProvenSteps<T> = StorageMap<_, Identity, LinkId, u32, ValueQuery>;

    /// For a forced close with locks: the terms, the day up to which it pays interest, and the locks.
    #[pallet::storage]
    pub(crate) type PostedLocks<T> = StorageMap<_, Identity, LinkId, (Terms, Day, Locks)>;

    /// The locks whose secrets are known. An entry stays for ever, because a relay can be away for
    /// any time.
    #[pallet::storage]
    pub type Registry<T> = StorageMap<_, Identity, LockHash, Registered>;

    /// Accounts that can be party to no new contract.
    #[pallet::storage]
    pub type Barred<T> = StorageMap<_, Blake2_128Concat, AccountId, ()>;

    /// Faults that were reported, so that none bars a restored account again.
    #[pallet::storage]
    pub type Reported<T> = StorageMap<_, Blake2_128Concat, Fault, ()>;

    /// The blocks for which a forced close can be challenged.
    #[pallet::storage]
    pub type ChallengePeriod<T> =
        StorageValue<_, BlockNumber, ValueQuery, ConstU32<DEFAULT_CHALLENGE_PERIOD>>;

    const DEFAULT_CHALLENGE_PERIOD: BlockNumber = 86_400;

    #[pallet::genesis_config]
    #[derive(frame_support::DefaultNoBound)]
    pub struct GenesisConfig<T: Config> {
        /// In blocks; 86,400 if absent.
        pub challenge_period: Option<BlockNumber>,
        #[serde(skip)]
        pub _config: PhantomData<T>,
    }

    #[pallet::genesis_build]
    impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
        fn build(&self) {
            if let Some(period) = self.challenge_period {
                assert!(period > 0, "a lender needs at least one block to challenge in");
                ChallengePeriod::<T>::put(period);
            }
        }
    }

    #[pallet::event]
    #[pallet::generate_deposit(pub(super) fn deposit_event)]
    pub enum Event<T: Config> {
        /// A request is settled.
        Settled { request: RequestId, requestor: AccountId, transfers: u16, loans: u16 },
        /// A part of a settlement took no effect.
        Skipped { request: RequestId, index: u16, reason: SkipReason },
        /// A contract is stored.
        Opened { request: RequestId, link: LinkId },
        /// A link has ended, and any deposit for it is returned.
        Closed { link: LinkId, how: Closure },
        /// A borrower began a forced close.
        ClosingStarted { link: LinkId, sequence: u32, until: BlockNumber },
        /// A newer state ended a forced close, and the escrow is returned.
        Challenged { link: LinkId, sequence: u32 },
        /// An account is barred: for a proven offence, or by the arbiter.
        Barred { who: AccountId, offence: Option<Offence> },
        /// The arbiter lifted a bar.
        Restored { who: AccountId },
        /// The secrets of a lock are in the registry.
        Registered { lock: LockHash },
        /// A borrower has paid a lender back, which opens the lock for that.
        Repaid { lock: LockHash },
    }

    #[pallet::error]
    pub enum Error<T> {
        /// The settlement has a format version that this chain does not know.
        UnknownVersion,
        /// There is nothing to settle, close or pay.
        Empty,
        /// The expiry block has passed.
        Expired,
        /// This request is settled already.
        RequestUsed,
        /// The requestor's signature on the settlement is wrong.
        BadSettlementSignature,
        /// A party's signature is wrong or missing.
        BadSignature,
        /// A part names one account in two roles, pays zero, or opens a link without terms.
        MalformedPart,
        /// Two parts open or close the same link.
        DuplicateLink,
        /// The requestor is barred from new contracts.
        RequestorBarred,
        /// The payer has too few free tokens for a payoff, fee, escrow or repayment.
        CannotPay,
        /// The requestor has too few free tokens for the contracts' deposit.
        CannotPayDeposit,
        /// The state is not one that closes its link.
        NotAClosingState,
        /// The chain holds nothing for this link.
        UnknownLink,
        /// The link is closed already.
        LinkClosed,
        /// The link is being closed by force already.
        LinkClosing,
        /// Only a link's borrower can close it by force.
        NotBorrower,
        /// Only a link in the chain's token can be closed by force.
        WrongCurrency,
        /// The state is no newer than the one that the chain has seen.
        StaleState,
        /// No forced close of this link is under way.
        NotClosing,
        /// The challenge period has ended.
        TooLate,
        /// The challenge period has not ended.
        TooEarly,
        /// The evidence has a wrong signature, or its statements do not belong together.
        InvalidEvidence,
        /// The evidence proves no fault.
        NotProven,
        /// This fault was reported before.
        AlreadyReported,
        /// The account is not barred.
        NotBarred,
        /// The registry has all of these secrets already.
        AlreadyRegistered,
        /// The lender has no account, and the amount is too small to make one.
        CannotReceive,
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        fn offchain_worker(_: BlockNumberFor<T>) {
            Self::watch();
        }

        #[cfg(feature = "try-runtime")]
        fn try_state(_: BlockNumberFor<T>) -> Result<(), sp_runtime::TryRuntimeError> {
            Self::check_invariants()
        }
    }

    #[pallet::call(weight = <T as Config>::WeightInfo)]
    impl<T: Config> Pallet<T> {
        /// Settles a whole request. Any signed origin may submit it: `signature` is the
        /// requestor's, who pays the deposits, landmark fees and token payoffs.
        ///
        /// Emits `Closed` and `Opened` for each part that takes effect, `Skipped` for each that
        /// lost a race, and `Settled`. Any error leaves the state as it was.
        #[pallet::call_index(0)]
        #[pallet::weight(T::WeightInfo::settle(settlement.parts.len() as u32))]
        pub fn settle(
            origin: OriginFor<T>,
            settlement: Settlement,
            signature: Signature,
        ) -> DispatchResult {
            ensure_signed(origin)?;
            Self::do_settle(&settlement, Some(&signature)).map(drop)
        }

        /// Closes contracts whose closing state both parties signed, and returns their deposits.
        /// The origin is signed, or none: up to 16 states that each close a link authorize the
        /// call, so getting a deposit back needs no tokens.
        ///
        /// Emits `Closed`. Links that are closed already are passed over, unless all are.
        #[pallet::call_index(1)]
        #[pallet::weight(T::WeightInfo::close(states.len() as u32))]
        #[pallet::authorize(|_, states| Pallet::<T>::authorize_close(states))]
        #[pallet::weight_of_authorize(T::WeightInfo::close(states.len() as u32))]
        pub fn close(
            origin: OriginFor<T>,
            states: BoundedVec<CoSigned, ConstU32<MAX_PARTS>>,
        ) -> DispatchResult {
            Self::ensure_signed_or_authorized(origin)?;
            Self::do_close(&states)
        }

        /// Begins to close a `BAL` link without its lender: holds the debt from the origin, who
        /// must be the borrower, for the challenge period. This makes the terms public.
        ///
        /// `signatures` are the borrower's and the lender's on the state. They can be left out
        /// for a state that the chain knows: the contract's, or one that won a challenge.
        ///
        /// Emits `ClosingStarted`.
        #[pallet::call_index(2)]
        pub fn force_close(
            origin: OriginFor<T>,
            key: LinkKey,
            sequence: u32,
            opening: Opening,
            signatures: Option<Box<(Signature, Signature)>>,
        ) -> DispatchResult {
            ensure!(ensure_signed(origin)? == key.borrower, Error::<T>::NotBorrower);
            let number = StateNumber::plain(sequence);
            Self::do_force_close(Posted { key, number, opening, locks: Locks::new(), signatures })
        }

        /// Ends a forced close with a newer state. The origin is signed, or none: the state
        /// authorizes the call, so a watchtower needs no key and pays no fee.
        ///
        /// Emits `Challenged`, and `Closed` if the state is a closing one.
        #[pallet::call_index(3)]
        #[pallet::authorize(|_, state| Pallet::<T>::authorize_challenge(&(**state).clone().into()))]
        #[pallet::weight_of_authorize(T::WeightInfo::challenge())]
        pub fn challenge(origin: OriginFor<T>, state: Box<CoSigned>) -> DispatchResult {
            Self::ensure_signed_or_authorized(origin)?;
            Self::do_challenge(&(*state).into())
        }

        /// Pays the debt of an unchallenged forced close to the lender, with the locks that the
        /// registry has made debt, and records on which state the link was closed. The origin is
        /// signed, or none: a challenge period that has ended authorizes the call, so a lender
        /// needs no tokens to be paid.
        ///
        /// Emits `Closed`.
        #[pallet::call_index(4)]
        #[pallet::authorize(|_, link| Pallet::<T>::authorize_finish_close(*link))]
        #[pallet::weight_of_authorize(T::WeightInfo::finish_close())]
        pub fn finish_close(origin: OriginFor<T>, link: LinkId) -> DispatchResult {
            Self::ensure_signed_or_authorized(origin)?;
            Self::do_finish_close(link)
        }

        /// Bars the account that `evidence` convicts, and makes that evidence public. Any signed
        /// origin.
        ///
        /// Emits `Barred`.
        #[pallet::call_index(5)]
        pub fn report(origin: OriginFor<T>, evidence: Box<Evidence>) -> DispatchResult {
            ensure_signed(origin)?;
            let verdict = evidence.judge(&Self::genesis()).or(Err(Error::<T>::InvalidEvidence))?;
            let fault = verdict.ok_or(Error::<T>::NotProven)?;
            ensure!(!Reported::<T>::contains_key(&fault), Error::<T>::AlreadyReported);
            Reported::<T>::insert(&fault, ());
            Self::do_bar(fault.offender, Some(fault.offence));
            Ok(())
        }

        /// Bars an account from new contracts. It can still repay and close. `ArbiterOrigin`.
        ///
        /// Emits `Barred`.
        #[pallet::call_index(6)]
        pub fn bar(origin: OriginFor<T>, who: AccountId) -> DispatchResult {
            T::ArbiterOrigin::ensure_origin(origin)?;
            Self::do_bar(who, None);
            Ok(())
        }

        /// Lifts a bar. `ArbiterOrigin`.
        ///
        /// Emits `Restored`.
        #[pallet::call_index(7)]
        pub fn restore(origin: OriginFor<T>, who: AccountId) -> DispatchResult {
            T::ArbiterOrigin::ensure_origin(origin)?;
            Barred::<T>::take(&who).ok_or(Error::<T>::NotBarred)?;
            Self::deposit_event(Event::Restored { who });
            Ok(())
        }

        /// Puts the secrets of locks in the registry. Each lock that they open is then debt, on
        /// whichever link, unless its expiry block has passed. Any signed origin.
        ///
        /// Emits `Registered`. Secrets that are known already are passed over, unless all are.
        #[pallet::call_index(8)]
        #[pallet::weight(T::WeightInfo::register(secrets.len() as u32))]
        pub fn register(
            origin: OriginFor<T>,
            secrets: BoundedVec<Secrets, ConstU32<MAX_SECRETS>>,
        ) -> DispatchResult {
            ensure_signed(origin)?;
            Self::do_register(&secrets)
        }

        /// As `force_close`, for a state that a payment made. It also holds the `locks` that
        /// can still raise the debt, and can be challenged until the last lock has expired.
        ///
        /// Emits `ClosingStarted`.
        #[pallet::call_index(9)]
        #[pallet::weight(T::WeightInfo::force_close_step(locks.len() as u32))]
        pub fn force_close_step(
            origin: OriginFor<T>,
            key: LinkKey,
            number: StateNumber,
            opening: Opening,
            locks: Locks,
            signatures: Option<Box<(Signature, Signature)>>,
        ) -> DispatchResult {
            ensure!(ensure_signed(origin)? == key.borrower, Error::<T>::NotBorrower);
            Self::do_force_close(Posted { key, number, opening, locks, signatures })
        }

        /// As `challenge`, with a state that a payment made.
        ///
        /// Emits `Challenged`.
        #[pallet::call_index(10)]
        #[pallet::weight(T::WeightInfo::challenge())]
        #[pallet::authorize(|_, state| Pallet::<T>::authorize_challenge(state))]
        #[pallet::weight_of_authorize(T::WeightInfo::challenge())]
        pub fn challenge_step(origin: OriginFor<T>, state: Box<CoSignedStep>) -> DispatchResult {
            Self::ensure_signed_or_authorized(origin)?;
            Self::do_challenge(&state)
        }

        /// Pays tokens from the origin to its lender, and puts that in the registry. The lock that
        /// the lender has signed for it then lowers the debt, on whichever link.
        ///
        /// Emits `Repaid`. It fails if that lock has expired, or is paid already.
        #[pallet::call_index(11)]
        pub fn repay(origin: OriginFor<T>, repayment: Repayment) -> DispatchResult {
            Self::do_repay(&ensure_signed(origin)?, &repayment)
        }
    }

    impl<T: Config> Pallet<T> {
        fn ensure_signed_or_authorized(origin: OriginFor<T>) -> DispatchResult {
            if ensure_signed(origin.clone()).is_err() {
                ensure_authorized(origin)?;
            }
            Ok(())
        }

        fn do_bar(who: AccountId, offence: Option<Offence>) {
            Barred::<T>::insert(&who, ());
            Self::deposit_event(Event::Barred { who, offence });
        }

        pub(crate) fn genesis() -> BlockHash {
            frame_system::Pallet::<T>::block_hash(BlockNumberFor::<T>::zero())
        }

        pub(crate) fn now() -> BlockNumber {
            frame_system::Pallet::<T>::block_number().saturated_into()
        }
    }
}
