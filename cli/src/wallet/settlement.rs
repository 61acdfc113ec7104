//! `settlement`.

use super::{Data, Wallet, attempt::once_sent};
use crate::{
    input::read_small,
    output::{Out, table},
    quote,
};
use anyhow::{Context, Result, ensure};
use ballast_primitives::{Deal, Part, RequestId, Signed};
use ballast_protocol::Document;
use ballast_service::{PeerApiClient, node_api, views::Status, write_private};
use serde::Serialize;
use serde_json::json;
use std::path::{Path, PathBuf};

/// Hand a signed settlement to another wallet, which submits it and pays the fee.
#[derive(clap::Args)]
pub struct Settlement {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write a settlement that you have signed. The file holds nothing that the chain will not.
    #[command(after_help = "Example:\n  ballast settlement export 0x3fa9 settlement.json")]
    Export { request: String, file: PathBuf },
    /// Show a settlement file and check its signatures. It needs no peer.
    #[command(after_help = "Example:\n  ballast settlement show settlement.json")]
    Show { file: PathBuf },
    /// Submit a settlement file, and wait until it is final.
    #[command(after_help = "Example:\n  ballast settlement submit settlement.json")]
    Submit { file: PathBuf },
}

type File = Document<Signed<ballast_primitives::Settlement>>;

fn read(path: &Path) -> Result<File> {
    File::parse(&read_small(path)?).with_context(|| path.display().to_string())
}

fn show(File { genesis, content: signed, .. }: File, out: Out) -> Result<()> {
    let (settlement, scope) = (&signed.body, signed.body.scope());
    let is_valid = signed.is_valid(&genesis)
        && settlement
            .parts
            .iter()
            .all(|part| part.is_signed(&part.deal.digest(&genesis, &scope), &scope.requestor));
    let row = |Part { deal, .. }: &Part| {
        let payment = deal
            .payment()
            .map(|payment| format!("{} BAL to {}", payment.amount, payment.to))
            .unwrap_or_default();
        match deal {
            Deal::Transfer(transfer) => [
                "transfer".into(),
                format!("{} leaves {}", transfer.borrower, transfer.old_lender),
                payment,
            ],
            Deal::Loan(loan) => ["loan".into(), format!("{} lends", loan.lender), payment],
        }
    };
    out.show(&json!({ "request_id": scope.request, "genesis": genesis, "valid": is_valid, "settlement": settlement }), || {
        let parts = table(["Part", "Parties", "The requestor pays"], settlement.parts.iter().map(row), usize::MAX);
        format!("Request:    {}\nRequestor:  {}\nChain:      {genesis:?}\nExpires:    after block {}\nSignatures: {}\n\n{parts}", scope.request, scope.requestor, scope.expiry, if is_valid { "all valid" } else { "NOT valid" })
    })?;
    ensure!(is_valid, "a signature is wrong or missing");
    Ok(())
}

impl Settlement {
    pub async fn run(self, out: Out) -> Result<()> {
        match self.action {
            Action::Show { file } => show(read(&file)?, out),
            Action::Export { request, file } => {
                let wallet = self.data.wallet().await?;
                let request = wallet.find_request(&request).await?.id;
                write_private(
                    &file,
                    &serde_json::to_vec_pretty(&wallet.peer.settlement(request).await?)?,
                )?;
                out.show(&json!({ "request_id": request, "file": file }), || {
                    format!("Wrote {}.", file.display())
                })
            }
            Action::Submit { file } => {
                let document = read(&file)?;
                self.data.wallet().await?.submit(document, out).await
            }
        }
    }
}

#[derive(Serialize)]
struct Submitted {
    request_id: RequestId,
    #[serde(flatten)]
    status: node_api::Status,
}

impl Wallet {
    async fn submit(&self, file: File, out: Out) -> Result<()> {
        let genesis = self.peer.info().await?.genesis;
        ensure!(file.genesis == genesis, "the settlement is for another chain");
        let request_id = file.content.body.request();
        let on_chain = once_sent(self.peer.submit(file.content).await)?;
        let status = match &on_chain {
            node_api::Status::Finalized(inclusion) => Status::Finalized { block: inclusion.block },
            node_api::Status::Failed { reason } => Status::Failed { reason: reason.clone() },
            node_api::Status::Included(_) => Status::Included,
            node_api::Status::Unknown | node_api::Status::Pending => Status::Pending,
        };
        let said = quote::status_with(&status, 0);
        out.show(&Submitted { request_id, status: on_chain }, || {
            format!("{request_id} is {said}")
        })?;
        ensure!(status.finalized_in().is_some(), "nothing is settled: {said}");
        Ok(())
    }
}
