//! Payments between the members of a cluster.

use anyhow::{Context, Result};
use ballast_primitives::{Amount, Currency};
use ballast_protocol::{Approval, Order};
use ballast_service::{
    NewInvoice, PaymentApiClient,
    views::{Payment, PaymentStatus},
};
use jsonrpsee::ws_client::WsClient;

/// Returns the invoice's text.
pub async fn invoice(payee: &WsClient, amount: Amount, currency: Currency) -> Result<String> {
    let new = NewInvoice { amount, currency, memo: String::new(), expires_in_ms: None };
    Ok(payee.invoice(new).await?.invoice)
}

/// Returns the payment once it has ended, or has a quote that nobody has approved.
pub async fn pay(payer: &WsClient, invoice: &str, approval: Approval) -> Result<Payment> {
    let mut payment =
        payer.pay(invoice.into(), Some(Order { approval, ..Order::default() })).await?;
    let mut updates = payer.follow_payment(payment.id).await?;
    while !payment.ended && payment.status != PaymentStatus::Quoted {
        payment = updates.next().await.context("the payer's peer hung up")??;
    }
    Ok(payment)
}
