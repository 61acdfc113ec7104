//! `history`.

use super::{Data, field};
use crate::output::{Out, print, short, table, text};
use anyhow::Result;
use ballast_service::{PeerApiClient, node_api::MAX_PAGE};
use ballast_simulator::files::as_cell;
use serde_json::Value;

/// Show all that has happened to your links, the oldest first.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast history --csv > history.csv")]
pub struct History {
    /// Print CSV.
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    data: Data,
}

const COLUMNS: [&str; 10] =
    ["time", "link", "borrower", "lender", "change", "detail", "owed", "limit", "rate", "currency"];

impl History {
    pub async fn run(self, out: Out) -> Result<()> {
        let (wallet, mut lines) = (self.data.wallet().await?, Vec::new());
        loop {
            let before = lines.last().map(|line| field(line, "cursor")).transpose()?;
            let page = wallet.peer.history(Some(MAX_PAGE), before).await?;
            if page.is_empty() {
                break;
            }
            lines.extend(page);
        }
        lines.reverse();
        let row = |line: &Value| {
            let time = std::time::UNIX_EPOCH
                + std::time::Duration::from_millis(line["time_ms"].as_u64().unwrap_or_default());
            let (link, detail) = (
                if self.csv { text(&line["link"]) } else { short(&line["link"]) },
                line.get("detail").map(text).unwrap_or_default(),
            );
            let [owed, limit, rate, currency] =
                ["owed", "limit", "rate", "currency"].map(|key| text(&line["terms"][key]));
            [
                humantime::format_rfc3339_seconds(time).to_string(),
                link,
                wallet.name(&line["borrower"]),
                wallet.name(&line["lender"]),
                text(&line["change"]),
                detail,
                owed,
                limit,
                rate,
                currency,
            ]
        };
        if !self.csv {
            return out.show(&lines, || {
                if lines.is_empty() {
                    "Nothing has happened yet.".into()
                } else {
                    table(COLUMNS, lines.iter().map(row), usize::MAX)
                }
            });
        }
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(COLUMNS)?;
        lines.iter().try_for_each(|line| csv.write_record(row(line).map(|cell| as_cell(&cell))))?;
        print(&String::from_utf8(csv.into_inner()?)?)
    }
}
