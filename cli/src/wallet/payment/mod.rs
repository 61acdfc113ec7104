//! `invoice`, `pay`, `payments` and `receipt`.

mod invoice;
mod list;
mod pay;
mod receipt;
mod text;

pub(super) use {invoice::Invoice, list::Payments, pay::Pay, receipt::Receipt};

use super::{Wallet, one, starts};
use anyhow::Result;
use ballast_service::{PaymentApiClient, node_api::MAX_PAGE, views::Payment};

impl Wallet {
    /// The newest `most`, the oldest first.
    async fn payments(&self, most: usize) -> Result<Vec<Payment>> {
        let mut all: Vec<Payment> = Vec::new();
        while all.len() < most {
            let before = all.last().map(|payment| payment.cursor.clone());
            let page = self.peer.payments(Some(MAX_PAGE), before).await?;
            if page.is_empty() {
                break;
            }
            all.extend(page);
        }
        all.truncate(most);
        all.reverse();
        Ok(all)
    }

    /// `wanted` is an invoice, a payment's id, or the start of one.
    async fn find_payment(&self, wanted: &str) -> Result<Payment> {
        let id = match ballast_protocol::Invoice::parse(wanted) {
            Ok(invoice) => Some(invoice.body.id()),
            Err(ballast_protocol::InvoiceError::NoInvoice) => wanted.parse().ok(),
            Err(damaged) => return Err(damaged.into()),
        };
        if let Some(id) = id {
            return Ok(self.peer.payment(id).await?);
        }
        let all = self.payments(usize::MAX).await?;
        one("payment", wanted, all.into_iter().filter(|payment| starts(payment.id, wanted)))
    }
}
