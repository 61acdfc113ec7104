//! `approve`, `status` and `cancel`.

use super::{Data, Wallet, attempt::once_sent, follow::Signing, one, starts};
use crate::{
    output::{Out, short, table},
    quote,
};
use anyhow::{Context, Result, ensure};
use ballast_protocol::{Command, Reply};
use ballast_service::{
    PeerApiClient,
    views::{self, Request},
};

impl Wallet {
    pub(super) async fn find_request(&self, wanted: &str) -> Result<Request> {
        let requests = self.peer.requests().await?.into_iter();
        one("request", wanted, requests.filter(|request| starts(request.id, wanted)))
    }

    /// The request that is open, or else one whose end the owner was never told.
    async fn request_under_way(&self) -> Result<Request> {
        let mut requests = self.peer.requests().await?;
        requests.retain(|request| request.round_of.is_none() && !request.by_autopilot);
        if requests.iter().any(|request| request.is_open()) {
            requests.retain(|request| request.is_open());
        } else {
            let untold = self.peer.attempts().await?;
            requests.retain(|request| {
                untold.iter().any(|tried| tried.reply == Reply::Started { request_id: request.id })
            });
        }
        ensure!(requests.len() < 2, "several requests are under way; name one of `ballast status`");
        requests
            .pop()
            .context("no request is under way; `ballast status` shows those that have ended")
    }
}

/// Go on with a request: show its quote, ask, sign, and wait until it is final.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  ballast approve\n  ballast approve 0x3fa9 --yes")]
pub struct Approve {
    /// The start of a request's id [default: the one that is under way].
    request: Option<String>,
    #[command(flatten)]
    signing: Signing,
    #[command(flatten)]
    data: Data,
}

impl Approve {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let request = match self.request {
            Some(wanted) => wallet.find_request(&wanted).await?,
            None => wallet.request_under_way().await?,
        };
        once_sent(wallet.follow(request.id, self.signing, out).await)
    }
}

fn by_whom(request: &Request) -> String {
    match request.round_of {
        Some(offer) => format!(" (a round of the offer {})", short(offer)),
        None if request.by_autopilot => " (by the autopilot)".into(),
        None => String::new(),
    }
}

/// Show your requests, or one of them in full.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  ballast status\n  ballast status 0x3fa9")]
pub struct Status {
    /// The start of a request's id.
    request: Option<String>,
    #[command(flatten)]
    data: Data,
}

impl Status {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        if let Some(wanted) = self.request {
            let request = wallet.find_request(&wanted).await?;
            return out.show(&request, || wallet.quote(&request, None) + &quote::outcome(&request));
        }
        let requests = wallet.peer.requests().await?;
        let row = |request: &Request| {
            [
                short(request.id),
                request.totals.transfers.to_string(),
                request.totals.loans.to_string(),
                quote::status(request) + &by_whom(request),
            ]
        };
        out.show(&requests, || {
            if requests.is_empty() {
                "No requests yet.".into()
            } else {
                table(
                    ["Request", "Transfers", "Loans", "Status"],
                    requests.iter().map(row),
                    usize::MAX,
                )
            }
        })
    }
}

/// Give up a request that you have not signed. Its parties are free again by its expiry block.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast cancel 0x3fa9")]
pub struct Cancel {
    /// The start of a request's id.
    request: String,
    #[command(flatten)]
    data: Data,
}

impl Cancel {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let before = wallet.find_request(&self.request).await?;
        let request = before.id;
        if before.status != views::Status::Cancelled {
            once_sent(wallet.peer.command(Command::Cancel { request }).await)?;
        }
        let view = wallet.peer.request_view(request).await?;
        out.show(&view, || quote::outcome(&view))
    }
}
