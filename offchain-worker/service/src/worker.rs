//! Starts a peer from its folder, and runs its tasks.

use crate::{
    Chain, Folder,
    database::Database,
    follower,
    gate::Gate,
    host::Host,
    network::Network,
    now_ms,
    peer_api::{Api, PeerApiServer},
    write_private,
};
use anyhow::{Context, Result, bail, ensure};
use ballast_protocol::{Config, Key, MAX_DOCUMENT_BYTES, Peer, Policy};
use std::{path::Path, sync::Arc, time::Duration};
use zeroize::Zeroizing;

/// The messages that wait for the transport.
const OUTBOX: usize = 16_384;

/// A peer whose folder is claimed and whose key is open.
pub struct Worker {
    folder: Folder,
    key: Key,
    is_dev_key: bool,
    policy: Policy,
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
        let (lock, policy, key_file) = (folder.lock()?, folder.policy()?, folder.key_file()?);
        let password = if key_file.needs_password {
            folder.password()?.map_or_else(ask, Ok)?
        } else {
            Zeroizing::default()
        };
        let (secret, path) = (key_file.open(&password)?, folder.file("peer.redb"));
        let database =
            Database::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        database.claim("account", &key_file.account.to_string())?;
        Ok(Self {
            folder,
            key: secret.key()?,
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
        let result = tokio::select! {
            result = self.serve() => result,
            () = stop => Ok(()),
        };
        _ = std::fs::remove_file(endpoint);
        tracing::info!("stopped");
        result
    }

    async fn wait_for_chain(&self) -> Chain {
        let mut attempts = 0u64;
        loop {
            match Chain::connect(&self.folder.settings.chain).await {
                Ok(chain) => return chain,
                Err(error) if attempts.is_multiple_of(30) => {
                    tracing::warn!(%error, "waiting for the node")
                }
                Err(_) => {}
            }
            attempts += 1;
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    async fn serve(self) -> Result<()> {
        let chain = self.wait_for_chain().await;
        let Self { folder, key, is_dev_key, policy, database, _lock } = self;
        ensure!(
            !is_dev_key || chain.is_for_development().await?,
            "this is a dev key, which everybody knows, and the chain is no dev chain"
        );
        database.claim("chain", &format!("{:?}", chain.genesis()))?;
        let (settings, block) = (folder.settings.clone(), chain.observe(&[], &[]).await?.block);
        let config = Config {
            key: key.clone(),
            genesis: chain.genesis(),
            block,
            routing: settings.routing,
            policy: policy.into(),
            seed: rand::random(),
        };
        let peer = Peer::start(config, now_ms(), database.records()?)?;
        let (outbox, messages) = tokio::sync::mpsc::channel(OUTBOX);
        let host = Arc::new(Host::new(peer, key, settings, database, chain.clone(), outbox));
        // Before anybody is heard, so that nothing is signed for a link that has moved meanwhile.
        follower::catch_up(&host, &chain).await?;
        let network = Network::listen(&host).await?;

        let (gated, token) = (host.clone(), Arc::<str>::from(folder.ensure_token()?));
        let gate = tower::ServiceBuilder::new().layer_fn(move |rpc| Gate {
            rpc,
            host: gated.clone(),
            token: token.clone(),
        });
        let server = jsonrpsee::server::Server::builder()
            .max_request_body_size(MAX_DOCUMENT_BYTES as u32)
            .max_response_body_size(64 << 20)
            .set_http_middleware(gate);
        let server = server
            .build(host.settings.rpc)
            .await
            .with_context(|| format!("cannot listen on {}", host.settings.rpc))?;
        let address = server.local_addr()?;
        let _serving = server.start(Api(host.clone()).into_rpc());
        write_private(&folder.file("endpoint"), address.to_string().as_bytes())?;
        tracing::info!(account = %host.key.account(), rpc = %address, block, "started");

        Err(tokio::select! {
            error = host.keep_time() => error,
            error = follower::follow(&host) => error,
            error = network.run(messages) => error,
        })
    }
}
