//! A network with one `ballast peer run` for each account.

use crate::{Process, eventually, program};
use anyhow::{Context, Result, ensure};
use ballast_primitives::{AccountId, Amount, LinkId, RequestId, Side};
use ballast_protocol::{Ask, Command, Key, Reply, Routing};
use ballast_service::{Chain, Folder, KeyFile, PeerApiClient, Secret, Settings, free_port};
use ballast_simulator::{Account, Network, Policies, Row};
use futures::future::try_join_all;
use jsonrpsee::ws_client::WsClient;
use serde_json::{Value, from_value};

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
            // A peer of version 1 serves only once it is ready, and does not say so.
            ensure!(info["ready"] != false, "not ready: {}", info["trouble"]);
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

    /// Waits until the peer shows `link` as `wanted`.
    pub async fn link_when(&self, link: LinkId, wanted: impl Fn(&Value) -> bool) -> Result<Value> {
        let is_it = |view: &Value| view["link"] == link.to_string() && wanted(view);
        eventually("a link", async || {
            Ok(self.client().await?.links().await?.into_iter().find(is_it))
        })
        .await
    }

    /// Accepts the other party's proposal, once it is here.
    pub async fn accept(&self, link: LinkId) -> Result<()> {
        let view = self.link_when(link, |view| view["proposal"]["by_me"] == false).await?;
        self.command(Command::Accept {
            link,
            commitment: from_value(view["proposal"]["commitment"].clone())?,
        })
        .await
        .map(drop)
    }

    pub async fn ask(&self, ask: Ask) -> Result<RequestId> {
        let Reply::Started { request_id } = self.command(Command::Rebalance(Box::new(ask))).await?
        else {
            anyhow::bail!("no request")
        };
        Ok(request_id)
    }

    /// Waits until the request has one of `statuses`.
    pub async fn request_when(&self, id: RequestId, statuses: &[&str]) -> Result<Value> {
        let has_one = |view: &Value| statuses.iter().any(|status| view["status"] == *status);
        let client = self.client().await?;
        eventually(&statuses.join(" or "), async || {
            Ok(Some(client.request_view(id).await?).filter(has_one))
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
            members.last_mut().map(Member::spawn).transpose()?;
            settings.peers = vec![members[0].folder.settings.listen];
        }
        try_join_all(members.iter_mut().map(Member::ready)).await?;
        let mut cluster = Self { members, network, links: Vec::new(), _folder: root };
        cluster.links =
            try_join_all(cluster.network.rows.iter().map(|row| cluster.open(row))).await?;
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
        for party in [borrower, lender] {
            party
                .link_when(link, |view| view["stage"] == "open" && view["proposal"].is_null())
                .await?;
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
                Ok((member.client().await?.info().await?["holds"] == 0).then_some(()))
            })
            .await?;
        }
        Ok(())
    }

    /// The open links, as the parties on `side` have them.
    pub async fn rows(&self, side: Side) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for account in self.network.accounts() {
            for view in self
                .member(account)
                .client()
                .await?
                .links()
                .await?
                .iter()
                .filter(|view| view["stage"] == "open")
            {
                let party = |side: &str| {
                    self.account(&from_value(view[side].clone())?).context("a stranger")
                };
                let row = Row::new(
                    party("borrower")?,
                    party("lender")?,
                    from_value(view["terms"].clone())?,
                );
                rows.extend(
                    (account == if side == Side::Borrower { row.borrower } else { row.lender })
                        .then_some(row),
                );
            }
        }
        rows.sort_unstable();
        Ok(rows)
    }
}
