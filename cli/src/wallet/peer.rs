//! `peer`.

use super::{Data, init::ask_password};
use crate::{
    exit::NotYetKnown,
    interrupted,
    output::{Out, plain, print, qr_code},
};
use anyhow::{Result, bail};
use ballast_service::{
    PeerApiClient, Worker,
    views::{Info, Reach},
};
use serde::Serialize;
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
        /// Also show the dashboard's address as a QR code, for a phone. It has the token in it.
        #[arg(long, conflicts_with = "json")]
        qr: bool,
    },
}

/// Only whoever can read the data folder has the dashboard's token.
#[derive(Serialize)]
struct Shown<'a> {
    #[serde(flatten)]
    info: &'a Info,
    dashboard: String,
}

pub(super) fn reached(reach: &Reach) -> String {
    let direct = reach.address.iter().map(|address| format!("at {address}"));
    let relayed = reach.relays.iter().map(|relay| format!("through {relay}"));
    match direct.chain(relayed).collect::<Vec<_>>() {
        ways if ways.is_empty() => "only by those that it dials".into(),
        ways => ways.join(", "),
    }
}

fn describe(Shown { info, dashboard }: &Shown) -> String {
    let block = info.block;
    let chain = match &info.trouble {
        None => format!("in reach, finalized to block {block}"),
        Some(trouble) if info.chain_connected => {
            format!("last followed at block {block}; the peer signs nothing: {trouble}")
        }
        Some(trouble) => {
            format!("out of reach since block {block}; the peer signs nothing: {trouble}")
        }
    };
    let peers = format!("{} connected, {} neighbours", info.counts.connections, info.neighbours);
    let unwatched = info.unwatched.as_ref().map(|cause| {
        format!("no watchtower answers a stale close while this peer is offline: {cause}")
    });
    let lines = [
        ("Account:", Some(info.account.to_string())),
        ("Chain:", Some(chain)),
        ("Peers:", Some(peers)),
        ("Reached:", info.reach.as_ref().map(reached)),
        ("Clock:", info.wrong_clock.clone()),
        ("Warning:", unwatched),
        ("Policy:", info.policy_notice.clone()),
        ("Dashboard:", Some(dashboard.clone())),
    ];
    let show =
        |(label, line): (&str, Option<String>)| Some(format!("{label:<11}{}\n", plain(&line?)));
    lines.into_iter().filter_map(show).collect()
}

impl Peer {
    pub async fn run(self, out: Out) -> Result<()> {
        match self.action {
            Action::Run => self.serve(out).await,
            Action::Info { wait, qr } => self.show(wait, qr, out).await,
        }
    }

    async fn serve(self, out: Out) -> Result<()> {
        crate::allocator::make_frugal();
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

    async fn show(self, wait: bool, qr: bool, out: Out) -> Result<()> {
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
        while wait && !info.is_ready() && start.elapsed() < WAIT {
            tokio::time::sleep(POLL).await;
            info = peer.info().await?;
        }
        let (address, token) = folder.endpoint()?;
        let shown = Shown { info: &info, dashboard: format!("http://{address}/#{token}") };
        out.show(&shown, || describe(&shown))?;
        if qr {
            print(&qr_code(&shown.dashboard)?)?;
        }
        if wait && !info.is_ready() {
            let cause = info.trouble.as_deref().unwrap_or("it has only just reached its node");
            bail!(NotYetKnown(format!("the peer runs, and is not ready to sign: {cause}")));
        }
        Ok(())
    }
}
