//! `rebalance`, `status` and `cancel`.

use super::{Data, Wallet, confirm, field, one, starts};
use crate::{
    ask::AskOptions,
    interrupted,
    output::{Out, items, note, print, short, table, text},
    quote,
};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::{Currency, RequestId};
use ballast_protocol::{Ask, Command, Reply};
use ballast_service::PeerApiClient;
use serde_json::Value;

/// Win links with a lower rate, get new lenders, or both. It shows a quote and asks before it signs.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast rebalance --amount 200 --rate 5\n  ballast rebalance --borrow 300 --landmark Ferdie --max-fee 2 --max-rate 8 --dry-run"
)]
pub struct Rebalance {
    /// Sign without asking.
    #[arg(long, short)]
    yes: bool,
    /// Only get a quote. The offer is public, and nobody signs or freezes anything.
    #[arg(long, conflicts_with_all = ["yes", "no_submit"])]
    dry_run: bool,
    /// Sign, and leave it to another wallet to submit: see `ballast settlement`.
    #[arg(long)]
    no_submit: bool,
    /// How long the offer is open.
    #[arg(long, value_name = "SECONDS", default_value_t = Ask::default().window_ms / 1000)]
    window: u64,
    /// How long a party may take to answer.
    #[arg(long, value_name = "SECONDS", default_value_t = Ask::default().patience_ms / 1000)]
    patience: u64,
    /// For how long, from now, the settlement can be written. Links stay frozen that long at most
    /// [default: 300 more than the window has seconds].
    #[arg(long, value_name = "BLOCKS")]
    expiry: Option<u32>,
    #[command(flatten)]
    data: Data,
    #[command(flatten)]
    ask: AskOptions,
}

impl Wallet {
    pub(super) async fn find_request(&self, wanted: &str) -> Result<Value> {
        one(
            "request",
            wanted,
            self.peer
                .requests()
                .await?
                .iter()
                .filter(|request| starts(&request["request_id"], wanted)),
        )
        .cloned()
    }

    fn quote(&self, request: &Value) -> String {
        let name = |address: &Value| self.name(address);
        let lines = if items(&request["lines"]).is_empty() {
            String::new()
        } else {
            quote::lines(request, &name)
        };
        let cost = request.get("cost").map(|cost| quote::cost(request, cost)).unwrap_or_default();
        let parts = [lines, quote::refusals(request, &name), quote::totals(request) + &cost];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
    }

    async fn commonest_currency(&self) -> Result<Currency> {
        let links = self.peer.links().await?;
        let all: Vec<Currency> = links
            .iter()
            .filter(|link| link["stage"] == "open")
            .map(|link| field(&link["terms"], "currency"))
            .collect::<Result<_>>()?;
        let count = |currency: &&Currency| all.iter().filter(|other| other == currency).count();
        Ok(std::collections::BTreeSet::from_iter(&all)
            .into_iter()
            .max_by_key(count)
            .copied()
            .unwrap_or(Currency::BAL))
    }
}

fn outcome(request: &Value) -> String {
    format!(
        "Request:       {}\nStatus:        {}",
        text(&request["request_id"]),
        quote::status(request)
    )
}

impl Rebalance {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let currency = match self.ask.currency {
            Some(currency) => currency,
            None => wallet.commonest_currency().await?,
        };
        let mut ask = self.ask.to_ask(currency, |name| wallet.folder.settings.account(name))?;
        (ask.window_ms, ask.patience_ms) =
            (self.window.saturating_mul(1000), self.patience.saturating_mul(1000));
        let after_window =
            ask.expiry_blocks.saturating_add(self.window.try_into().unwrap_or(u32::MAX));
        (ask.expiry_blocks, ask.dry_run) = (self.expiry.unwrap_or(after_window), self.dry_run);
        let stop = interrupted()?;
        let Reply::Started { request_id: request } =
            wallet.peer.command(Command::Rebalance(Box::new(ask))).await?
        else {
            bail!("the peer started nothing")
        };
        let result = tokio::select! {
            result = self.follow(&wallet, request, out) => result,
            () = stop => Err(anyhow::anyhow!("interrupted; `ballast status` shows where the request stands")),
        };
        if result.is_err() {
            // The peer refuses if the settlement is signed.
            _ = wallet.peer.command(Command::Cancel { request }).await;
        }
        result
    }

    async fn follow(&self, wallet: &Wallet, request: RequestId, out: Out) -> Result<()> {
        let (mut updates, mut shown, mut cost) =
            (wallet.peer.follow_request(request).await?, String::new(), None);
        let mut view = loop {
            let mut view = updates
                .next()
                .await
                .context("the peer hung up; `ballast status` shows where the request stands")??;
            if std::mem::replace(&mut shown, quote::status(&view)) != shown
                && !quote::has_ended(&view)
            {
                note(&shown);
            }
            if cost.is_none() && (view["status"] == "ready" || view["status"] == "quoted") {
                view["cost"] = cost.insert(wallet.peer.cost(request).await?).clone();
                if out.json {
                    note(wallet.quote(&view))
                } else {
                    print(&wallet.quote(&view))?
                }
                if !self.dry_run {
                    let approved = confirm("Sign this settlement?", self.yes).await?;
                    wallet
                        .peer
                        .command(if approved {
                            Command::Approve { request, submit: !self.no_submit }
                        } else {
                            Command::Cancel { request }
                        })
                        .await?;
                }
            }
            if quote::has_ended(&view) || (self.no_submit && view["status"] == "pending") {
                break view;
            }
        };
        // What was skipped, or never quoted, is news.
        let is_news =
            cost.is_none() || items(&view["lines"]).iter().any(|line| !line["skipped"].is_null());
        view["cost"] = cost.into();
        view.as_object_mut().into_iter().for_each(|view| view.retain(|_, value| !value.is_null()));
        out.show(&view, || {
            if is_news { wallet.quote(&view) + &outcome(&view) } else { outcome(&view) }
        })?;
        ensure!(
            !["failed", "expired", "cancelled"].contains(&text(&view["status"]).as_str()),
            "nothing is settled: the request is {}",
            quote::status(&view)
        );
        Ok(())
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
            return out.show(&request, || wallet.quote(&request) + &outcome(&request));
        }
        let requests = wallet.peer.requests().await?;
        let row = |request: &Value| {
            [
                short(&request["request_id"]),
                text(&request["totals"]["transfers"]),
                text(&request["totals"]["loans"]),
                quote::status(request),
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
        let request = field(&wallet.find_request(&self.request).await?, "request_id")?;
        wallet.peer.command(Command::Cancel { request }).await?;
        let view = wallet.peer.request_view(request).await?;
        out.show(&view, || outcome(&view))
    }
}
