//! The payment that the demo's requestor tries before it rebalances, and makes afterwards.

use super::Scenario;
use crate::output::note;
use anyhow::Result;
use ballast_devnet::{Cluster, invoice, pay};
use ballast_primitives::Amount;
use ballast_protocol::Approval;
use ballast_service::views::Payment;
use ballast_simulator::Account;
use serde::Serialize;

const PRICE: Amount = Amount::whole(50);

/// Before the rebalancing.
pub(super) struct Purchase {
    payer: Account,
    payee: Account,
    quote: Payment,
}

#[derive(Serialize)]
pub struct Tries {
    payer: String,
    payee: String,
    /// A dry run.
    before: Payment,
    after: Payment,
}

impl Purchase {
    /// The payee is the account with the most neighbours.
    pub async fn try_first(cluster: &Cluster, scenario: &Scenario) -> Result<Option<Self>> {
        let payer = scenario.requestor;
        let Some(payee) = cluster.network.best_landmark(payer) else { return Ok(None) };
        let text =
            invoice(&cluster.member(payee).client().await?, PRICE, scenario.currency).await?;
        let quote = pay(&cluster.member(payer).client().await?, &text, Approval::DryRun).await?;
        let [from, to] = [payer, payee].map(|account| cluster.network.name(account));
        note(before(from, to, &quote));
        Ok(Some(Self { payer, payee, quote }))
    }

    pub async fn try_again(self, cluster: &Cluster) -> Result<Tries> {
        let client = cluster.member(self.payer).client().await?;
        let after = pay(&client, &self.quote.invoice, Approval::Given).await?;
        let [payer, payee] =
            [self.payer, self.payee].map(|account| cluster.network.name(account).into());
        Ok(Tries { payer, payee, before: self.quote, after })
    }
}

fn before(payer: &str, payee: &str, quote: &Payment) -> String {
    let Payment { amount, currency, .. } = quote;
    match &quote.reason {
        Some(reason) => format!("{payer} cannot pay {payee} {amount} {currency} (\"{reason}\")"),
        None => format!("{payer} could pay {payee} {amount} {currency} already"),
    }
}

impl Tries {
    /// Two lines of the summary.
    pub fn figures(&self) -> String {
        let Self { payer, payee, after, .. } = self;
        let Payment { amount, currency, .. } = after;
        let now = match (&after.reason, after.fee.unwrap_or_default()) {
            (Some(reason), _) => format!("{payer} cannot pay it (\"{reason}\")"),
            (None, fee) => format!(
                "{payer} has paid {payee} {amount} {currency}, and a fee of {fee} to relays"
            ),
        };
        format!("Before:        {}\nAfter:         {now}\n", before(payer, payee, &self.before))
    }
}
