//! A runtime for tests, which is also the least that a real one needs.

use crate::{self as pallet_rebalancing, fixtures::account};
use ballast_primitives::{AccountId, Amount, BlockHash, Signature};
use core::time::Duration;
use frame_support::{
    derive_impl, parameter_types,
    traits::{ConstU128, UnixTime, fungible::Mutate},
};
use frame_system::{AuthorizeCall, EnsureRoot, offchain};
use sp_keystore::{KeystoreExt, testing::MemoryKeystore};
use sp_runtime::{
    BuildStorage, generic,
    traits::{BlakeTwo256, IdentityLookup},
};

pub type Extrinsic =
    generic::UncheckedExtrinsic<AccountId, RuntimeCall, Signature, AuthorizeCall<Test>>;

frame_support::construct_runtime!(
    pub enum Test {
        System: frame_system,
        Balances: pallet_balances,
        Rebalancing: pallet_rebalancing,
    }
);

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Test {
    type Block = generic::Block<generic::Header<u64, BlakeTwo256>, Extrinsic>;
    type AccountId = AccountId;
    type Lookup = IdentityLookup<AccountId>;
    type AccountData = pallet_balances::AccountData<u128>;
}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Test {
    type Balance = u128;
    type AccountStore = System;
    type ExistentialDeposit = ConstU128<1000>;
}

parameter_types! {
    pub const Deposit: Amount = Amount::whole(2);
    pub static Days: u64 = 0;
}

impl UnixTime for Days {
    fn now() -> Duration {
        Duration::from_secs(Self::get() * 86_400)
    }
}

impl pallet_rebalancing::Config for Test {
    type Token = Balances;
    type RuntimeHoldReason = RuntimeHoldReason;
    type Time = Days;
    type ArbiterOrigin = EnsureRoot<AccountId>;
    type ContractDeposit = Deposit;
    type WeightInfo = crate::weights::Measured<Self>;
}

impl<C> offchain::CreateTransactionBase<C> for Test
where
    RuntimeCall: From<C>,
{
    type RuntimeCall = RuntimeCall;
    type Extrinsic = Extrinsic;
}

impl<C> offchain::CreateTransaction<C> for Test
where
    RuntimeCall: From<C>,
{
    type Extension = AuthorizeCall<Test>;

    fn create_transaction(call: RuntimeCall, extension: Self::Extension) -> Extrinsic {
        Extrinsic::new_transaction(call, extension)
    }
}

impl<C> offchain::CreateAuthorizedTransaction<C> for Test
where
    RuntimeCall: From<C>,
{
    fn create_extension() -> Self::Extension {
        AuthorizeCall::new()
    }
}

pub const GENESIS: BlockHash = BlockHash::repeat_byte(1);

/// Block 1 of a chain with a challenge period of 10, where accounts 1 to 5 have 1,000 tokens each.
pub fn externalities() -> sp_io::TestExternalities {
    let mut genesis = RuntimeGenesisConfig::default();
    genesis.rebalancing.challenge_period = Some(10);
    let mut externalities = sp_io::TestExternalities::new(genesis.build_storage().unwrap());
    externalities.register_extension(KeystoreExt::new(MemoryKeystore::new()));
    externalities.execute_with(|| {
        System::initialize(&1, &GENESIS, &Default::default());
        for number in 1..=5 {
            Balances::set_balance(&account(number), Amount::whole(1000).units());
        }
    });
    externalities
}
