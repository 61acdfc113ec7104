//! `peer`.

use super::{Data, init::ask_password};
use crate::{interrupted, output::Out};
use anyhow::Result;
use ballast_service::{PeerApiClient, Worker};
use std::io::IsTerminal;
use tracing_subscriber::EnvFilter;

/// Run the account's peer, or look at it.
#[derive(clap::Args)]
pub struct Peer {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Run until Ctrl-C or SIGTERM. With --json the log is one JSON object to a line.
    #[command(after_help = "Example:\n  ballast peer run --data alice")]
    Run,
    /// Show the running peer's account, connections and dashboard.
    #[command(after_help = "Example:\n  ballast peer info --wait")]
    Info {
        /// Wait for a peer that is starting.
        #[arg(long)]
        wait: bool,
    },
}

impl Peer {
    pub async fn run(self, out: Out) -> Result<()> {
        let Action::Info { wait } = self.action else {
            let filter =
                EnvFilter::try_from_default_env().unwrap_or_else(|_| "ballast_service=info".into());
            let log = tracing_subscriber::fmt()
                .with_env_filter(filter)
                .with_writer(std::io::stderr)
                .with_ansi(std::io::stderr().is_terminal())
                .log_internal_errors(false);
            if out.json {
                log.json().init()
            } else {
                log.init()
            }
            let worker =
                Worker::open_or_ask(self.data.folder()?, || ask_password("The key's password: "))?;
            return worker.run(interrupted()?).await;
        };
        if wait {
            let folder = self.data.folder()?;
            ballast_devnet::eventually("the peer", async || folder.endpoint().map(Some)).await?;
        }
        let wallet = self.data.wallet().await?;
        let (mut info, (address, token)) = (wallet.peer.info().await?, wallet.folder.endpoint()?);
        let dashboard = format!("http://{address}/#{token}");
        info["dashboard"] = dashboard.clone().into();
        out.show(&info, || {
            let chain = if info["chain_connected"] == true { "in reach" } else { "out of reach" };
            let (me, block, peers, neighbours) = (&wallet.me, &info["block"], &info["counts"]["connections"], &info["neighbours"]);
            format!("Account:   {me}\nChain:     {chain}, finalized to block {block}\nPeers:     {peers} connected, {neighbours} neighbours\nDashboard: {dashboard}")
        })
    }
}
