//! Starts a peer from its folder, and runs its tasks.

use crate::{
    Folder, PolicyFile, books, database::Database, follower::Follower, gate::Gate, health::Trouble,
    host::Host, network::Network, notices, peer_api, write_private,
};
use anyhow::{Context, Result, bail};
use ballast_primitives::AccountId;
use ballast_protocol::{Key, MAX_DOCUMENT_BYTES, Peer, wire::Message};
use libp2p::identity::Keypair;
use std::{convert::Infallible, path::Path, sync::Arc, time::Duration};
use tokio::sync::mpsc;
use zeroize::Zeroizing;

/// The messages that wait for the transport.
const OUTBOX: usize = 16_384;

/// How long a starting peer tries for its node before it shows its books without it.
const FIRST_TRY: Duration = Duration::from_secs(8);

/// A peer whose folder is claimed and whose key is open.
pub struct Worker {
    folder: Folder,
    key: Key,
    identity: Keypair,
    is_dev_key: bool,
    policy: PolicyFile,
    database: Database,
    _lock: std::fs::File,
}

impl Worker {
    /// Opens the folder that `config` is in. The key's password comes from `password_file`.
    pub fn open(config: &Path) -> Result<Self> {
        Self::open_or_ask(Folder::open(config)?, || {
            bail!("the key needs a password; set `password_file` in {}", config.display())
        })
    }

    /// With no `password_file`, `ask` gives the password.
    pub fn open_or_ask(
        folder: Folder,
        ask: impl FnOnce() -> Result<Zeroizing<String>>,
    ) -> Result<Self> {
        let (lock, policy) = (folder.lock()?, folder.policy()?);
        if let Some(notice) = policy.view(None).notice {
            tracing::warn!("{notice}");
        }
        let secret = folder.secret(ask)?;
        let (key, path) = (secret.key()?, folder.file("peer.redb"));
        let database =
            Database::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        database.claim("account", &key.account().to_string())?;
        let identity = secret.identity()?;
        Ok(Self {
            folder,
            key,
            identity,
            is_dev_key: secret.is_public(),
            policy,
            database,
            _lock: lock,
        })
    }

    /// Runs until `stop`, or until the peer cannot go on. All that it has said is on the disk, so
    /// it can stop at any moment.
    pub async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        let endpoint = self.folder.file("endpoint");
        let result = self.serve(stop).await;
        _ = std::fs::remove_file(endpoint);
        tracing::info!("stopped");
        result
    }

    async fn serve(self, stop: impl Future<Output = ()>) -> Result<()> {
        let Self { folder, key, identity, is_dev_key, policy, database, _lock } = self;
        let (outbox, messages) = mpsc::channel(OUTBOX);
        let host = Arc::new(Host::new(key, policy, folder, database, outbox)?);
        if let Some(notice) = host.policy_notice() {
            tracing::warn!("{notice}");
        }
        let error = tokio::select! {
            () = stop => return host.store_checkpoint(),
            error = host.keep_time() => error,
            error = Follower::new(&host, is_dev_key).run() => error,
            Err(error) = meet_peers(&host, &identity, messages) => error,
            Err(error) = serve_rpc(&host) => error,
            never = books::keep_up(&host) => match never {},
            never = notices::run(&host) => match never {},
        };
        Err(error)
    }
}

async fn meet_peers(
    host: &Host,
    identity: &Keypair,
    messages: mpsc::Receiver<(AccountId, Message)>,
) -> Result<Infallible> {
    let network = Network::listen(host, identity).await?;
    Err(network.run(messages).await)
}

async fn serve_rpc(host: &Arc<Host>) -> Result<Infallible> {
    let folder = &host.folder;
    // So that a peer whose node is well is sure of the chain when its first command comes.
    let mut health = host.health.subscribe();
    let first_try = health.wait_for(|health| health.trouble != Some(Trouble::Starting));
    _ = tokio::time::timeout(FIRST_TRY, first_try).await;

    let gated = host.clone();
    let token = Arc::<str>::from(folder.ensure_token(Folder::TOKEN)?);
    let metrics_token = Arc::<str>::from(folder.ensure_token(Folder::METRICS_TOKEN)?);
    let gate = tower::ServiceBuilder::new().layer_fn(move |rpc| Gate {
        rpc,
        host: gated.clone(),
        token: token.clone(),
        metrics_token: metrics_token.clone(),
    });
    let server = jsonrpsee::server::Server::builder()
        .max_request_body_size(MAX_DOCUMENT_BYTES as u32)
        .max_response_body_size(64 << 20)
        .set_http_middleware(gate);
    let server = server
        .build(host.folder.settings.rpc)
        .await
        .with_context(|| format!("cannot listen on {}", host.folder.settings.rpc))?;
    let address = server.local_addr()?;
    let _serving = server.start(peer_api::methods(host)?);
    write_private(&folder.file("endpoint"), address.to_string().as_bytes())?;
    let block = host.read(Peer::block);
    tracing::info!(account = %host.key.account(), rpc = %address, block, "started");
    std::future::pending().await
}
