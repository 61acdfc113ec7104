//! `demo`: the same on a real node.

use super::{Options, Scenario, Summary, Traffic, purchase::Purchase};
use crate::{
    input, interrupted,
    output::{Out, note},
    quote,
};
use anyhow::{Context, Result, bail, ensure};
use ballast_devnet::{Cluster, Node};
use ballast_primitives::{
    AccountId, Amount, BlockHash, BlockNumber, ChainView, LinkId, Rate, RequestId, Side,
};
use ballast_protocol::{Call, Command, Key, Reading, Sight, Watched};
use ballast_service::{
    Chain, PeerApiClient, Secret, node_api,
    views::{Request, Status},
};
use ballast_simulator::{Faults, Policies, files};
use jsonrpsee::ws_client::WsClient;
use std::path::PathBuf;

/// Rebalance one account, and settle on a real node.
///
/// It plays the paper's example with one process for each account: D cannot pay, rebalances, and
/// pays. With --network, every account of that file runs as a peer in this process.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast demo\n  ballast demo --keep\n  ballast demo --network ripple.txt --chain ws://127.0.0.1:9944"
)]
pub struct Demo {
    /// The network, or - for standard input [default: the paper's example].
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// A node of a dev chain [default: one that is started, and stopped afterwards].
    #[arg(long, value_name = "URL")]
    chain: Option<String>,
    /// Leave the example running until Ctrl-C, and print the address of each dashboard.
    #[arg(long, conflicts_with = "network")]
    keep: bool,
    #[command(flatten)]
    options: Options,
}

impl Demo {
    /// Dropping the work stops every process that it started.
    pub async fn run(self, out: Out) -> Result<()> {
        let (keep, mut done) = (self.keep, false);
        tokio::select! {
            biased;
            () = interrupted()? => {}
            result = self.play(out, &mut done) => return result,
        }
        if keep && done { Ok(()) } else { bail!("interrupted") }
    }

    fn example(&self) -> Result<Scenario> {
        ensure!(
            self.options.faults.faults() == Faults::default(),
            "faults are simulated, so they need --network"
        );
        let (network, _) = files::read(input::EXAMPLE.as_bytes(), &Default::default())?;
        let Options { requestor, ask, assumptions, .. } = &self.options;
        let mut ask = ask.clone();
        if ask.amount.is_none() && ask.borrow.is_none() {
            (ask.amount, ask.rate, ask.borrow) =
                (Some(Amount::whole(200)), Some(Rate::capped(500)), Some(Amount::whole(300)));
        }
        let mut scenario = Scenario::new(network, requestor.as_deref(), ask, assumptions)?;
        if assumptions.policy.is_none() {
            scenario.policies = input::policies(
                input::EXAMPLE_POLICY,
                &scenario.network,
                Policies::new(&scenario.network, scenario.currency),
            )?;
        }
        Ok(scenario)
    }

    async fn play(self, out: Out, done: &mut bool) -> Result<()> {
        let scenario = self
            .network
            .as_deref()
            .map_or_else(|| self.example(), |file| self.options.scenario(file))?;
        let files = self.options.files()?;
        scenario.introduce(self.options.assumptions.seed);
        let node = match self.chain {
            Some(_) => None,
            None => {
                note("starting a dev node");
                Some(Node::dev().await?)
            }
        };
        let url = self.chain.or(node.as_ref().map(Node::url)).unwrap_or_default();
        let chain = Chain::connect(&url).await?;
        ensure!(
            chain.is_for_development().await?,
            "the demo takes its tokens from Alice, and {url} runs no dev chain"
        );

        if self.network.is_some() {
            // A chain that has seen this seed's keys has closed their links.
            let seed = if node.is_some() { self.options.assumptions.seed } else { rand::random() };
            let mut remote = Remote { chain, runtime: tokio::runtime::Handle::current() };
            let simulate = move || self.options.simulate(scenario, seed, &mut remote);
            return tokio::task::spawn_blocking(simulate).await??.deliver(files, out);
        }
        note(format_args!(
            "starting one peer process for each account, and opening their links ({})",
            self.options.routing
        ));
        let cluster = Cluster::start(
            &url,
            scenario.network.clone(),
            &scenario.policies,
            self.options.routing,
        )
        .await?;
        on_processes(&cluster, &chain, scenario).await?.deliver(files, out)?;
        if self.keep {
            note(format_args!("\nThe node is at {url}. Ctrl-C stops everything."));
            for (name, member) in cluster.network.names().iter().zip(&cluster.members) {
                let (address, token) = member.folder.endpoint()?;
                note(format_args!(
                    "{name:>3}: http://{address}/#{token}  --data {}",
                    member.folder.file("").display()
                ));
            }
            *done = true;
            std::future::pending::<()>().await;
        }
        Ok(())
    }
}

async fn on_processes(cluster: &Cluster, chain: &Chain, scenario: Scenario) -> Result<Summary> {
    let requestor = cluster.member(scenario.requestor);
    cluster
        .endow(
            chain,
            scenario.requestor,
            scenario.ask.max_tokens.unwrap_or_default().saturating_add(Amount::whole(1000)),
        )
        .await?;
    let purchase = Purchase::try_first(cluster, &scenario).await?;
    let (client, account) = (requestor.client().await?, requestor.key.account());
    let mut ask = scenario.ask.to_ask(scenario.currency, |name| {
        Ok(cluster.member(cluster.network.find(name)?).key.account())
    })?;
    (ask.window_ms, ask.expiry_blocks) = (4000, 90);
    let (request, nonce) = (requestor.ask(ask).await?, chain.next_nonce(&account).await?);

    let view = approve_when_ready(&client, request).await?;
    let mut traffic = Traffic {
        chain_writes: chain.next_nonce(&account).await?.saturating_sub(nonce),
        responses_delivered: view.responses.into(),
        ..Traffic::default()
    };
    if view.status.finalized_in().is_some() {
        ensure!(
            matches!(chain.status(request).await?, node_api::Status::Finalized(_)),
            "the node does not report the request as finalized"
        );
        traffic.chain_fee = Some(
            chain
                .fee(&requestor.key, &Call::Settle(client.settlement(request).await?.content))
                .await?,
        );
        cluster.wait_for_rest().await?;
    }
    let mut hops = 0;
    let mut acknowledged = 0;
    for member in &cluster.members {
        let counts = member.client().await?.info().await?.counts;
        hops += counts.hops;
        acknowledged += counts.acknowledged;
        traffic.messages += counts.sent;
        traffic.responses_sent += counts.responses;
        traffic.hops_max = traffic.hops_max.max(counts.most_hops);
    }
    traffic.hops_mean = hops as f64 / acknowledged.max(1) as f64;
    let ids = cluster.members.iter().map(|member| member.key.account()).collect();
    let rows = cluster.rows(Side::Borrower).await?;
    let mut summary = Summary::new(scenario, ids, view, rows, traffic);
    if let Some(purchase) = purchase {
        summary.purchase = Some(purchase.try_again(cluster).await?);
    }
    Ok(summary)
}

/// Shows each status of the request, and returns it when it has ended.
async fn approve_when_ready(peer: &WsClient, request: RequestId) -> Result<Request> {
    let mut updates = peer.follow_request(request).await?;
    let mut shown = None;
    loop {
        let view = updates.next().await.context("the requestor's peer hung up")??;
        if shown.as_ref() != Some(&view.status) {
            note(quote::status(&view));
            if view.status == Status::Ready {
                peer.command(Command::Approve { request, submit: true }).await?;
            }
        }
        if view.status.has_ended() {
            return Ok(view);
        }
        shown = Some(view.status);
    }
}

/// A real node, for a simulation that runs on a thread of its own.
struct Remote {
    chain: Chain,
    runtime: tokio::runtime::Handle,
}

impl Remote {
    fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T, String> {
        self.runtime.block_on(work).map_err(|error| format!("{error:#}"))
    }
}

impl ballast_simulator::Chain for Remote {
    fn genesis(&self) -> BlockHash {
        self.chain.genesis()
    }

    fn observe(
        &mut self,
        requests: Vec<RequestId>,
        links: Vec<LinkId>,
    ) -> Result<ChainView, String> {
        self.wait(self.chain.observe(&requests, &links))
    }

    fn sight(&mut self, watched: Watched, reading: Reading) -> Result<Sight, String> {
        self.wait(self.chain.sight(&watched, reading))
    }

    fn block_hash(&mut self, number: BlockNumber) -> Result<BlockHash, String> {
        self.wait(async { self.chain.block_hash(number).await?.context("no such block") })
    }

    fn endow(&mut self, who: &AccountId, amount: Amount) -> Result<(), String> {
        self.wait(async {
            self.chain
                .transfer(&Secret::dev("Alice").key()?, who, amount)
                .await
                .context("Alice cannot fund the requestor")
        })
    }

    fn submit(&mut self, signer: &Key, call: Call) -> Result<Option<Amount>, String> {
        self.wait(async {
            let fee = self.chain.fee(signer, &call).await?;
            match &call {
                Call::Settle(settlement) => {
                    match self.chain.settle(signer, settlement, |_| {}).await? {
                        node_api::Status::Failed { reason } => bail!(reason),
                        _ => Ok(Some(fee)),
                    }
                }
                call => self.chain.submit(signer, call).await.map(|()| Some(fee)),
            }
        })
    }
}
