//! `rebalance`.

use super::{
    Data, Wallet,
    attempt::{Again, once_sent},
    follow::Signing,
};
use crate::{
    ask::AskOptions,
    exit::NotYetKnown,
    interrupted,
    output::{Out, about, note, plain, short},
    quote,
};
use anyhow::{Result, bail, ensure};
use ballast_primitives::{Amount, RequestId};
use ballast_protocol::{Ask, Command, Goal, Reply};
use ballast_service::{
    AttemptOptions, PeerApiClient,
    views::{Advice, Status},
};
use std::time::Duration;

/// Win links with a lower rate, get new lenders, or both. It shows a quote and asks before it signs.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast rebalance --need 200\n  ballast rebalance --amount 200 --rate 5\n  ballast rebalance --amount 200 --rate 5 --for receive --stand 3days\n  ballast rebalance --borrow 300 --landmark Ferdie --max-fee 2 --max-rate 8 --dry-run"
)]
pub struct Rebalance {
    #[command(flatten)]
    signing: Signing,
    /// Only show the ways to get room for a payment of so much, each with its command.
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount, conflicts_with_all = ["amount", "borrow", "yes", "dry_run"])]
    need: Option<Amount>,
    /// Only get a quote. The offer is public, and nobody signs or freezes anything.
    #[arg(long, conflicts_with_all = ["yes", "no_submit"])]
    dry_run: bool,
    #[command(flatten)]
    again: Again,
    /// Let the offer stand for so long, such as 3days, and settle in rounds that are signed unasked.
    /// The caps are then for all rounds: --max-rate is --rate by default, and --max-fee, 10 by default, is for
    /// the chain's fees and deposits.
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, requires = "amount", conflicts_with_all = ["borrow", "dry_run", "no_submit"])]
    stand: Option<Duration>,
    /// How long the offer is open, or each round of one that stands.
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

fn describe_advice(Advice { goal, currency, room, missing, ways, .. }: &Advice) -> String {
    let verb = if *goal == Goal::Pay { "pay" } else { "be paid" };
    let room = format!("You can {verb} {} {currency}", about(room));
    if ways.is_empty() {
        return format!("{room}, so your own links have the room.");
    }
    let mut text = format!("{room}, which is {} too little. Pick one of these.\n", about(missing));
    for way in ways {
        text += &format!("\n{}\n  {}\n", plain(&way.text), plain(&way.command));
    }
    text
}

impl Wallet {
    /// An earlier request is not signed under caps that the owner has since changed.
    async fn check_earlier(&self, id: RequestId, ask: &Ask) -> Result<()> {
        let view = self.peer.request_view(id).await?;
        let mut earlier = view.ask.clone();
        earlier.window_ms = ask.window_ms;
        earlier.patience_ms = ask.patience_ms;
        earlier.expiry_blocks = ask.expiry_blocks;
        let id = short(view.id);
        ensure!(
            earlier == *ask || view.is_signed() || view.status.has_ended(),
            "the request {id} asks for the same with other options. Go on with it by `ballast approve {id}`, give it up by `ballast cancel {id}`, or add --again for a second one"
        );
        Ok(())
    }

    async fn note_other_requests(&self, id: RequestId) -> Result<()> {
        for other in self.peer.requests().await? {
            if other.is_open() && other.id != id {
                let other_id = short(other.id);
                let status = quote::status(&other);
                note(format_args!("Your request {other_id} is under way too: {status}."));
            }
        }
        Ok(())
    }

    /// While a request collects, nobody has frozen anything for it, so nothing is worth keeping.
    async fn interrupt(&self, request: RequestId) -> Result<()> {
        let view = self.peer.request_view(request).await?;
        if view.status == Status::Collecting {
            self.peer.command(Command::Cancel { request }).await?;
            bail!("interrupted, and the request is cancelled");
        }
        let id = short(view.id);
        bail!(NotYetKnown(format!(
            "interrupted, and the request is {}. `ballast approve {id}` goes on with it, and `ballast cancel {id}` gives it up unless it is signed",
            quote::status(&view)
        )))
    }
}

impl Rebalance {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let currency = wallet.currency(self.ask.currency).await?;
        if let Some(amount) = self.need {
            let advice = wallet.peer.advice(self.ask.goal, currency, amount).await?;
            return out.show(&advice, || describe_advice(&advice));
        }
        let mut ask = self.ask.to_ask(currency, |name| wallet.names.account(name))?;
        ask.window_ms = self.window.saturating_mul(1000);
        ask.patience_ms = self.patience.saturating_mul(1000);
        ask.expiry_blocks = self.expiry.unwrap_or(ask.expiry_after_window());
        ask.dry_run = self.dry_run;
        if let Some(duration) = self.stand {
            return wallet.stand(ask, duration, self.signing.yes, self.again, out).await;
        }
        let stop = interrupted()?;
        let options = AttemptOptions { again: self.again.again, no_submit: self.signing.no_submit };
        let attempt = wallet.attempt(Command::Rebalance(Box::new(ask.clone())), options).await?;
        let Reply::Started { request_id } = attempt.reply else {
            bail!("the peer started nothing")
        };
        let followed = async {
            if attempt.earlier {
                wallet.check_earlier(request_id, &ask).await?;
            }
            wallet.note_other_requests(request_id).await?;
            wallet.follow(request_id, self.signing, out).await
        };
        once_sent(tokio::select! {
            result = followed => result,
            () = stop => wallet.interrupt(request_id).await,
        })
    }
}
