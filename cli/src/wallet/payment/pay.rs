//! `pay`: a payment's way from its invoice to its receipt, with the owner's word in between.

use super::text::{outcome, remedy};
use crate::{
    exit::NotYetKnown,
    interrupted,
    output::{Out, note, say, time, word},
    wallet::{Data, Wallet, attempt::once_sent, confirm},
};
use anyhow::{Context, Result, bail};
use ballast_primitives::{Amount, BlockNumber, Digest};
use ballast_protocol::{Approval, Invoice, Order};
use ballast_service::{
    PaymentApiClient,
    views::{Payment, PaymentStatus},
};
use jsonrpsee::core::ClientError;
use std::time::Duration;

/// Longer than a peer goes on with one step before the commit.
const STEP_WAIT: Duration = Duration::from_secs(120);
/// How long a payment that has its receipt gets to show in the books.
const BOOKS_WAIT: Duration = Duration::from_secs(3);

const UNREACHED: &str = "this command has paid nothing, and cannot tell whether an earlier one has";

/// Pay an invoice. It shows the fee and asks before it signs, and never pays one invoice twice.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast pay ballast1qy... --dry-run\n  ballast pay ballast1qy... --max-fee 2 --yes\n\nExit codes: 0 paid, 1 failed, 3 committed and not decided yet."
)]
pub struct Pay {
    invoice: String,
    /// Pay relays no more than this in all [default with --yes: the amount, and at least 10].
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    max_fee: Option<Amount>,
    /// Only look for a route, and show its cost. The payee learns of it, and nobody signs anything.
    #[arg(long, conflicts_with = "yes")]
    dry_run: bool,
    /// Pay without asking.
    #[arg(long, short)]
    yes: bool,
    /// Pay it although it is older than a restore from a backup, and so may be paid already.
    #[arg(long)]
    again: bool,
    /// How long to wait for the receipt, once the payment is committed.
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    wait: u32,
    /// For how long a party that stops half way can keep the amount locked [default: 300].
    #[arg(long, value_name = "BLOCKS")]
    expiry: Option<BlockNumber>,
    #[command(flatten)]
    data: Data,
}

/// One run of the command.
struct Paying<'a> {
    wallet: &'a Wallet,
    options: &'a Pay,
    out: Out,
    id: Digest,
    /// The last quote that the owner was asked about.
    asked: Option<Digest>,
}

impl Pay {
    fn order(&self) -> Order {
        let approval = match (self.dry_run, self.yes) {
            (true, _) => Approval::DryRun,
            (false, true) => Approval::Given,
            (false, false) => Approval::Ask,
        };
        Order { approval, max_fee: self.max_fee, again: self.again, expiry_blocks: self.expiry }
    }

    pub async fn run(self, out: Out) -> Result<()> {
        let id = Invoice::parse(&self.invoice)?.body.id();
        let wallet = self.data.wallet().await.context(UNREACHED)?;
        let earlier = wallet.peer.payment(id).await.ok();
        let stop = interrupted()?;
        let payment = once_sent(wallet.peer.pay(self.invoice.clone(), Some(self.order())).await)?;
        if earlier.is_some_and(|earlier| earlier.time_ms == payment.time_ms) {
            let since = time(payment.time_ms);
            note(format_args!("This is your payment of {since}. No invoice is paid twice."));
        }

        let mut paying = Paying { wallet: &wallet, options: &self, out, id, asked: None };
        let payment = once_sent(tokio::select! {
            followed = paying.follow(payment) => followed,
            () = stop => give_up(&wallet, id).await,
        })?;
        paying.conclude(&payment)
    }
}

/// Cancels the payment, unless it is too late for that.
async fn give_up(wallet: &Wallet, id: Digest) -> Result<Payment> {
    match wallet.peer.cancel_payment(id).await {
        Err(ClientError::Call(_)) => Ok(wallet.peer.payment(id).await?),
        cancelled => Ok(cancelled?),
    }
}

impl Paying<'_> {
    /// Returns the payment once it has ended, or has kept the owner waiting for long enough.
    async fn follow(&mut self, mut payment: Payment) -> Result<Payment> {
        let mut updates = self.wallet.peer.follow_payment(self.id).await?;
        let mut shown = None;
        while !payment.ended {
            let wait = match payment.status {
                PaymentStatus::Quoted if self.options.dry_run => break,
                PaymentStatus::Quoted if payment.quote != self.asked => {
                    payment = self.decide(&payment).await?;
                    continue;
                }
                PaymentStatus::Committed => Duration::from_secs(self.options.wait.into()),
                PaymentStatus::Paid => BOOKS_WAIT,
                _ => STEP_WAIT,
            };
            if payment.attempts > 1 && shown.replace(payment.attempts) != Some(payment.attempts) {
                note("A route got stuck, and another is tried.");
            }
            let update = tokio::time::timeout(wait, updates.next()).await;
            // The updates that came while the owner was asked are out of date.
            payment = self.wallet.peer.payment(self.id).await?;
            if !matches!(update, Ok(Some(_))) {
                break;
            }
        }
        Ok(payment)
    }

    /// Shows the quote, and has the peer lock it or give it up, as the owner says.
    async fn decide(&mut self, payment: &Payment) -> Result<Payment> {
        let Some(quote) = payment.quote else { bail!("the peer gave no quote") };
        // It was found for an earlier command, under that one's cap.
        if self.options.yes || self.options.max_fee.is_some_and(|cap| payment.fee > Some(cap)) {
            return Ok(self
                .wallet
                .peer
                .pay(payment.invoice.clone(), Some(self.options.order()))
                .await?);
        }
        if self.asked.replace(quote).is_some() {
            note("That route is gone. This is the next:");
        }
        let terms = self.wallet.payment_terms(payment);
        if self.out.json {
            note(terms);
        } else {
            say(&terms)?;
        }
        if payment.from_before_start {
            note(
                "This invoice is older than your peer's last start. If that was from a backup, make sure that you have not paid it.",
            );
        }
        if !confirm("Pay it?", false).await? {
            return give_up(self.wallet, self.id).await;
        }
        match self.wallet.peer.approve_payment(self.id, quote).await {
            Err(ClientError::Call(refusal)) => {
                note(refusal.message());
                give_up(self.wallet, self.id).await
            }
            approved => Ok(approved?),
        }
    }

    /// Ends the command as the payment stands.
    fn conclude(&self, payment: &Payment) -> Result<()> {
        let shown = self.out.show(payment, || {
            let is_shown =
                self.asked.is_some() && (self.asked == payment.quote || payment.quote.is_none());
            let terms = if is_shown { String::new() } else { self.wallet.payment_terms(payment) };
            terms + &outcome(payment)
        });
        // The exit code tells of the payment, whatever became of the output.
        if let Err(error) = shown {
            note(format_args!("warning: {error:#}"));
        }
        match (payment.status, payment.failure, payment.expiry) {
            (PaymentStatus::Paid, ..) => Ok(()),
            (PaymentStatus::Quoted, ..) if self.options.dry_run => Ok(()),
            (_, Some(failure), _) => bail!("nothing is paid: {failure}. {}", remedy(failure, payment.currency)),
            (PaymentStatus::Unknown, ..) => bail!(NotYetKnown(
                "your peer was restored from a backup, and has lost how this payment ended. Ask the payee".into()
            )),
            (_, None, Some(expiry)) => bail!(NotYetKnown(format!(
                "the payment is committed, and the payee has given no receipt yet. By block {expiry} it is paid or void. Do not pay another way before that; the same command waits for it, and never pays twice"
            ))),
            (status, None, None) => bail!(NotYetKnown(format!(
                "the payment is still {}. The same command takes it up, and `ballast payments cancel` gives it up",
                word(status)
            ))),
        }
    }
}
