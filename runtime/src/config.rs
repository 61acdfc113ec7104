//! The parameters of each pallet.

use crate::*;
use ballast_primitives::Amount;
use frame_support::{
    derive_impl, parameter_types,
    traits::{ConstBool, ConstU8, ConstU32, ConstU64, ConstU128, Contains, VariantCountOf},
    weights::{
        ConstantMultiplier, IdentityFee, Weight,
        constants::{ParityDbWeight, WEIGHT_REF_TIME_PER_MILLIS},
    },
};
use frame_system::{limits, offchain};
use sp_runtime::{
    FixedU128, Perbill,
    generic::Era,
    traits::{ConvertInto, OpaqueKeys},
};

/// A thousandth of a token.
const MILLI: u128 = Amount::whole(1).units() / 1000;

parameter_types! {
    pub const Version: sp_version::RuntimeVersion = VERSION;
    /// An author has two thirds of its slot to fill a block.
    pub BlockWeights: limits::BlockWeights = limits::BlockWeights::with_sensible_defaults(
        Weight::from_parts(SLOT_MS * 2 / 3 * WEIGHT_REF_TIME_PER_MILLIS, u64::MAX),
        Perbill::from_percent(90),
    );
    pub const FeeMultiplier: FixedU128 = FixedU128::from_u32(1);
    pub ContractDeposit: Amount = Amount::capped(10 * MILLI);
}

/// Keys change only through [`governance`], so that a stolen one cannot take its validator's place for good.
pub struct AllButSession;

impl Contains<RuntimeCall> for AllButSession {
    fn contains(call: &RuntimeCall) -> bool {
        !matches!(call, RuntimeCall::Session(_))
    }
}

#[derive_impl(frame_system::config_preludes::SolochainDefaultConfig)]
impl frame_system::Config for Runtime {
    type BaseCallFilter = AllButSession;
    type SingleBlockMigrations = governance::AdoptValidators;
    type Block = Block;
    type Version = Version;
    type BlockWeights = BlockWeights;
    type DbWeight = ParityDbWeight;
    type BlockHashCount = ConstU32<4096>;
    type AccountData = pallet_balances::AccountData<u128>;
    type SS58Prefix = frame_support::traits::ConstU16<42>;
}

impl pallet_timestamp::Config for Runtime {
    type Moment = u64;
    type OnTimestampSet = Aura;
    type MinimumPeriod = ConstU64<{ SLOT_MS / 2 }>;
    type WeightInfo = ();
}

impl pallet_aura::Config for Runtime {
    type AuthorityId = sp_consensus_aura::sr25519::AuthorityId;
    type MaxAuthorities = ConstU32<{ governance::MAX_VALIDATORS }>;
    type DisabledValidators = ();
    type AllowMultipleBlocksPerSlot = ConstBool<false>;
    type SlotDuration = ConstU64<SLOT_MS>;
}

impl pallet_grandpa::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type MaxAuthorities = ConstU32<{ governance::MAX_VALIDATORS }>;
    type MaxNominators = ConstU32<0>;
    type MaxSetIdSessionEntries = ConstU64<0>;
    type KeyOwnerProof = sp_core::Void;
    type EquivocationReportSystem = ();
}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Runtime {
    type Balance = u128;
    type AccountStore = System;
    type ExistentialDeposit = ConstU128<MILLI>;
    type MaxFreezes = VariantCountOf<RuntimeFreezeReason>;
    type WeightInfo = pallet_balances::weights::SubstrateWeight<Self>;
}

/// A second of weight costs one token, and a million bytes another. Fees are burnt.
impl pallet_transaction_payment::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type OnChargeTransaction = pallet_transaction_payment::FungibleAdapter<Balances, ()>;
    type WeightToFee = IdentityFee<u128>;
    type LengthToFee = ConstantMultiplier<u128, ConstU128<{ MILLI / 1000 }>>;
    type FeeMultiplierUpdate = pallet_transaction_payment::ConstFeeMultiplier<FeeMultiplier>;
    type OperationalFeeMultiplier = ConstU8<5>;
    type WeightInfo = pallet_transaction_payment::weights::SubstrateWeight<Self>;
}

impl pallet_sudo::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type RuntimeCall = RuntimeCall;
    type WeightInfo = pallet_sudo::weights::SubstrateWeight<Self>;
}

impl pallet_session::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type ValidatorId = AccountId;
    type ValidatorIdOf = ConvertInto;
    type ShouldEndSession = Governance;
    type NextSessionRotation = ();
    type SessionManager = Governance;
    type SessionHandler = <SessionKeys as OpaqueKeys>::KeyTypeIdProviders;
    type Keys = SessionKeys;
    type DisablingStrategy = ();
    type Currency = Balances;
    type KeyDeposit = ConstU128<0>;
    type WeightInfo = pallet_session::weights::SubstrateWeight<Self>;
}

impl pallet_multisig::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type RuntimeCall = RuntimeCall;
    type Currency = Balances;
    type DepositBase = ConstU128<{ 10 * MILLI }>;
    type DepositFactor = ConstU128<MILLI>;
    type MaxSignatories = ConstU32<{ governance::MAX_SIGNERS }>;
    type BlockNumberProvider = System;
    type WeightInfo = pallet_multisig::weights::SubstrateWeight<Self>;
}

impl governance::Config for Runtime {
    type WeightInfo = governance::weights::Measured<Self>;
}

impl pallet_rebalancing::Config for Runtime {
    type Token = Balances;
    type RuntimeHoldReason = RuntimeHoldReason;
    type Time = Timestamp;
    type ArbiterOrigin = frame_system::EnsureRoot<AccountId>;
    type ContractDeposit = ContractDeposit;
    type WeightInfo = pallet_rebalancing::weights::Measured<Self>;
}

impl<C> offchain::CreateTransactionBase<C> for Runtime
where
    RuntimeCall: From<C>,
{
    type RuntimeCall = RuntimeCall;
    type Extrinsic = Extrinsic;
}

impl<C> offchain::CreateTransaction<C> for Runtime
where
    RuntimeCall: From<C>,
{
    type Extension = Extensions;

    fn create_transaction(call: RuntimeCall, extensions: Extensions) -> Extrinsic {
        Extrinsic::new_transaction(call, extensions)
    }
}

impl<C> offchain::CreateAuthorizedTransaction<C> for Runtime
where
    RuntimeCall: From<C>,
{
    fn create_extension() -> Extensions {
        (
            frame_system::AuthorizeCall::new(),
            frame_system::CheckNonZeroSender::new(),
            frame_system::CheckSpecVersion::new(),
            frame_system::CheckTxVersion::new(),
            frame_system::CheckGenesis::new(),
            frame_system::CheckMortality::from(Era::Immortal),
            // Nobody checks it. It makes each block's try a new transaction, so that a pool which
            // has dropped and banned one takes the next.
            frame_system::CheckNonce::from(System::block_number()),
            frame_system::CheckWeight::new(),
            pallet_transaction_payment::ChargeTransactionPayment::from(0),
            frame_metadata_hash_extension::CheckMetadataHash::new(false),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ballast_primitives::{MAX_PARTS, Settlement};
    use codec::MaxEncodedLen;
    use frame_support::{dispatch::DispatchClass::Normal, traits::Get};
    use pallet_rebalancing::WeightInfo;

    #[test]
    fn the_largest_settlement_fits_a_block_with_room_to_spare() {
        let weight = <Runtime as pallet_rebalancing::Config>::WeightInfo::settle(MAX_PARTS);
        let most = BlockWeights::get().get(Normal).max_extrinsic.unwrap();
        assert!(weight.all_lte(Perbill::from_percent(75) * most), "{weight} of {most}");
        let length: limits::BlockLength = <Runtime as frame_system::Config>::BlockLength::get();
        assert!(Settlement::max_encoded_len() < *length.max.get(Normal) as usize / 10);
    }
}
