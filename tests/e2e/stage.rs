//! What the tests share.

pub use crate::{
    json::{Answers, Waits},
    proxy::Proxy,
};
pub use anyhow::{Context, Result};
pub use ballast_devnet::*;
pub use ballast_primitives::*;
pub use ballast_protocol::{Ask, Bid, Call, Command, Key, Routing};
pub use ballast_service::{
    Chain, Secret,
    node_api::{NodeApiClient, Status},
};
pub use ballast_simulator::{Account, Network, Policies};
pub use jsonrpsee::{core::client::ClientT, rpc_params};
pub use serde_json::{Value, json};
use std::{
    io::{Read, Write},
    net::SocketAddr,
    path::Path,
    process::Stdio,
};

/// R is depleted. E and G pay A dearly, and L knows the lender A.
pub const SMALL: &str = "borrower,lender,limit,owed,rate,currency\nR,A,200,200,4,BAL\nE,A,100,60,12,BAL\nG,A,80,50,10,BAL\nA,L,1000,0,3,BAL";
/// R owes A 60.
pub const PAIR: &str = "borrower,lender,limit,owed,rate,currency\nR,A,200,60,0,BAL";
pub const R: Account = 0;
pub const A: Account = 1;
pub const E: Account = 2;
pub const G: Account = 3;
pub const L: Account = 4;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn parse(text: &str) -> Network {
    ballast_simulator::files::read(text.as_bytes(), &Default::default()).unwrap().0
}

pub fn dev(name: &str) -> Key {
    Secret::dev(name).key().unwrap()
}

pub fn whole(count: u32) -> Amount {
    Amount::whole(count)
}

#[derive(Debug)]
pub struct Ran {
    pub ok: bool,
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn text(self) -> String {
        assert!(self.ok, "{}\n{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    #[track_caller]
    pub fn fails_with(self, cause: &str) {
        assert!(
            matches!(self.code, Some(1 | 2)) && self.err.contains(cause),
            "expected {cause:?} in {self:?}"
        );
    }

    #[track_caller]
    pub fn stays_open_with(self, cause: &str) {
        assert!(self.code == Some(3) && self.err.contains(cause), "expected {cause:?} in {self:?}");
    }
}

pub fn run(command: &mut std::process::Command, input: &str) -> Ran {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let [out, err] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
    Ran { ok: output.status.success(), code: output.status.code(), out, err }
}

/// Runs `ballast` in `folder`, which is also its data folder. `line` is split at spaces.
pub fn ballast_in(folder: &Path, line: &str, input: &str) -> Ran {
    run(
        std::process::Command::new(program("ballast"))
            .args(line.split(' '))
            .current_dir(folder)
            .env("BALLAST_DATA", folder),
        input,
    )
}

pub fn ballast(line: &str) -> Ran {
    ballast_in(root(), line, "")
}

pub fn wallet(member: &Member, line: &str) -> Ran {
    ballast_in(&member.folder.file(""), line, "")
}

pub fn signal(process: &Process, name: &str) {
    let kill = format!("kill -{name} {}", process.id());
    run(std::process::Command::new("sh").args(["-c", &kill]), "").text();
}

/// Sends one HTTP request, and returns the whole response.
pub fn http(address: SocketAddr, head: &str, body: &str) -> Result<String> {
    let (mut stream, mut response) = (std::net::TcpStream::connect(address)?, Vec::new());
    let head = head.replace('\n', "\r\n");
    let request = format!(
        "{head}\r\nContent-Type: application/json\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(request.as_bytes())?;
    _ = stream.read_to_end(&mut response);
    Ok(String::from_utf8(response)?)
}

/// A settlement of `count` loans from Bob to Dave.
pub fn loans(chain: &Chain, count: usize) -> Signed<Settlement> {
    let keys = [dev("Dave"), dev("Bob")];
    settlement(&chain.genesis(), &keys, 100_000, (0..count).map(|_| loan(&keys[1])).collect())
}

pub async fn finalize(chain: &Chain, signed: &Signed<Settlement>) -> Result<()> {
    let status = chain.settle(&dev("Alice"), signed, |_| {}).await?;
    anyhow::ensure!(matches!(status, Status::Finalized(_)), "{status:?}");
    Ok(())
}

/// Peer processes on a dev node. The first account has tokens.
pub struct Stage {
    pub cluster: Cluster,
    pub chain: Chain,
    pub node: Node,
}

impl Stage {
    pub async fn new(network: Network) -> Result<Self> {
        Self::on(Node::dev().await?, network).await
    }

    /// On a node that answers no forced close by itself.
    pub async fn without_watchtower(network: Network) -> Result<Self> {
        let mut node = Node::new(&["--dev", "--offchain-worker", "never"])?;
        node.start().await?;
        Self::on(node, network).await
    }

    pub async fn on(node: Node, network: Network) -> Result<Self> {
        let policies = Policies::new(&network, Currency::BAL);
        let (chain, cluster) = (
            node.chain().await?,
            Cluster::start(&node.url(), network, &policies, Routing::Auto).await?,
        );
        cluster.endow(&chain, 0, whole(1000)).await?;
        Ok(Self { cluster, chain, node })
    }

    pub fn of(&self, account: Account) -> &Member {
        self.cluster.member(account)
    }

    pub fn member(&mut self, account: Account) -> &mut Member {
        &mut self.cluster.members[account as usize]
    }

    /// Starts a peer again with another policy.
    pub async fn set_policy(&mut self, account: Account, policy: &str) -> Result<()> {
        std::fs::write(self.of(account).folder.file("policy.toml"), policy)?;
        self.member(account).start().await
    }

    /// Starts a peer again, with `proxy` between it and its node.
    pub async fn route(&mut self, account: Account, proxy: &Proxy) -> Result<()> {
        let member = self.member(account);
        member.folder.settings.chain = format!("ws://{}", proxy.address);
        member.folder.save_settings()?;
        member.start().await
    }

    pub async fn first_link_on_chain(&self) -> Result<LinkStatus> {
        Ok(self.chain.observe(&[], &self.cluster.links).await?.links.remove(0).1)
    }

    /// What the peer of `account` shows as owed on the network's link of that `row`.
    pub async fn owed(&self, account: Account, row: usize) -> Result<Value> {
        let link = self.of(account).link_when(self.cluster.links[row], |_| true).await?;
        Ok(link["terms"]["owed"].clone())
    }

    /// R closes its first link by force, on a state that it and A have signed under `sequence`.
    pub async fn force_close_on(&self, sequence: u32, owed: Amount) -> Result<()> {
        let (borrower, lender) = (&self.of(R).key, &self.of(A).key);
        let history = self.of(A).client().await?.history().await?;
        let key: LinkKey = serde_json::from_value(history[0].clone())?;
        let terms = Terms { owed, ..serde_json::from_value(history[0]["terms"].clone())? };
        let opening = Opening { terms, salt: Nonce::default(), agreed_at: 0 };
        let state = LinkState { link: key.id(), sequence, commitment: opening.commitment() };
        let digest = state.digest(&self.chain.genesis());
        let signatures = Some(Box::new((borrower.sign_digest(digest), lender.sign_digest(digest))));
        self.chain.submit(borrower, &Call::ForceClose { key, sequence, opening, signatures }).await
    }

    /// Takes over 190 at `rate` percent, and borrows 100 through L.
    pub fn ask(&self, rate: u16) -> Ask {
        let mut ask = Ask::default();
        (ask.transfer, ask.borrow) =
            (Some(Bid { amount: whole(190), rate: Rate::capped(100 * rate) }), Some(whole(100)));
        (ask.landmark, ask.window_ms, ask.expiry_blocks) =
            (Some(self.of(L).key.account()), 3000, 45);
        ask
    }

    /// Waits until nothing is held, and checks that the parties agree with each other and with the
    /// chain, and that nobody's position has changed. Returns the links.
    pub async fn at_rest(&self) -> Result<Network> {
        self.cluster.wait_for_rest().await?;
        let (node, mut after) = (self.node.client().await?, self.cluster.network.clone());
        after.rows = self.cluster.rows(Side::Borrower).await?;
        assert_eq!(after.rows, self.cluster.rows(Side::Lender).await?);
        assert_eq!(after.positions(Currency::BAL), self.cluster.network.positions(Currency::BAL));
        for member in &self.cluster.members {
            let links = member.client().await?.links().await?;
            assert!(links.iter().all(|link| link["frozen"] == false));
            let mine = links
                .iter()
                .filter(|link| link["has_contract"] == true)
                .map(|link| json!([link["link"], link["commitment"]]));
            let page = node.contracts_of(member.key.account(), None, None).await?;
            assert!(
                mine.eq(page
                    .contracts
                    .iter()
                    .map(|listed| json!([listed.link, listed.contract.commitment])))
            );
        }
        Ok(after)
    }
}
