//! The commands that work with one account's data folder and its running peer.

mod address;
mod attempt;
mod autopilot;
mod backup;
mod balance;
mod chain;
mod contact;
mod doctor;
mod evidence;
mod follow;
mod history;
mod init;
mod invite;
mod link;
mod notices;
mod offers;
mod payment;
mod peer;
mod policy;
mod rebalance;
mod request;
mod send;
mod settlement;
mod simpler;
mod standing;
mod verdict;

use crate::output::{Out, note};
use anyhow::{Context, Result, bail};
use ballast_primitives::{AccountId, Currency};
use ballast_protocol::Stage;
use ballast_service::{Folder, Names, PeerApiClient};
use jsonrpsee::ws_client::WsClient;
use std::{collections::BTreeMap, fmt::Display, path::PathBuf};

#[derive(clap::Subcommand)]
pub enum Command {
    Init(init::Init),
    Peer(peer::Peer),
    Doctor(doctor::Doctor),
    Invite(invite::Invite),
    Address(address::Address),
    Balance(balance::Balance),
    Contact(contact::Contact),
    Send(send::Send),
    Link(link::Link),
    Invoice(payment::Invoice),
    Pay(payment::Pay),
    Payments(payment::Payments),
    Receipt(payment::Receipt),
    Rebalance(rebalance::Rebalance),
    Approve(request::Approve),
    Status(request::Status),
    Cancel(request::Cancel),
    Offers(offers::Offers),
    Policy(policy::Policy),
    Autopilot(autopilot::Autopilot),
    History(history::History),
    Notices(notices::Notices),
    Settlement(settlement::Settlement),
    Evidence(evidence::Evidence),
    Arbitrate(evidence::Arbitrate),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Chain(chain::Chain),
}

impl Command {
    pub async fn run(self, out: Out) -> Result<()> {
        let result = match self {
            Self::Init(command) => command.run(out).await,
            Self::Doctor(command) => command.run(out).await,
            Self::Invite(command) => command.run(out).await,
            Self::Peer(command) => command.run(out).await,
            Self::Address(command) => command.run(out),
            Self::Balance(command) => command.run(out).await,
            Self::Contact(command) => command.run(out),
            Self::Send(command) => command.run(out).await,
            Self::Link(command) => command.run(out).await,
            Self::Invoice(command) => command.run(out).await,
            Self::Pay(command) => command.run(out).await,
            Self::Payments(command) => command.run(out).await,
            Self::Receipt(command) => command.run(out).await,
            Self::Rebalance(command) => command.run(out).await,
            Self::Approve(command) => command.run(out).await,
            Self::Status(command) => command.run(out).await,
            Self::Cancel(command) => command.run(out).await,
            Self::Offers(command) => command.run(out).await,
            Self::Policy(command) => command.run(out).await,
            Self::Autopilot(command) => command.run(out).await,
            Self::History(command) => command.run(out).await,
            Self::Notices(command) => command.run(out).await,
            Self::Settlement(command) => command.run(out).await,
            Self::Evidence(command) => command.run(out).await,
            Self::Arbitrate(command) => command.run(out),
            Self::Backup(command) => command.run(out).await,
            Self::Restore(command) => command.run(out),
            Self::Chain(command) => command.run(out).await,
        };
        result.map_err(attempt::for_a_person)
    }
}

#[derive(clap::Args)]
struct Data {
    /// The account's data folder [default: ~/.ballast].
    #[arg(long, global = true, env = "BALLAST_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
}

impl Data {
    fn path(&self) -> Result<PathBuf> {
        self.data
            .clone()
            .or_else(|| Some(std::env::home_dir()?.join(".ballast")))
            .context("name a data folder with --data")
    }

    fn folder(&self) -> Result<Folder> {
        let folder = Folder::open(&self.path()?.join(Folder::CONFIG))?;
        if let Some(doubt) = folder.doubt() {
            note(format_args!("warning: in {}, {doubt}", Folder::CONFIG));
        }
        Ok(folder)
    }

    async fn wallet(&self) -> Result<Wallet> {
        let folder = self.folder()?;
        let peer = folder.connect().await?;
        Ok(Wallet { peer, me: folder.key_file()?.account, names: folder.names()?, folder })
    }
}

struct Wallet {
    peer: WsClient,
    folder: Folder,
    names: Names,
    me: AccountId,
}

impl Wallet {
    /// The known one that `typed` means, or with none, that of most links.
    async fn currency(&self, typed: Option<Currency>) -> Result<Currency> {
        let mut counts = BTreeMap::<Currency, usize>::new();
        for link in self.peer.links().await?.iter().filter(|link| link.stage == Stage::Open) {
            *counts.entry(link.terms.currency).or_default() += 1;
        }
        if let Some(typed) = typed {
            return Ok(ballast_text::currency(typed, counts.into_keys())?);
        }
        let commonest = counts.into_iter().max_by_key(|(_, count)| *count);
        Ok(commonest.map_or(Currency::BAL, |(currency, _)| currency))
    }

    fn name(&self, account: &AccountId) -> String {
        self.names.for_reader(&self.me, account)
    }
}

/// The one of `candidates` that `wanted` names.
fn one<T>(what: &str, wanted: &str, candidates: impl IntoIterator<Item = T>) -> Result<T> {
    let mut candidates = candidates.into_iter();
    match (candidates.next(), candidates.next()) {
        (Some(only), None) => Ok(only),
        (None, _) => bail!("there is no {what} {wanted:?}"),
        _ => bail!("{wanted:?} fits more than one {what}; give more of its id"),
    }
}

/// Whether `wanted` is the start of `id`, and long enough to be meant as that.
fn starts(id: impl Display, wanted: &str) -> bool {
    wanted.len() >= 4 && id.to_string().starts_with(wanted)
}

/// Anything but yes is no, the end of the input too.
async fn confirm(question: &str, yes: bool) -> Result<bool> {
    if yes {
        return Ok(true);
    }
    note(format_args!("{question} [y/N]"));
    let answer =
        tokio::task::spawn_blocking(|| std::io::stdin().lines().next().transpose()).await??;
    Ok(matches!(answer.unwrap_or_default().trim().to_lowercase().as_str(), "y" | "yes"))
}
