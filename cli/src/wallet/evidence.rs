//! `evidence` and `arbitrate`.

use super::{
    Data,
    attempt::once_sent,
    confirm, one, starts,
    verdict::{Finding, Verdict},
};
use crate::{
    input::read_small,
    output::{Out, note, plain, short, table},
};
use anyhow::{Result, bail, ensure};
use ballast_primitives::Digest;
use ballast_protocol::Document;
use ballast_service::{PeerApiClient, write_private};
use serde::Serialize;
use serde_json::json;
use std::path::PathBuf;

/// Show, export or report what your peer has seen others do.
#[derive(clap::Args)]
pub struct Evidence {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show each piece of evidence, and what it proves.
    #[command(after_help = "Example:\n  ballast evidence list")]
    List,
    /// Write a file for `ballast arbitrate`. It can open the terms of the disputed link.
    #[command(after_help = "Example:\n  ballast evidence export 0x3fa9 evidence.json")]
    Export { id: String, file: PathBuf },
    /// Have the chain bar the offender from new contracts. This makes the evidence public.
    #[command(after_help = "Example:\n  ballast evidence report 0x3fa9")]
    Report {
        id: String,
        /// Do not ask.
        #[arg(long, short)]
        yes: bool,
    },
}

/// Evidence that the peer keeps.
#[derive(Serialize)]
struct Piece {
    id: Digest,
    #[serde(flatten)]
    verdict: Verdict,
}

fn list(pieces: &[Piece]) -> String {
    if pieces.is_empty() {
        return "Your peer has no evidence against anybody.".into();
    }
    let rows = pieces.iter().map(|piece| [short(piece.id), piece.verdict.finding.to_string()]);
    table(["Evidence", "Verdict"], rows, usize::MAX)
}

fn find(pieces: Vec<Piece>, wanted: &str) -> Result<Piece> {
    one("evidence", wanted, pieces.into_iter().filter(|piece| starts(piece.id, wanted)))
}

impl Evidence {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let kept = wallet.peer.evidence().await?.into_iter();
        let pieces: Vec<_> =
            kept.map(|(id, file)| Piece { id, verdict: Verdict::of(file) }).collect();
        match self.action {
            Action::List => out.show(&pieces, || list(&pieces)),
            Action::Export { id, file } => {
                let Piece { id, verdict } = find(pieces, &id)?;
                let document = Document::new(verdict.genesis, verdict.statements);
                write_private(&file, &serde_json::to_vec_pretty(&document)?)?;
                out.show(&json!({ "id": id, "file": file }), || {
                    format!("Wrote {}.", file.display())
                })
            }
            Action::Report { id, yes } => {
                let verdict = find(pieces, &id)?.verdict;
                let Finding::AtFault { offender, .. } = &verdict.finding else {
                    bail!("{}", verdict.finding)
                };
                note(verdict.in_full());
                note(
                    "A report makes all of the above public for ever: the parties, and any terms of the link.",
                );
                ensure!(confirm("Report it?", yes).await?, "nothing is reported");
                once_sent(wallet.peer.report(verdict.statements).await)?;
                out.show(&json!({ "barred": offender }), || {
                    format!("{offender} is barred from new contracts.")
                })
            }
        }
    }
}

/// Judge an evidence file. It needs no network and no key, and fails if the file is invalid.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast arbitrate evidence.json")]
pub struct Arbitrate {
    /// The evidence, or - for standard input.
    file: PathBuf,
}

impl Arbitrate {
    pub fn run(self, out: Out) -> Result<()> {
        let finding = match Document::parse(&read_small(&self.file)?) {
            Ok(document) => {
                let verdict = Verdict::of(document);
                out.show(&verdict, || verdict.in_full())?;
                verdict.finding
            }
            Err(error) => {
                let finding = Finding::Invalid { reason: error.to_string() };
                out.show(&finding, || finding.to_string())?;
                finding
            }
        };
        if let Finding::Invalid { reason } = finding {
            bail!("{}: {}", self.file.display(), plain(&reason));
        }
        Ok(())
    }
}
