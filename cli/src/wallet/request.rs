//! `approve`, `status` and `cancel`, and a request's way from its quote to the chain.

use super::{
    Data, Wallet,
    attempt::{for_a_person, once_sent},
    confirm, field, one, starts,
};
use crate::{
    exit::NotYetKnown,
    output::{Out, items, note, print, short, table, text},
    quote,
};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::RequestId;
use ballast_protocol::{Command, Reply};
use ballast_service::PeerApiClient;
use serde_json::{Value, json};
use std::time::{Duration, Instant};

/// How long to wait for a signed settlement to be final.
const CHAIN_WAIT: Duration = Duration::from_secs(50);

const POLL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Signing {
    /// Sign without asking.
    #[arg(long, short)]
    pub yes: bool,
    /// Sign, and leave it to another wallet to submit: see `ballast settlement`.
    #[arg(long)]
    pub no_submit: bool,
}

fn outcome(request: &Value) -> String {
    format!(
        "Request:       {}\nStatus:        {}",
        text(&request["request_id"]),
        quote::status(request)
    )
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

    /// Shows each status of the request until it `has_arrived`. The peer bounds each step of a
    /// negotiation, and the wait for the chain is bounded here.
    async fn watch(&self, id: RequestId, has_arrived: impl Fn(&Value) -> bool) -> Result<Value> {
        let mut shown = String::new();
        let mut signed_since = None;
        loop {
            let view = self.peer.request_view(id).await?;
            let status = quote::status(&view);
            if status != shown && !quote::has_ended(&view) {
                note(&status);
                shown = status;
            }
            let is_late = is_signed(&view)
                && signed_since.get_or_insert_with(Instant::now).elapsed() > CHAIN_WAIT;
            if has_arrived(&view) || quote::has_ended(&view) || is_late {
                return Ok(view);
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Takes a request from wherever it stands to its end, with the owner's word where that is due.
    pub(super) async fn follow(&self, id: RequestId, signing: Signing, out: Out) -> Result<()> {
        let mut view = self.watch(id, |view| view["status"] == "ready" || is_signed(view)).await?;
        let is_idle = view["status"] == "failed" || view["submit"] == false;
        let wants_submitting = is_signed(&view) && is_idle && !signing.no_submit;
        let mut cost = None;
        if view["status"] == "ready" || view["status"] == "quoted" || wants_submitting {
            let decided = async {
                view["cost"] = cost.insert(self.peer.cost(id).await?).clone();
                if out.json {
                    note(self.quote(&view))
                } else {
                    print(&self.quote(&view))?
                }
                if view["status"] == "quoted" {
                    Ok(())
                } else {
                    self.ask_to_sign(&view, signing).await
                }
            };
            if let Err(error) = decided.await {
                self.excuse(id, error).await?;
            }
        }
        view = self.watch(id, |view| signing.no_submit && is_signed(view)).await?;

        // What was skipped, or never quoted, is news.
        let is_news =
            cost.is_none() || items(&view["lines"]).iter().any(|line| !line["skipped"].is_null());
        view["cost"] = cost.into();
        if let Some(fields) = view.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        out.show(&view, || {
            if is_news { self.quote(&view) + &outcome(&view) } else { outcome(&view) }
        })?;
        self.conclude(id, &view, signing).await
    }

    async fn ask_to_sign(&self, view: &Value, signing: Signing) -> Result<()> {
        let request = field(view, "request_id")?;
        let id = short(&view["request_id"]);
        let stays = format!(
            "it stays until block {}: `ballast approve {id}` goes on with it",
            view["expiry"]
        );
        if let Some(shortage) = view["cost"]["shortage"].as_str().filter(|_| !signing.no_submit) {
            bail!("{shortage}. Nothing more is signed, and {stays}");
        }
        let question = if is_signed(view) { "Submit it?" } else { "Sign this settlement?" };
        if confirm(question, signing.yes).await? {
            let command = Command::Approve { request, submit: !signing.no_submit };
            self.peer.command(command).await?;
        } else if is_signed(view) {
            bail!(NotYetKnown(format!("the settlement is signed and not submitted, and {stays}")));
        } else {
            self.peer.command(Command::Cancel { request }).await?;
        }
        Ok(())
    }

    /// Whether `error` ends the command. Another terminal may have signed the request meanwhile, and
    /// nothing that is signed has failed before it expires.
    async fn excuse(&self, id: RequestId, error: anyhow::Error) -> Result<()> {
        let view = self.peer.request_view(id).await?;
        let is_submitted = view["status"] != "failed" && view["submit"] == true;
        if view["status"] == "finalized" || is_signed(&view) && is_submitted {
            return Ok(());
        }
        if is_signed(&view) && !error.is::<NotYetKnown>() {
            bail!(NotYetKnown(format!(
                "{}. The settlement is signed, and can be written until block {}; `ballast status` shows whether it is",
                for_a_person(error),
                view["expiry"]
            )));
        }
        Err(error)
    }

    /// Ends the command as the request stands.
    async fn conclude(&self, id: RequestId, view: &Value, signing: Signing) -> Result<()> {
        let (short_id, expiry) = (short(&view["request_id"]), &view["expiry"]);
        if view["status"] == "failed" && is_signed(view) {
            bail!(NotYetKnown(format!(
                "the settlement was refused: {}. It is signed, so it can still be written until block {expiry}; `ballast approve {short_id}` submits it again",
                text(&view["reason"])
            )));
        }
        if is_signed(view) && !signing.no_submit {
            let node = &self.folder.settings.chain;
            let slow = format!("the node at {node} has not finalized it yet");
            let info = self.peer.info().await?;
            bail!(NotYetKnown(format!(
                "the settlement is signed, but {}. Your peer keeps submitting it until block {expiry}; `ballast approve {short_id}` waits for it",
                info["trouble"].as_str().unwrap_or(&slow)
            )));
        }
        for attempt in self.peer.attempts().await.unwrap_or_default() {
            if attempt.reply == (Reply::Started { request_id: id }) {
                self.acknowledge(&attempt).await;
            }
        }
        ensure!(
            !["failed", "expired", "cancelled"].contains(&text(&view["status"]).as_str()),
            "nothing is settled: the request is {}",
            quote::status(view)
        );
        Ok(())
    }
}

/// Whether the settlement is signed, and can still be written.
pub(super) fn is_signed(request: &Value) -> bool {
    ["pending", "included", "failed"].iter().any(|status| request["status"] == *status)
        && request["open"] == true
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
            None => {
                let mut open = wallet.peer.requests().await?;
                let attempts = wallet.peer.attempts().await?;
                let is_untold = |request: &Value| {
                    attempts
                        .iter()
                        .any(|tried| json!(tried.reply)["request_id"] == request["request_id"])
                };
                let has_open = open.iter().any(|request| request["open"] == true);
                open.retain(
                    |request| if has_open { request["open"] == true } else { is_untold(request) },
                );
                ensure!(
                    open.len() < 2,
                    "several requests are under way; name one of `ballast status`"
                );
                open.pop().context(
                    "no request is under way; `ballast status` shows those that have ended",
                )?
            }
        };
        once_sent(wallet.follow(field(&request, "request_id")?, self.signing, out).await)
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
        let before = wallet.find_request(&self.request).await?;
        let request = field(&before, "request_id")?;
        if before["status"] != "cancelled" {
            once_sent(wallet.peer.command(Command::Cancel { request }).await)?;
        }
        let view = wallet.peer.request_view(request).await?;
        out.show(&view, || outcome(&view))
    }
}
