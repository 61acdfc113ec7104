//! `receipt`.

use super::text::lines;
use crate::{
    input::read_small,
    output::{Out, time},
    wallet::Data,
};
use anyhow::{Context, Result};
use ballast_protocol::{Document, Invoice};
use ballast_service::{PaymentApiClient, write_private};
use serde_json::json;
use std::path::{Path, PathBuf};

/// Show others that an invoice is paid.
#[derive(clap::Args)]
pub struct Receipt {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write the receipt of a payment, named by its invoice or the start of its id.
    #[command(after_help = "Example:\n  ballast receipt export 0x3fa9 receipt.json")]
    Export { payment: String, file: PathBuf },
    /// Check a receipt file. It needs no network and no key, and fails if the file is invalid.
    #[command(after_help = "Example:\n  ballast receipt check receipt.json")]
    Check {
        /// The receipt, or - for standard input.
        file: PathBuf,
    },
}

fn check(path: &Path, out: Out) -> Result<()> {
    let bytes = read_small(path)?;
    let checked = Document::<ballast_protocol::Receipt>::parse(&bytes)
        .map_err(anyhow::Error::from)
        .and_then(|file| Ok((file.genesis, file.content.check(&file.genesis)?)));
    if let (Err(error), true) = (&checked, out.json) {
        out.show(&json!({ "valid": false, "reason": error.to_string() }), String::new)?;
    }
    let (genesis, invoice) =
        checked.with_context(|| format!("{} is no valid receipt", path.display()))?;
    let Invoice { payee, amount, currency, memo, expires_ms, .. } = &invoice;
    let json = json!({
        "valid": true,
        "genesis": genesis,
        "payment": invoice.id(),
        "payee": payee,
        "amount": amount,
        "currency": currency,
        "memo": memo,
        "expires_ms": expires_ms,
    });
    out.show(&json, || {
        let invoice = lines([
            ("Payee:", Some(payee.to_string())),
            ("Amount:", Some(format!("{amount} {currency}"))),
            ("Memo:", (!memo.is_empty()).then(|| memo.clone())),
            ("Due by:", Some(time(*expires_ms))),
            ("Payment:", Some(invoice.id().to_string())),
            ("Chain:", Some(format!("{genesis:?}"))),
        ]);
        format!("Valid: the payee has signed this invoice, and has been paid for it.\n{invoice}")
    })
}

impl Receipt {
    pub async fn run(self, out: Out) -> Result<()> {
        match self.action {
            Action::Check { file } => check(&file, out),
            Action::Export { payment, file } => {
                let wallet = self.data.wallet().await?;
                let id = wallet.find_payment(&payment).await?.id;
                write_private(&file, &serde_json::to_vec_pretty(&wallet.peer.receipt(id).await?)?)?;
                out.show(&json!({ "payment": id, "file": file }), || {
                    format!("Wrote {}.", file.display())
                })
            }
        }
    }
}
