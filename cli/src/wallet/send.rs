//! `send`.

use super::{
    Data, Wallet,
    attempt::{Again, once_sent},
    confirm,
};
use crate::{
    exit::NotYetKnown,
    output::{Out, about, note, time},
};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::{AccountId, Amount};
use ballast_service::{
    SendOrder, TokenApiClient,
    views::{SendQuote, SendStatus, Sent},
};
use std::time::{Duration, Instant};

const CHAIN_WAIT: Duration = Duration::from_secs(50);
const POLL: Duration = Duration::from_millis(200);

/// Send tokens. It shows the fee and asks, and a second try never sends twice.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  ballast send Bob 12.5\n  ballast send Bob --all")]
pub struct Send {
    /// A contact or an address.
    to: String,
    /// In BAL.
    #[arg(allow_negative_numbers = true, required_unless_present = "all", value_parser = ballast_text::amount)]
    amount: Option<Amount>,
    /// All but the fee, and the least that keeps the account.
    #[arg(long, conflicts_with = "amount")]
    all: bool,
    /// Do not ask.
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    again: Again,
    #[command(flatten)]
    data: Data,
}

impl Wallet {
    fn describe_send(&self, quote: &SendQuote) -> String {
        let mut text = format!(
            "To:      {}\nAmount:  {} BAL\nFee:     {} BAL\nLeft:    {} BAL\nPublic:  both accounts and the amount\n",
            self.name(&quote.to),
            quote.amount,
            quote.fee,
            about(quote.left),
        );
        if quote.empties {
            text += "Warning: this empties your account. You need tokens to rebalance, to leave a link by force, and to collect a payment that is stuck.\n";
        }
        if quote.to_is_new {
            text += "Warning: that account has no tokens yet. Make sure of its address, for nothing comes back.\n";
        }
        text
    }

    /// Returns the transfer once it has ended, or has kept the owner waiting for long enough.
    pub(super) async fn await_send(&self, mut sent: Sent) -> Result<Sent> {
        let start = Instant::now();
        while sent.status == SendStatus::Pending && start.elapsed() < CHAIN_WAIT {
            tokio::time::sleep(POLL).await;
            let now = self.peer.sends().await?.into_iter().find(|it| it.id == sent.id);
            let mut now = now.context(NotYetKnown("the peer has forgotten the transfer".into()))?;
            now.earlier = sent.earlier;
            sent = now;
        }
        Ok(sent)
    }

    async fn report_send(&self, sent: Sent, out: Out) -> Result<()> {
        let sent = once_sent(self.await_send(sent).await)?;
        let shown = out.show(&sent, || match sent.status {
            SendStatus::Sent { block } => {
                format!("Sent {} BAL to {} in block {block}.", sent.amount, self.name(&sent.to))
            }
            _ => String::new(),
        });
        match sent.status {
            // The exit code tells of the transfer, whatever became of the output.
            SendStatus::Sent { .. } => match shown {
                Ok(()) => _ = self.peer.acknowledge_send(sent.id).await,
                Err(error) => note(format_args!("warning: it is sent, but {error:#}")),
            },
            SendStatus::Failed { reason } => bail!("nothing is sent: {reason}"),
            SendStatus::Pending => bail!(NotYetKnown(format!(
                "the transfer is signed, and your peer submits it until block {}. Run the same command again: it takes up this try, and sends nothing twice",
                sent.expiry
            ))),
            SendStatus::Unknown => bail!(NotYetKnown(
                "your node has no record of the blocks that the transfer could be in. See `ballast balance`, and if it was not sent, add --again".into()
            )),
        }
        Ok(())
    }
}

impl Send {
    async fn earlier(&self, wallet: &Wallet, to: &AccountId) -> Result<Option<Sent>> {
        let is_same = |sent: &Sent| self.amount.map_or(sent.all, |amount| sent.amount == amount);
        let mut sends = wallet.peer.sends().await?.into_iter();
        Ok(sends.find(|sent| !self.again.again && sent.stands && sent.to == *to && is_same(sent)))
    }

    async fn begin(&self, wallet: &Wallet, to: AccountId) -> Result<Sent> {
        let quote = wallet.peer.quote_send(to.clone(), self.amount).await?;
        note(wallet.describe_send(&quote));
        ensure!(confirm("Send it?", self.yes).await?, "nothing is sent");
        let (amount, max_fee) = (quote.amount, quote.fee);
        let order = SendOrder { to, amount, max_fee, all: self.all, again: self.again.again };
        once_sent(wallet.peer.send_tokens(order).await)
    }

    pub async fn run(self, out: Out) -> Result<()> {
        let unreached = "this command has sent nothing, and cannot tell whether an earlier one has";
        let wallet = self.data.wallet().await.context(unreached)?;
        let to = wallet.names.account(&self.to)?;
        let sent = match self.earlier(&wallet, &to).await? {
            Some(earlier) => earlier,
            None => self.begin(&wallet, to).await?,
        };
        if sent.earlier {
            let since = time(sent.time_ms);
            note(format_args!(
                "Taking up the earlier try of {since}. For a second one, add --again."
            ));
        }
        wallet.report_send(sent, out).await
    }
}
