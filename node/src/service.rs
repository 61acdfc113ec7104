//! Assembles the node: client, network, consensus, RPC and workers.

use crate::{
    discovery,
    guard::{Guard, Purse, read_key},
    members::Members,
    rpc,
    sharing::Sharing,
    stack::{Backend, Client, Executor, Pool},
    tokens::Tokens,
    tracker::Tracker,
    watchtower::Watchtower,
};
use ballast_primitives::AccountId;
use ballast_runtime::{OpaqueBlock as Block, RuntimeApi, SLOT_MS};
use futures::FutureExt;
use sc_client_api::Backend as _;
use sc_consensus_aura as aura;
use sc_consensus_grandpa as grandpa;
use sc_network::{NetworkBackend, config::FullNetworkConfiguration};
use sc_service::{Configuration, Error, TaskManager, WarpSyncConfig};
use sc_transaction_pool_api::OffchainTransactionPoolFactory;
use sp_consensus_aura::{
    SlotDuration, inherents::InherentDataProvider as Slot, sr25519::AuthorityPair,
};
use sp_core::H256;
use sp_timestamp::InherentDataProvider as Time;
use std::{path::PathBuf, sync::Arc, time::Duration};

type BestChain = sc_consensus::LongestChain<Backend, Block>;
type Network = sc_network::Litep2pNetworkBackend;
type Finality = (
    grandpa::GrandpaBlockImport<Backend, Block, Client, BestChain>,
    grandpa::LinkHalf<Block, Client, BestChain>,
);
type Parts = sc_service::PartialComponents<
    Client,
    Backend,
    BestChain,
    sc_consensus::DefaultImportQueue<Block>,
    Pool,
    Finality,
>;

const SLOT: SlotDuration = SlotDuration::from_millis(SLOT_MS);

/// A finality proof is stored once in this many blocks.
const JUSTIFICATION_PERIOD: u32 = 512;

/// What a node does besides keeping the chain.
#[derive(Debug, clap::Args)]
pub struct Extras {
    /// Also run the peer that this `config.toml` describes. May be given more than once.
    #[arg(long, value_name = "CONFIG")]
    worker: Vec<PathBuf>,
    /// Register the secrets of payments for payees that do not, and pay the fees with the sr25519 key
    /// whose secret phrase or URI is in this file. Use the account for nothing else.
    #[arg(long, value_name = "FILE")]
    watchtower_key: Option<PathBuf>,
    /// For each member: the most secrets to hold, less those registered in the last 86,400 blocks.
    #[arg(long, value_name = "N", default_value_t = 256, requires = "watchtower_key")]
    watchtower_quota: u32,
    /// Serve only this account. May be given more than once [default: keep states for any account with
    /// tokens, and pay for any that reaches the unsafe RPC].
    #[arg(long, value_name = "ADDRESS")]
    watchtower_member: Vec<AccountId>,
    /// The most links, open or closed, to keep states of for one lender that does not reach the unsafe RPC.
    #[arg(long, value_name = "N", default_value_t = 4096)]
    watchtower_links: u32,
    #[command(flatten)]
    sharing: Sharing,
}

async fn inherents(
    _: H256,
    _: (),
) -> Result<(Slot, Time), Box<dyn std::error::Error + Send + Sync>> {
    let now = Time::from_system_time();
    Ok((Slot::from_timestamp_and_slot_duration(*now, SLOT), now))
}

/// What the maintenance commands need too: everything short of the network.
pub fn parts(config: &Configuration) -> Result<Parts, Error> {
    let executor: Executor = sc_service::new_wasm_executor(&config.executor);
    // A node that prunes blocks keeps those that prove a change of the validators, for warp sync.
    let kept = vec![Arc::new(grandpa::GrandpaPruningFilter) as _];
    let (client, backend, keystore_container, task_manager) =
        sc_service::new_full_parts::<Block, RuntimeApi, _>(config, None, executor, kept)?;
    let (client, select_chain) = (Arc::new(client), BestChain::new(backend.clone()));
    let spawner = task_manager.spawn_essential_handle();

    let pool = sc_transaction_pool::Builder::new(
        spawner.clone(),
        client.clone(),
        config.role.is_authority().into(),
    )
    .with_options(config.transaction_pool.clone())
    .with_prometheus(config.prometheus_registry())
    .build();
    let finality = grandpa::block_import(
        client.clone(),
        JUSTIFICATION_PERIOD,
        &client,
        select_chain.clone(),
        None,
    )?;
    let import_queue =
        aura::import_queue::<AuthorityPair, _, _, _, _, _>(aura::ImportQueueParams {
            block_import: finality.0.clone(),
            justification_import: Some(Box::new(finality.0.clone())),
            client: client.clone(),
            create_inherent_data_providers: inherents,
            spawner: &spawner,
            registry: config.prometheus_registry(),
            check_for_equivocation: Default::default(),
            telemetry: None,
            compatibility_mode: Default::default(),
        })?;
    Ok(Parts {
        client,
        backend,
        task_manager,
        keystore_container,
        select_chain,
        import_queue,
        transaction_pool: Arc::from(pool),
        other: finality,
    })
}

pub fn start(mut config: Configuration, extras: &Extras) -> Result<TaskManager, Error> {
    discovery::adapt(&mut config.network);
    extras.sharing.apply(&mut config);
    let guard_key = extras.watchtower_key.as_deref().map(read_key).transpose();
    let guard_key = guard_key.map_err(|error| format!("--watchtower-key: {error:#}"))?;
    let workers = extras.worker.iter().map(|path| ballast_service::Worker::open(path));
    let workers: Vec<_> =
        workers.collect::<Result<_, _>>().map_err(|error| format!("{error:#}"))?;
    let Parts {
        client,
        backend,
        mut task_manager,
        keystore_container,
        select_chain,
        import_queue,
        transaction_pool: pool,
        other: (block_import, link),
    } = parts(&config)?;
    let (keystore, registry) =
        (keystore_container.keystore(), config.prometheus_registry().cloned());
    let (tasks, essential) = (task_manager.spawn_handle(), task_manager.spawn_essential_handle());

    let mut net_config =
        FullNetworkConfiguration::<Block, H256, Network>::new(&config.network, registry.clone());
    let metrics =
        <Network as NetworkBackend<Block, H256>>::register_notification_metrics(registry.as_ref());
    let protocol_name =
        grandpa::protocol_standard_name(&client.chain_info().genesis_hash, &config.chain_spec);
    let (votes, notification_service) = grandpa::grandpa_peers_set_config::<Block, Network>(
        protocol_name.clone(),
        metrics.clone(),
        net_config.peer_store_handle(),
    );
    net_config.add_notification_protocol(votes);
    let validators = link.shared_authority_set().clone();
    let proofs = grandpa::warp_proof::NetworkProvider::new(backend.clone(), validators, Vec::new());
    let (network, system_rpc_tx, tx_handler_controller, sync, _) =
        sc_service::build_network(sc_service::BuildNetworkParams {
            config: &config,
            net_config,
            client: client.clone(),
            transaction_pool: pool.clone(),
            spawn_handle: tasks.clone(),
            spawn_essential_handle: essential.clone(),
            import_queue,
            block_announce_validator_builder: None,
            warp_sync_config: Some(WarpSyncConfig::WithProvider(Arc::new(proofs))),
            block_relay: None,
            metrics,
            gap_sync_body_policy: None,
        })?;

    let (role, watches) = (config.role, config.offchain_worker.enabled);
    if watches {
        let hooks = sc_offchain::OffchainWorkers::new(sc_offchain::OffchainWorkerOptions {
            runtime_api_provider: client.clone(),
            keystore: None,
            offchain_db: backend.offchain_storage(),
            transaction_pool: Some(OffchainTransactionPoolFactory::new(pool.clone())),
            network_provider: Arc::new(network.clone()),
            is_validator: role.is_authority(),
            enable_http_requests: false,
            custom_extensions: |_| Vec::new(),
        })?;
        tasks.spawn("watchtower", None, hooks.run(client.clone(), tasks.clone()).boxed());
    }

    let tracker = Tracker::new(client.clone(), pool.clone(), registry.as_ref())?;
    essential.spawn_blocking("request-tracker", None, tracker.clone().run());
    essential.spawn_blocking("tokens", None, Tokens(client.clone()).run());
    let watchtower = backend.offchain_storage().filter(|_| watches);
    let watchtower = watchtower.map(|storage| Watchtower::new(storage, extras.watchtower_links));
    let guard = guard_key.zip(backend.offchain_storage()).map(|(key, storage)| {
        let purse = Purse::new(key, client.clone(), pool.clone());
        let members = extras.watchtower_member.clone();
        Arc::new(Guard::new(client.clone(), purse, extras.watchtower_quota, members, storage))
    });
    if let Some(guard) = &guard {
        essential.spawn_blocking("guard", None, guard.clone().run());
    }
    let members =
        Members { client: client.clone(), named: extras.watchtower_member.as_slice().into() };
    let methods = rpc::Rpc::new(
        client.clone(),
        pool.clone(),
        tracker,
        watchtower,
        guard,
        members,
        tasks.clone(),
    );
    let (force_authoring, votes, name) =
        (config.force_authoring, !config.disable_grandpa, config.network.node_name.clone());
    // Before consensus starts, because this also inserts the keys of `--dev` and `--alice`.
    sc_service::spawn_tasks(sc_service::SpawnTasksParams {
        config,
        client: client.clone(),
        backend,
        task_manager: &mut task_manager,
        keystore: keystore.clone(),
        transaction_pool: pool.clone(),
        rpc_builder: Box::new(move |_| {
            methods.clone().module().map_err(|error| Error::Application(error.into()))
        }),
        network: network.clone(),
        system_rpc_tx,
        tx_handler_controller,
        sync_service: sync.clone(),
        telemetry: None,
        tracing_execute_block: None,
    })?;

    if role.is_authority() {
        let proposer_factory = sc_basic_authorship::ProposerFactory::new(
            tasks.clone(),
            client.clone(),
            pool.clone(),
            registry.as_ref(),
            None,
        );
        let author = aura::start_aura::<AuthorityPair, _, _, _, _, _, _, _, _, _, _>(
            aura::StartAuraParams {
                slot_duration: SLOT,
                client: client.clone(),
                select_chain,
                block_import,
                proposer_factory,
                sync_oracle: sync.clone(),
                justification_sync_link: sync.clone(),
                create_inherent_data_providers: inherents,
                force_authoring,
                backoff_authoring_blocks: None::<()>,
                keystore: keystore.clone(),
                block_proposal_slot_portion: aura::SlotProportion::new(2.0 / 3.0),
                max_block_proposal_slot_portion: None,
                telemetry: None,
                compatibility_mode: Default::default(),
            },
        )?;
        essential.spawn_blocking("aura", Some("block-authoring"), author);
    }

    if votes {
        let voter = grandpa::run_grandpa_voter(grandpa::GrandpaParams {
            config: grandpa::Config {
                gossip_duration: Duration::from_millis(SLOT_MS / 4),
                justification_generation_period: JUSTIFICATION_PERIOD,
                observer_enabled: false,
                local_role: role,
                name: Some(name),
                keystore: role.is_authority().then(|| keystore.clone()),
                telemetry: None,
                protocol_name,
            },
            link,
            network: network.clone(),
            sync: sync.clone(),
            notification_service,
            voting_rule: grandpa::VotingRulesBuilder::default().build(),
            prometheus_registry: registry.clone(),
            shared_voter_state: grandpa::SharedVoterState::empty(),
            telemetry: None,
            offchain_tx_pool_factory: OffchainTransactionPoolFactory::new(pool.clone()),
        })?;
        essential.spawn_blocking("grandpa", None, voter);
    }

    for worker in workers {
        essential.spawn("worker", None, async {
            if let Err(error) = worker.run(std::future::pending()).await {
                log::error!("The worker stopped: {error:#}");
            }
        });
    }
    Ok(task_manager)
}
