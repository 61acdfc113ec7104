//! The chain that a simulation settles on.

use ballast_primitives::*;
use ballast_protocol::{Call, Key, KnownSteps, Reading, Sight, Watched};
use codec::{DecodeAll, Encode};
use frame_support::traits::{
    UnfilteredDispatchable,
    fungible::{Inspect, Mutate},
};
use pallet_rebalancing::{ForcedCloses, PostedSteps, ProvenSteps, Registry};
use runtime::{Balances, Rebalancing, Runtime, RuntimeGenesisConfig, RuntimeOrigin, System};
use sp_runtime::BuildStorage;

/// What a simulation needs of a chain. Errors are for people.
pub trait Chain {
    fn genesis(&self) -> BlockHash;

    /// The requests and links as of the last finalized block.
    fn observe(
        &mut self,
        requests: Vec<RequestId>,
        links: Vec<LinkId>,
    ) -> Result<ChainView, String>;

    /// What a peer is shown of the last finalized block, when its time is `reading`.
    fn sight(&mut self, watched: Watched, reading: Reading) -> Result<Sight, String>;

    fn block_hash(&mut self, number: BlockNumber) -> Result<BlockHash, String>;

    /// Gives an account tokens.
    fn endow(&mut self, who: &AccountId, amount: Amount) -> Result<(), String>;

    /// Returns when the call is final, with its fee if the chain takes one.
    fn submit(&mut self, signer: &Key, call: Call) -> Result<Option<Amount>, String>;
}

mod runtime {
    use ballast_primitives::{AccountId, Amount, Signature};
    use frame_support::{
        derive_impl, parameter_types,
        traits::{ConstU128, UnixTime},
    };
    use frame_system::{AuthorizeCall, offchain};
    use sp_runtime::{
        generic,
        traits::{BlakeTwo256, IdentityLookup},
    };

    type Extrinsic =
        generic::UncheckedExtrinsic<AccountId, RuntimeCall, Signature, AuthorizeCall<Runtime>>;

    frame_support::construct_runtime!(
        pub enum Runtime {
            System: frame_system,
            Balances: pallet_balances,
            Rebalancing: pallet_rebalancing,
        }
    );

    #[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
    impl frame_system::Config for Runtime {
        type AccountId = AccountId;
        type AccountData = pallet_balances::AccountData<u128>;
        type Block = generic::Block<generic::Header<u32, BlakeTwo256>, Extrinsic>;
        type BlockHashCount = frame_support::traits::ConstU32<{ u32::MAX }>;
        type Lookup = IdentityLookup<AccountId>;
    }

    // The existential deposit and the contract deposit are the node's.
    #[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
    impl pallet_balances::Config for Runtime {
        type AccountStore = System;
        type Balance = u128;
        type ExistentialDeposit = ConstU128<{ Amount::whole(1).units() / 1000 }>;
    }

    parameter_types! {
        pub Deposit: Amount = Amount::capped(Amount::whole(1).units() / 100);
    }

    /// One block to a second, from the simulation's start.
    pub struct Clock;

    impl UnixTime for Clock {
        fn now() -> std::time::Duration {
            std::time::Duration::from_millis(
                crate::world::START_MS + 1000 * u64::from(System::block_number()),
            )
        }
    }

    impl pallet_rebalancing::Config for Runtime {
        type ArbiterOrigin = frame_system::EnsureRoot<AccountId>;
        type ContractDeposit = Deposit;
        type RuntimeHoldReason = RuntimeHoldReason;
        type Time = Clock;
        type Token = Balances;
        type WeightInfo = pallet_rebalancing::weights::Measured<Self>;
    }

    type Watchtower = pallet_rebalancing::Call<Runtime>;

    impl offchain::CreateTransactionBase<Watchtower> for Runtime {
        type Extrinsic = Extrinsic;
        type RuntimeCall = RuntimeCall;
    }

    impl offchain::CreateTransaction<Watchtower> for Runtime {
        type Extension = AuthorizeCall<Self>;

        fn create_transaction(call: RuntimeCall, extension: Self::Extension) -> Extrinsic {
            Extrinsic::new_transaction(call, extension)
        }
    }

    impl offchain::CreateAuthorizedTransaction<Watchtower> for Runtime {
        fn create_extension() -> Self::Extension {
            AuthorizeCall::new()
        }
    }
}

/// The pallet on in-memory storage. Each call makes a block, which is final at once.
pub struct Embedded {
    storage: sp_io::TestExternalities,
}

fn hash_of(number: BlockNumber) -> BlockHash {
    Digest::of(("embedded chain", number)).0.into()
}

fn steps_of(link: LinkId) -> KnownSteps {
    KnownSteps {
        posted: PostedSteps::<Runtime>::get(link),
        proven: ProvenSteps::<Runtime>::get(link),
    }
}

impl Default for Embedded {
    fn default() -> Self {
        let mut genesis = RuntimeGenesisConfig::default();
        genesis.rebalancing.challenge_period = Some(15);
        let mut storage =
            sp_io::TestExternalities::new(genesis.build_storage().expect("a fixed, valid genesis"));
        storage.execute_with(|| System::initialize(&1, &hash_of(0), &Default::default()));
        Self { storage }
    }
}

impl Embedded {
    pub fn advance(&mut self, blocks: BlockNumber) {
        self.storage.execute_with(|| {
            System::set_block_number(System::block_number().saturating_add(blocks))
        });
    }

    pub(crate) fn status(&mut self, link: LinkId) -> LinkStatus {
        let mut view = self.storage.execute_with(|| Rebalancing::observe(Vec::new(), vec![link]));
        view.links.pop().map(|(_, status)| status).unwrap_or_default()
    }

    pub(crate) fn forced_close(&mut self, link: LinkId) -> Option<ForcedClose> {
        self.storage.execute_with(|| ForcedCloses::<Runtime>::get(link))
    }

    pub(crate) fn steps(&mut self, link: LinkId) -> KnownSteps {
        self.storage.execute_with(|| steps_of(link))
    }

    pub fn registered(&mut self, lock: LockHash) -> Option<Registered> {
        self.storage.execute_with(|| Registry::<Runtime>::get(lock))
    }

    pub fn block(&mut self) -> BlockNumber {
        self.storage.execute_with(System::block_number)
    }

    /// Free and held.
    pub fn tokens(&mut self, who: &AccountId) -> Amount {
        Amount::capped(self.storage.execute_with(|| Balances::total_balance(who)))
    }

    /// Every key and value, events too, one after another.
    pub fn dump(&mut self) -> Vec<u8> {
        self.storage.execute_with(|| {
            let keys = std::iter::successors(sp_io::storage::next_key(&[]), |key| {
                sp_io::storage::next_key(key)
            });
            keys.flat_map(|key| (&key, sp_io::storage::get(&key).map(Vec::from)).encode()).collect()
        })
    }
}

impl Chain for Embedded {
    fn genesis(&self) -> BlockHash {
        hash_of(0)
    }

    fn observe(
        &mut self,
        requests: Vec<RequestId>,
        links: Vec<LinkId>,
    ) -> Result<ChainView, String> {
        Ok(self.storage.execute_with(|| Rebalancing::observe(requests, links)))
    }

    fn sight(&mut self, watched: Watched, reading: Reading) -> Result<Sight, String> {
        let forced = |link: &LinkId| Some((*link, ForcedCloses::<Runtime>::get(link)?));
        let registered = |lock: &LockHash| (*lock, Registry::<Runtime>::get(lock));
        Ok(self.storage.execute_with(|| Sight {
            steps: watched.links.iter().map(|link| (*link, steps_of(*link))).collect(),
            registry: watched.locks.iter().map(registered).collect(),
            forced: watched.links.iter().filter_map(forced).collect(),
            contracts: watched.contracts.into_iter().filter_map(Rebalancing::contract).collect(),
            view: Rebalancing::observe(watched.requests, watched.links),
            reading,
        }))
    }

    fn block_hash(&mut self, number: BlockNumber) -> Result<BlockHash, String> {
        Ok(hash_of(number))
    }

    fn endow(&mut self, who: &AccountId, amount: Amount) -> Result<(), String> {
        self.storage.execute_with(|| {
            Balances::mint_into(who, amount.units()).map(drop).map_err(Rebalancing::explain)
        })
    }

    fn submit(&mut self, signer: &Key, call: Call) -> Result<Option<Amount>, String> {
        let call = pallet_rebalancing::Call::<Runtime>::decode_all(&mut &call.encode()[..])
            .map_err(|error| error.to_string())?;
        self.advance(1);
        let dispatch = || call.dispatch_bypass_filter(RuntimeOrigin::signed(signer.account()));
        self.storage.execute_with(|| {
            dispatch().map(|_| None).map_err(|failure| Rebalancing::explain(failure.error))
        })
    }
}
