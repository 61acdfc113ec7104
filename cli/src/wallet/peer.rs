//! `peer`.

use super::{Data, init::ask_password};
use crate::{
    exit::NotYetKnown,
    interrupted,
    output::{Out, plain},
};
use anyhow::{Result, bail};
use ballast_service::{PeerApiClient, Worker};
use serde_json::Value;
use std::{
    io::IsTerminal,
    time::{Duration, Instant},
};
use tracing_subscriber::EnvFilter;

/// How long `--wait` waits for a peer to run and to follow the chain.
const WAIT: Duration = Duration::from_secs(55);

const POLL: Duration = Duration::from_millis(100);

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
        /// Wait up to a minute for a peer that is starting to follow the chain.
        #[arg(long)]
        wait: bool,
    },
}

fn describe(info: &Value) -> String {
    let said = |key: &str| info[key].as_str().map(plain);
    let block = &info["block"];
    let chain = match said("trouble") {
        None => format!("in reach, finalized to block {block}"),
        Some(trouble) if info["chain_connected"] == true => {
            format!("last followed at block {block}; the peer signs nothing: {trouble}")
        }
        Some(trouble) => {
            format!("out of reach since block {block}; the peer signs nothing: {trouble}")
        }
    };
    let peers =
        format!("{} connected, {} neighbours", info["counts"]["connections"], info["neighbours"]);
    let unwatched = said("unwatched").map(|cause| {
        format!("no watchtower answers a stale close while this peer is offline: {cause}")
    });
    let lines = [
        ("Account:", said("account")),
        ("Chain:", Some(chain)),
        ("Peers:", Some(peers)),
        ("Clock:", said("wrong_clock")),
        ("Warning:", unwatched),
        ("Policy:", said("policy_notice")),
        ("Dashboard:", said("dashboard")),
    ];
    lines.into_iter().filter_map(|(label, line)| Some(format!("{label:<11}{}\n", line?))).collect()
}

impl Peer {
    pub async fn run(self, out: Out) -> Result<()> {
        match self.action {
            Action::Run => self.serve(out).await,
            Action::Info { wait } => self.show(wait, out).await,
        }
    }

    async fn serve(self, out: Out) -> Result<()> {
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
        worker.run(interrupted()?).await
    }

    async fn show(self, wait: bool, out: Out) -> Result<()> {
        let folder = self.data.folder()?;
        let start = Instant::now();
        while wait && folder.endpoint().is_err() && start.elapsed() < WAIT {
            tokio::time::sleep(POLL).await;
        }
        if wait {
            folder.endpoint()?;
        }
        let peer = folder.connect().await?;
        let mut info = peer.info().await?;
        while wait && info["ready"] == false && start.elapsed() < WAIT {
            tokio::time::sleep(POLL).await;
            info = peer.info().await?;
        }
        let (address, token) = folder.endpoint()?;
        info["dashboard"] = format!("http://{address}/#{token}").into();
        out.show(&info, || describe(&info))?;
        if wait && info["ready"] == false {
            let cause = info["trouble"].as_str().unwrap_or("it has only just reached its node");
            bail!(NotYetKnown(format!("the peer runs, and is not ready to sign: {cause}")));
        }
        Ok(())
    }
}
