//! `evidence` and `arbitrate`.

use super::{Data, attempt::once_sent, confirm, field, one, starts};
use crate::{
    input::read_small,
    output::{Out, note, short, table, text},
};
use anyhow::{Result, ensure};
use ballast_protocol::Document;
use ballast_service::{PeerApiClient, views::verdict, write_private};
use serde_json::{Value, json};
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

fn finding(verdict: &Value) -> String {
    match verdict["verdict"].as_str() {
        Some("at_fault") => {
            format!("{} is at fault: it {}", text(&verdict["offender"]), text(&verdict["reason"]))
        }
        Some("not_proven") => {
            format!("Not proven, so nobody is at fault: {}", text(&verdict["reason"]))
        }
        _ => format!("The evidence is invalid: {}", text(&verdict["reason"])),
    }
}

fn in_full(verdict: &Value) -> String {
    let Some(statements) = verdict.get("statements") else { return finding(verdict) };
    let lines: Vec<_> = format!("{statements:#}").lines().map(crate::output::plain).collect();
    format!(
        "The signed statements, for the chain {}:\n{}\n\n{}",
        text(&verdict["genesis"]),
        lines.join("\n"),
        finding(verdict)
    )
}

impl Evidence {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let judge = |(id, document): (_, Document<_>)| {
            let mut verdict = verdict(&document.content, &document.genesis);
            verdict["id"] = json!(id);
            verdict
        };
        let all: Vec<_> = wallet.peer.evidence().await?.into_iter().map(judge).collect();
        let find =
            |id: &str| one("evidence", id, all.iter().filter(|verdict| starts(&verdict["id"], id)));
        match self.action {
            Action::List => {
                let rows = all.iter().map(|verdict| [short(&verdict["id"]), finding(verdict)]);
                out.show(&all, || {
                    if all.is_empty() {
                        "Your peer has no evidence against anybody.".into()
                    } else {
                        table(["Evidence", "Verdict"], rows, usize::MAX)
                    }
                })
            }
            Action::Export { id, file } => {
                let verdict = find(&id)?;
                let document = Document::<ballast_primitives::Evidence>::new(
                    field(verdict, "genesis")?,
                    field(verdict, "statements")?,
                );
                write_private(&file, &serde_json::to_vec_pretty(&document)?)?;
                out.show(&json!({ "id": verdict["id"], "file": file }), || {
                    format!("Wrote {}.", file.display())
                })
            }
            Action::Report { id, yes } => {
                let verdict = find(&id)?;
                ensure!(verdict["verdict"] == "at_fault", "{}", finding(verdict));
                note(in_full(verdict));
                note(
                    "A report makes all of the above public for ever: the parties, and any terms of the link.",
                );
                ensure!(confirm("Report it?", yes).await?, "nothing is reported");
                once_sent(wallet.peer.report(field(verdict, "statements")?).await)?;
                out.show(&json!({ "barred": verdict["offender"] }), || {
                    format!("{} is barred from new contracts.", text(&verdict["offender"]))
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
        let verdict = match Document::parse(&read_small(&self.file)?) {
            Ok(Document { content, genesis, .. }) => verdict(&content, &genesis),
            Err(error) => {
                json!({ "verdict": "invalid", "offender": null, "reason": error.to_string() })
            }
        };
        out.show(&verdict, || in_full(&verdict))?;
        ensure!(
            verdict["verdict"] != "invalid",
            "{}: {}",
            self.file.display(),
            text(&verdict["reason"])
        );
        Ok(())
    }
}
