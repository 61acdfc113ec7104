//! `payments`.

use super::text::{lines, outcome};
use crate::{
    output::Out,
    wallet::{Data, attempt::once_sent},
};
use anyhow::Result;
use ballast_service::PaymentApiClient;

/// Show your payments and invoices, the oldest first.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast payments --last 20")]
pub struct Payments {
    #[command(subcommand)]
    action: Option<Action>,
    /// Only the newest.
    #[arg(long, value_name = "N")]
    last: Option<usize>,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show one in full, by its invoice or the start of its id.
    #[command(after_help = "Example:\n  ballast payments show 0x3fa9")]
    Show { payment: String },
    /// Withdraw an invoice, or give up a payment. Either must not be committed.
    #[command(after_help = "Example:\n  ballast payments cancel 0x3fa9")]
    Cancel { payment: String },
}

impl Payments {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let payment = match &self.action {
            None => {
                let all = wallet.payments(self.last.unwrap_or(usize::MAX)).await?;
                return out.show(&all, || wallet.payment_table(&all));
            }
            Some(Action::Show { payment }) => wallet.find_payment(payment).await?,
            Some(Action::Cancel { payment }) => match wallet.find_payment(payment).await? {
                failed if failed.failure.is_some() => failed,
                payment => once_sent(wallet.peer.cancel_payment(payment.id).await)?,
            },
        };
        out.show(&payment, || {
            let invoice = lines([("Invoice:", Some(payment.invoice.clone()))]);
            wallet.payment_terms(&payment) + &outcome(&payment) + &invoice
        })
    }
}
