//! A network with one `ballast peer run` for each account.

use crate::{Process, eventually, program};
use anyhow::{Context, Result, ensure};
use ballast_primitives::{AccountId, Amount, LinkId, RequestId, Side};
use ballast_protocol::{Ask, Command, Key, Reply, Routing, Stage};
use ballast_service::{
    Chain, Folder, KeyFile, PeerApiClient, Secret, Settings, free_port,
    views::{Link, Request},
};
use ballast_simulator::{Account, Network, Policies, Row};
use futures::{StreamExt, TryStreamExt, future::try_join_all, stream};
use jsonrpsee::ws_client::WsClient;

/// How many peers start at a time. Each first fetches the runtime's metadata, which a node is slow at.
const WAVE: usize = 25;

/// How many links are opened at a time. Each asks both its peers again and again whether it is open, and
/// hundreds at once would leave those no time to open any.
const OPENING: usize = 16;

pub struct Member {
    pub key: Key,
    pub folder: Folder,
    /// Set it to None to kill the peer.
    pub process: Option<Process>,
}

impl Member {
    pub fn spawn(&mut self) -> Result<()> {
        self.process = None;
        let mut command = std::process::Command::new(program("ballast"));
        command.args(["peer", "run", "--data"]).arg(self.folder.file(""));
        self.process = Some(Process::spawn(&mut command, &self.folder.file("log"))?);
        Ok(())
    }

    async fn ready(&mut self) -> Result<()> {
        let is_ready = async || {
            let info = self.folder.connect().await?.info().await?;
            ensure!(info.is_ready(), "not ready: {}", info.trouble.unwrap_or_default());
            Ok(())
        };
        self.process.as_mut().context("not started")?.wait_for("a peer", is_ready).await
    }

    /// Starts it, or kills it and starts it again, and waits until it follows the chain.
    pub async fn start(&mut self) -> Result<()> {
        self.spawn()?;
        self.ready().await
    }

    pub async fn client(&self) -> Result<WsClient> {
        self.folder.connect().await
    }

    pub async fn command(&self, command: Command) -> Result<Reply> {
        Ok(self.client().await?.command(command).await?)
    }

    /// Waits until `look` finds something in the link, as the peer shows it.
    async fn find_in<T>(&self, id: LinkId, look: impl Fn(&Link) -> Option<T>) -> Result<T> {
        eventually("a link", async || {
            let links = self.client().await?.links().await?;
            Ok(links.iter().find(|link| link.id == id).and_then(&look))
        })
        .await
    }

    /// Accepts the other party's proposal, once it is here.
    pub async fn accept(&self, link: LinkId) -> Result<()> {
        let commitment = self.find_in(link, |link| Some(link.waiting()?.commitment)).await?;
        self.command(Command::Accept { link, commitment }).await?;
        Ok(())
    }

    pub async fn ask(&self, ask: Ask) -> Result<RequestId> {
        let Reply::Started { request_id } = self.command(Command::Rebalance(Box::new(ask))).await?
        else {
            anyhow::bail!("no request")
        };
        Ok(request_id)
    }

    /// Waits until the request is finalized.
    pub async fn finalized(&self, id: RequestId) -> Result<Request> {
        let client = self.client().await?;
        eventually("a finalized request", async || {
            let request = client.request_view(id).await?;
            Ok(request.status.finalized_in().map(|_| request))
        })
        .await
    }
}

pub struct Cluster {
    /// By account.
    pub members: Vec<Member>,
    pub network: Network,
    /// Of the network's rows.
    pub links: Vec<LinkId>,
    _folder: tempfile::TempDir,
}

impl Cluster {
    /// Starts a peer with a fresh dev key for each account, and has them open the network's links.
    pub async fn start(
        chain_url: &str,
        network: Network,
        policies: &Policies,
        routing: Routing,
    ) -> Result<Self> {
        let (root, run) = (tempfile::tempdir()?, rand::random::<u64>());
        let secrets: Vec<_> = network
            .accounts()
            .map(|account| Secret::dev(&format!("devnet//{run}//{account}")))
            .collect();
        let keys = secrets.iter().map(Secret::key).collect::<Result<Vec<_>>>()?;
        let mut settings = Settings::default();
        (settings.chain, settings.routing) = (chain_url.into(), routing);
        settings.names =
            network.names().iter().cloned().zip(keys.iter().map(Key::account)).collect();

        let mut members = Vec::new();
        for ((account, secret), key) in network.accounts().zip(&secrets).zip(keys) {
            settings.listen = free_port()?;
            let folder = Folder::create(
                &root.path().join(account.to_string()),
                settings.clone(),
                &KeyFile::seal(secret, "")?,
            )?;
            let policy = policies.of(account).resolve(|other| anyhow::Ok(network.name(other)))?;
            std::fs::write(folder.file("policy.toml"), toml::to_string(&policy)?)?;
            members.push(Member { key, folder, process: None });
            settings.peers = vec![members[0].folder.settings.listen.into()];
        }
        for wave in members.chunks_mut(WAVE) {
            try_join_all(wave.iter_mut().map(Member::start)).await?;
        }
        let mut cluster = Self { members, network, links: Vec::new(), _folder: root };
        let opening = stream::iter(&cluster.network.rows).map(|row| cluster.open(row));
        cluster.links = opening.buffered(OPENING).try_collect().await?;
        Ok(cluster)
    }

    pub fn member(&self, account: Account) -> &Member {
        &self.members[account as usize]
    }

    pub fn account(&self, id: &AccountId) -> Option<Account> {
        self.network.accounts().find(|account| self.member(*account).key.account() == *id)
    }

    async fn open(&self, row: &Row) -> Result<LinkId> {
        let (borrower, lender) = (self.member(row.borrower), self.member(row.lender));
        let (with, rate) = (borrower.key.account(), row.rate.unwrap_or_default());
        let open = Command::Open {
            with,
            side: Side::Lender,
            currency: row.currency,
            limit: row.limit,
            rate,
        };
        let Reply::Proposed { link, .. } = lender.command(open).await? else {
            anyhow::bail!("no proposal")
        };
        borrower.accept(link).await?;
        if !row.owed.is_zero() {
            borrower.command(Command::Draw { link, amount: row.owed }).await?;
        }
        let is_at_rest = |link: &Link| link.stage == Stage::Open && link.proposal.is_none();
        for party in [borrower, lender] {
            party.find_in(link, |link| is_at_rest(link).then_some(())).await?;
        }
        Ok(link)
    }

    /// Gives an account tokens from Alice's.
    pub async fn endow(&self, chain: &Chain, account: Account, amount: Amount) -> Result<()> {
        chain
            .transfer(&Secret::dev("Alice").key()?, &self.member(account).key.account(), amount)
            .await
    }

    /// Waits until the chain has decided all that any peer has signed.
    pub async fn wait_for_rest(&self) -> Result<()> {
        for member in &self.members {
            eventually("holds to end", async || {
                Ok((member.client().await?.info().await?.holds == 0).then_some(()))
            })
            .await?;
        }
        Ok(())
    }

    /// The open links, as the parties on `side` have them.
    pub async fn rows(&self, side: Side) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for account in self.network.accounts() {
            let links = self.member(account).client().await?.links().await?;
            for link in links.iter().filter(|link| link.stage == Stage::Open) {
                let borrower = self.account(&link.borrower).context("a stranger borrows")?;
                let lender = self.account(&link.lender).context("a stranger lends")?;
                let party = if side == Side::Borrower { borrower } else { lender };
                if party == account {
                    rows.push(Row::new(borrower, lender, link.terms));
                }
            }
        }
        rows.sort_unstable();
        Ok(rows)
    }
}
