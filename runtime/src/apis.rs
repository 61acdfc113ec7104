//! What the node can ask of the runtime.

use crate::*;
use alloc::string::String;
use ballast_primitives::{ChainView, Contract, LinkId, Preview, RequestId, Settlement};
use frame_support::{genesis_builder_helper, weights::Weight};
use pallet_transaction_payment::{FeeDetails, RuntimeDispatchInfo};
use sp_consensus_aura::sr25519::AuthorityId as AuraId;
use sp_consensus_grandpa as grandpa;
use sp_core::{H256, OpaqueMetadata, crypto::KeyTypeId};
use sp_genesis_builder::PresetId;
use sp_inherents::{CheckInherentsResult, InherentData};
use sp_runtime::{
    ApplyExtrinsicResult, ExtrinsicInclusionMode,
    traits::Block as BlockT,
    transaction_validity::{TransactionSource, TransactionValidity},
};

pub(crate) type Executive = frame_executive::Executive<
    Runtime,
    Block,
    frame_system::ChainContext<Runtime>,
    Runtime,
    AllPalletsWithSystem,
>;

#[cfg(feature = "runtime-benchmarks")]
frame_benchmarking::define_benchmarks!([pallet_rebalancing, Rebalancing][governance, Governance]);

sp_api::impl_runtime_apis! {
    impl pallet_rebalancing::RebalancingApi<Block> for Runtime {
        fn dry_run(settlement: Settlement, signature: Option<Signature>) -> Result<Preview, String> {
            // A settlement that is sent now lands in the next block.
            let next = System::block_number().saturating_add(1);
            System::initialize(&next, &System::parent_hash(), &Default::default());
            Rebalancing::dry_run(settlement, signature)
        }

        fn observe(requests: Vec<RequestId>, links: Vec<LinkId>) -> ChainView {
            Rebalancing::observe(requests, links)
        }

        fn contract(link: LinkId) -> Option<Contract> {
            Rebalancing::contract(link)
        }

        fn contracts_of(who: AccountId, after: Option<LinkId>, limit: u32) -> Vec<Contract> {
            Rebalancing::contracts_of(who, after, limit)
        }
    }

    impl sp_api::Core<Block> for Runtime {
        fn version() -> sp_version::RuntimeVersion {
            VERSION
        }

        fn initialize_block(header: &Header) -> ExtrinsicInclusionMode {
            Executive::initialize_block(header)
        }

        fn execute_block(block: <Block as BlockT>::LazyBlock) {
            Executive::execute_block(block)
        }
    }

    impl sp_block_builder::BlockBuilder<Block> for Runtime {
        fn inherent_extrinsics(inherents: InherentData) -> Vec<Extrinsic> {
            inherents.create_extrinsics()
        }

        fn check_inherents(
            block: <Block as BlockT>::LazyBlock,
            inherents: InherentData,
        ) -> CheckInherentsResult {
            inherents.check_extrinsics(&block)
        }

        fn apply_extrinsic(extrinsic: Extrinsic) -> ApplyExtrinsicResult {
            Executive::apply_extrinsic(extrinsic)
        }

        fn finalize_block() -> Header {
            Executive::finalize_block()
        }
    }

    impl sp_transaction_pool::runtime_api::TaggedTransactionQueue<Block> for Runtime {
        fn validate_transaction(
            source: TransactionSource,
            extrinsic: Extrinsic,
            at: H256,
        ) -> TransactionValidity {
            Executive::validate_transaction(source, extrinsic, at)
        }
    }

    impl sp_offchain::OffchainWorkerApi<Block> for Runtime {
        fn offchain_worker(header: &Header) {
            Executive::offchain_worker(header)
        }
    }

    impl sp_api::Metadata<Block> for Runtime {
        fn metadata_versions() -> Vec<u32> {
            Runtime::metadata_versions()
        }

        fn metadata_at_version(version: u32) -> Option<OpaqueMetadata> {
            Runtime::metadata_at_version(version)
        }

        fn metadata() -> OpaqueMetadata {
            OpaqueMetadata::new(Runtime::metadata().into())
        }
    }

    impl sp_genesis_builder::GenesisBuilder<Block> for Runtime {
        fn preset_names() -> Vec<PresetId> {
            genesis::preset_names()
        }

        fn get_preset(name: &Option<PresetId>) -> Option<Vec<u8>> {
            genesis_builder_helper::get_preset::<RuntimeGenesisConfig>(name, genesis::preset)
        }

        fn build_state(json: Vec<u8>) -> sp_genesis_builder::Result {
            genesis_builder_helper::build_state::<RuntimeGenesisConfig>(json)
        }
    }

    impl sp_consensus_aura::AuraApi<Block, AuraId> for Runtime {
        fn authorities() -> Vec<AuraId> {
            pallet_aura::Authorities::<Runtime>::get().to_vec()
        }

        fn slot_duration() -> sp_consensus_aura::SlotDuration {
            sp_consensus_aura::SlotDuration::from_millis(SLOT_MS)
        }
    }

    // The validators have no stake, so there is nobody to report an equivocation to.
    impl grandpa::GrandpaApi<Block> for Runtime {
        fn current_set_id() -> grandpa::SetId {
            Grandpa::current_set_id()
        }

        fn grandpa_authorities() -> grandpa::AuthorityList {
            Grandpa::grandpa_authorities()
        }

        fn generate_key_ownership_proof(
            _: grandpa::SetId,
            _: grandpa::AuthorityId,
        ) -> Option<grandpa::OpaqueKeyOwnershipProof> {
            None
        }

        fn submit_report_equivocation_unsigned_extrinsic(
            _: grandpa::EquivocationProof<H256, BlockNumber>,
            _: grandpa::OpaqueKeyOwnershipProof,
        ) -> Option<()> {
            None
        }
    }

    impl sp_session::SessionKeys<Block> for Runtime {
        fn decode_session_keys(keys: Vec<u8>) -> Option<Vec<(Vec<u8>, KeyTypeId)>> {
            SessionKeys::decode_into_raw_public_keys(&keys)
        }

        fn generate_session_keys(
            owner: Vec<u8>,
            seed: Option<Vec<u8>>,
        ) -> sp_session::OpaqueGeneratedSessionKeys {
            SessionKeys::generate(&owner, seed).into()
        }
    }

    impl frame_system_rpc_runtime_api::AccountNonceApi<Block, AccountId, u32> for Runtime {
        fn account_nonce(who: AccountId) -> u32 {
            System::account_nonce(who)
        }
    }

    impl pallet_transaction_payment_rpc_runtime_api::TransactionPaymentApi<Block, u128> for Runtime {
        fn query_length_to_fee(length: u32) -> u128 {
            TransactionPayment::length_to_fee(length)
        }

        fn query_weight_to_fee(weight: Weight) -> u128 {
            TransactionPayment::weight_to_fee(weight)
        }

        fn query_fee_details(extrinsic: Extrinsic, length: u32) -> FeeDetails<u128> {
            TransactionPayment::query_fee_details(extrinsic, length)
        }

        fn query_info(extrinsic: Extrinsic, length: u32) -> RuntimeDispatchInfo<u128> {
            TransactionPayment::query_info(extrinsic, length)
        }
    }

    #[cfg(feature = "runtime-benchmarks")]
    impl frame_benchmarking::Benchmark<Block> for Runtime {
        fn benchmark_metadata(
            extra: bool,
        ) -> (Vec<frame_benchmarking::BenchmarkList>, Vec<frame_support::traits::StorageInfo>) {
            use frame_support::traits::StorageInfoTrait;
            let mut benchmarks = Vec::new();
            list_benchmarks!(benchmarks, extra);
            (benchmarks, AllPalletsWithSystem::storage_info())
        }

        fn dispatch_benchmark(
            config: frame_benchmarking::BenchmarkConfig,
        ) -> Result<Vec<frame_benchmarking::BenchmarkBatch>, String> {
            use frame_support::traits::WhitelistedStorageKeys;
            let (mut batches, free_keys) = (Vec::new(), AllPalletsWithSystem::whitelisted_storage_keys());
            let parameters = (&config, &free_keys);
            add_benchmarks!(parameters, batches);
            Ok(batches)
        }
    }
}
