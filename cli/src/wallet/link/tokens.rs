//! `link repay --tokens`.

use crate::{
    exit::NotYetKnown,
    output::{Out, note},
    wallet::{
        Wallet,
        attempt::{Again, note_earlier, once_sent},
        confirm,
    },
};
use anyhow::{Result, bail, ensure};
use ballast_primitives::{Amount, LinkId};
use ballast_protocol::{Command, Progress};
use ballast_service::{
    Attempt, AttemptOptions, PeerApiClient, TokenApiClient, views::RepaymentQuote,
};
use std::time::{Duration, Instant};

const CHAIN_WAIT: Duration = Duration::from_secs(50);
const POLL: Duration = Duration::from_millis(100);

impl Wallet {
    /// With no `amount`, all that is owed.
    pub(super) async fn repay_in_tokens(
        &self,
        link: LinkId,
        amount: Option<Amount>,
        yes: bool,
        Again { again }: Again,
        out: Out,
    ) -> Result<()> {
        let owed = self.find_link(&link.to_string()).await?.terms.owed;
        let is_same = |attempt: &Attempt| match (&attempt.command, amount) {
            (Command::RepayInTokens { link: on, .. }, _) if *on != link => false,
            (Command::RepayInTokens { amount: tried, .. }, Some(amount)) => amount == *tried,
            // It was for all if it leaves nothing.
            (Command::RepayInTokens { amount: tried, .. }, None) => {
                owed.is_zero() || attempt.progress == Progress::Open && *tried == owed
            }
            _ => false,
        };
        let earlier = self.peer.attempts().await?.into_iter().find(|it| !again && is_same(it));
        let attempt = match earlier {
            Some(earlier) => {
                note_earlier(&earlier);
                earlier
            }
            None => {
                let quote = self.peer.quote_repayment(link, amount).await?;
                note(self.describe_repayment(&quote));
                ensure!(confirm("Repay it?", yes).await?, "nothing is paid");
                let command = Command::RepayInTokens { link, amount: quote.amount };
                self.attempt(command, AttemptOptions { again, ..AttemptOptions::default() }).await?
            }
        };
        once_sent(self.report_repayment(link, &attempt, out).await)
    }

    fn describe_repayment(&self, quote: &RepaymentQuote) -> String {
        let RepaymentQuote { amount, fee, owed, .. } = quote;
        let lender = self.name(&quote.lender);
        format!(
            "Amount:  {amount} BAL in tokens, after which you owe {lender} {owed} BAL\n\
             Fee:     {fee} BAL\n\
             Public:  that you repay {lender}, and how much. The limit, the rate and the rest of the debt are not."
        )
    }

    async fn report_repayment(&self, link: LinkId, attempt: &Attempt, out: Out) -> Result<()> {
        let start = Instant::now();
        let mut progress = attempt.progress;
        while progress == Progress::Open && start.elapsed() < CHAIN_WAIT {
            tokio::time::sleep(POLL).await;
            progress = self.peer.progress(attempt.id).await?;
        }
        ensure!(
            progress != Progress::Failed,
            "no tokens have moved, and the debt is as it was: the lender's peer did not agree in time, or the chain did not take the tokens. Try again, or leave with `ballast link close --force`"
        );
        let link = self.find_link(&link.to_string()).await?;
        out.show(&link, || self.describe(&link))?;
        if progress == Progress::Open {
            bail!(NotYetKnown(
                "the chain has not decided the repayment yet. Run the same command again: it takes up this try, and pays nothing twice".into()
            ));
        }
        self.acknowledge(attempt).await;
        Ok(())
    }
}
