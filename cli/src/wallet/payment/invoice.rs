//! `invoice`.

use crate::{
    output::{Out, note, plain, print, qr_code, short, time},
    wallet::Data,
};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Currency};
use ballast_protocol::{MAX_INVOICE_MS, MAX_MEMO_BYTES};
use ballast_service::{NewInvoice, PaymentApiClient, views::Payment};
use serde::Serialize;
use std::{io::IsTerminal, time::Duration};

const UNCOVERED: &str = "you have neither the tokens to register a payment on the chain, nor a watchtower that would. \
    If a payer or a relay stops half way, the payer can hold your receipt while you are not paid. \
    Get a few tokens, or use a node with a watchtower for payments";

/// Ask to be paid. It prints an invoice for `ballast pay`, and on a terminal a QR code.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  ballast invoice 30 --currency BAL --memo \"two loaves\" --expires 1h"
)]
pub struct Invoice {
    #[arg(allow_negative_numbers = true, value_parser = ballast_text::amount)]
    amount: Amount,
    /// [default: that of most of your links]
    #[arg(long, value_name = "C")]
    currency: Option<Currency>,
    /// What it is for. Whoever sees the invoice can read this.
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    memo: String,
    /// For how long it can be paid, such as 90s, 15m or 30days.
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = humantime::parse_duration)]
    expires: Duration,
    #[command(flatten)]
    data: Data,
}

#[derive(Serialize)]
struct Made<'a> {
    #[serde(flatten)]
    payment: &'a Payment,
    warning: Option<&'a str>,
}

impl Invoice {
    fn lifetime_ms(&self) -> Result<u64> {
        let lifetime_ms = self.expires.as_millis().try_into().unwrap_or(u64::MAX);
        ensure!(
            (1..=MAX_INVOICE_MS).contains(&lifetime_ms),
            "--expires must be above zero, and 366 days at most"
        );
        Ok(lifetime_ms)
    }

    pub async fn run(self, out: Out) -> Result<()> {
        ensure!(!self.amount.is_zero(), "an invoice needs an amount above zero");
        let bytes = self.memo.len();
        ensure!(
            bytes <= MAX_MEMO_BYTES,
            "the memo has {bytes} bytes, and may have {MAX_MEMO_BYTES}"
        );
        let expires_in_ms = Some(self.lifetime_ms()?);
        let wallet = self.data.wallet().await?;
        let currency = wallet.currency(self.currency).await?;
        let new = NewInvoice { amount: self.amount, currency, memo: self.memo, expires_in_ms };
        let payment = wallet.peer.invoice(new).await?;
        let warning = payment.uncovered.then_some(UNCOVERED);

        if !out.json {
            note(format_args!(
                "Invoice {} for {} {}, to be paid by {}:",
                short(payment.id),
                payment.amount,
                plain(&currency.to_string()),
                time(payment.expires_ms),
            ));
            if std::io::stdout().is_terminal() {
                print(&qr_code(&payment.invoice.to_ascii_uppercase())?)?;
            }
        }
        out.show(&Made { payment: &payment, warning }, || payment.invoice.clone())?;
        if let Some(warning) = warning {
            note(format_args!("warning: {warning}."));
        }
        Ok(())
    }
}

#[test]
fn an_invoice_with_a_short_memo_fits_a_terminal_and_the_longest_fits_a_code() {
    let width = |characters| {
        let code = qr_code(&"Q".repeat(characters)).unwrap();
        code.lines().next().unwrap().chars().filter(|c| " ▀▄█".contains(*c)).count()
    };
    assert_eq!([width(460), width(690)], [69, 85]);
}
