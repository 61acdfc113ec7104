//! A request's way from its quote to the chain, with the owner's word in between.

use super::{Wallet, attempt::for_a_person, confirm, simpler::Simpler};
use crate::{
    exit::NotYetKnown,
    output::{Out, note, plain, say, short},
    quote,
};
use anyhow::{Result, bail, ensure};
use ballast_primitives::{AccountId, RequestId};
use ballast_protocol::{Command, Reply};
use ballast_service::{
    PeerApiClient,
    views::{Price, Request, Status},
};
use serde::Serialize;
use std::{
    io::{IsTerminal, stdin},
    time::{Duration, Instant},
};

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

/// How a request ended, with the price that was quoted for it on the way.
#[derive(Serialize)]
struct Followed<'a> {
    #[serde(flatten)]
    request: &'a Request,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<&'a Price>,
    #[serde(skip_serializing_if = "Option::is_none")]
    simpler: Option<&'a Simpler>,
}

impl Wallet {
    pub(super) fn quote(&self, request: &Request, price: Option<&Price>) -> String {
        let name = |account: &AccountId| self.name(account);
        let price = price.map(|price| quote::price(request, price)).unwrap_or_default();
        let mut parts = vec![
            quote::lines(request, &name),
            quote::refusals(request, &name),
            quote::totals(request) + &price,
        ];
        parts.retain(|part| !part.is_empty());
        parts.join("\n")
    }

    /// Shows each status of the request until it `has_arrived`. The peer bounds each step of a
    /// negotiation, and the wait for the chain is bounded here.
    async fn watch(
        &self,
        id: RequestId,
        has_arrived: impl Fn(&Request) -> bool,
    ) -> Result<Request> {
        let mut shown = String::new();
        let mut signed_since = None;
        loop {
            let request = self.peer.request_view(id).await?;
            let status = quote::status(&request);
            if status != shown && !request.status.has_ended() {
                note(&status);
                shown = status;
            }
            let is_late = request.is_signed()
                && signed_since.get_or_insert_with(Instant::now).elapsed() > CHAIN_WAIT;
            if has_arrived(&request) || request.status.has_ended() || is_late {
                return Ok(request);
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Takes a request from wherever it stands to its end, with the owner's word where that is due.
    pub(super) async fn follow(&self, id: RequestId, signing: Signing, out: Out) -> Result<()> {
        let is_due = |request: &Request| request.status == Status::Ready || request.is_signed();
        let request = self.watch(id, is_due).await?;
        let wants_submitting = request.is_signed() && !request.is_submitted() && !signing.no_submit;
        let is_undecided = matches!(request.status, Status::Ready | Status::Quoted | Status::Empty);
        let simpler = if is_undecided { self.simpler_step(&request).await } else { None };
        let mut price = None;
        if matches!(request.status, Status::Ready | Status::Quoted) || wants_submitting {
            let decided = async {
                let price = price.insert(self.peer.cost(id).await?);
                self.decide(&request, price, simpler.as_ref(), signing, out).await
            };
            if let Err(error) = decided.await {
                self.excuse(id, error).await?;
            }
        }
        let request = self.watch(id, |request| signing.no_submit && request.is_signed()).await?;

        // What was skipped, or never quoted, is news.
        let is_news = price.is_none() || request.lines.iter().any(|line| line.skipped.is_some());
        let followed =
            Followed { request: &request, cost: price.as_ref(), simpler: simpler.as_ref() };
        out.show(&followed, || {
            let mut news =
                if is_news { self.quote(&request, price.as_ref()) } else { String::new() };
            news.extend(
                simpler.iter().filter(|_| price.is_none()).map(|it| self.describe_simpler(it)),
            );
            news + &quote::outcome(&request)
        })?;
        // A program finds the step in the answer, and any yes that it has piped in is for the settlement.
        let may_ask = stdin().is_terminal() && !signing.yes && !out.json && !request.ask.dry_run;
        if let Some(simpler) = simpler.filter(|_| may_ask)
            && matches!(request.status, Status::Cancelled | Status::Empty)
            && self.offer_simpler(&simpler, out).await?
        {
            return Ok(());
        }
        self.conclude(&request, signing).await
    }

    /// Shows the quote, and has the peer sign the settlement or give it up, as the owner says.
    async fn decide(
        &self,
        view: &Request,
        price: &Price,
        simpler: Option<&Simpler>,
        signing: Signing,
        out: Out,
    ) -> Result<()> {
        let mut quote = self.quote(view, Some(price));
        quote.extend(simpler.map(|simpler| self.describe_simpler(simpler)));
        if out.json {
            note(quote);
        } else {
            say(&quote)?;
        }
        if view.status == Status::Quoted {
            return Ok(());
        }

        let request = view.id;
        let stays = format!(
            "it stays until block {}: `ballast approve {}` goes on with it",
            view.expiry,
            short(request)
        );
        if let Some(shortage) = price.shortage.as_ref().filter(|_| !signing.no_submit) {
            bail!("{shortage}. Nothing more is signed, and {stays}");
        }
        let question = if view.is_signed() { "Submit it?" } else { "Sign this settlement?" };
        if confirm(question, signing.yes).await? {
            self.peer.command(Command::Approve { request, submit: !signing.no_submit }).await?;
        } else if view.is_signed() {
            bail!(NotYetKnown(format!("the settlement is signed and not submitted, and {stays}")));
        } else {
            self.peer.command(Command::Cancel { request }).await?;
        }
        Ok(())
    }

    /// Whether `error` ends the command. Another terminal may have signed the request meanwhile, and
    /// nothing that is signed has failed before it expires.
    async fn excuse(&self, id: RequestId, error: anyhow::Error) -> Result<()> {
        let request = self.peer.request_view(id).await?;
        let is_on_its_way = request.is_signed() && request.is_submitted();
        if is_on_its_way || request.status.finalized_in().is_some() {
            return Ok(());
        }
        if request.is_signed() && !error.is::<NotYetKnown>() {
            bail!(NotYetKnown(format!(
                "{}. The settlement is signed, and can be written until block {}; `ballast status` shows whether it is",
                for_a_person(error),
                request.expiry
            )));
        }
        Err(error)
    }

    /// Ends the command as the request stands.
    async fn conclude(&self, request: &Request, signing: Signing) -> Result<()> {
        let id = short(request.id);
        let expiry = request.expiry;
        if request.is_signed()
            && let Status::Failed { reason } = &request.status
        {
            bail!(NotYetKnown(format!(
                "the settlement was refused: {}. It is signed, so it can still be written until block {expiry}; `ballast approve {id}` submits it again",
                plain(reason)
            )));
        }
        if request.is_signed() && !signing.no_submit {
            let slow =
                format!("the node at {} has not finalized it yet", self.folder.settings.chain);
            let cause = self.peer.info().await?.trouble.unwrap_or(slow);
            bail!(NotYetKnown(format!(
                "the settlement is signed, but {cause}. Your peer keeps submitting it until block {expiry}; `ballast approve {id}` waits for it"
            )));
        }
        for attempt in self.peer.attempts().await.unwrap_or_default() {
            if attempt.reply == (Reply::Started { request_id: request.id }) {
                self.acknowledge(&attempt).await;
            }
        }
        ensure!(
            !matches!(request.status, Status::Failed { .. } | Status::Expired | Status::Cancelled),
            "nothing is settled: the request is {}",
            quote::status(request)
        );
        Ok(())
    }
}
