//! `history`.

use super::{Data, Wallet};
use crate::output::{Out, plain, print, short, table, time, word};
use anyhow::Result;
use ballast_protocol::{Change, Entry};
use ballast_service::{PeerApiClient, node_api::MAX_PAGE, views::HistoryLine};
use ballast_text::as_cell;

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

fn change_and_detail(change: Change) -> (&'static str, String) {
    match change {
        Change::Opened(origin) => ("opened", word(origin)),
        Change::Drawn(amount) => ("drawn", amount.to_string()),
        Change::Repaid(amount) => ("repaid", amount.to_string()),
        Change::RepaidInTokens(amount) => ("repaid_in_tokens", amount.to_string()),
        Change::Changed => ("changed", String::new()),
        Change::Refused => ("refused", String::new()),
        Change::Closed(how) => ("closed", word(how)),
        Change::Shortfall(amount) => ("shortfall", amount.to_string()),
        Change::Paid(locked) => ("paid", locked.amount.to_string()),
        Change::Received(locked) => ("received", locked.amount.to_string()),
    }
}

impl Wallet {
    /// The oldest line first.
    async fn whole_history(&self) -> Result<Vec<HistoryLine>> {
        let mut lines: Vec<HistoryLine> = Vec::new();
        loop {
            let before = lines.last().map(|line| line.cursor.clone());
            let page = self.peer.history(Some(MAX_PAGE), before).await?;
            if page.is_empty() {
                lines.reverse();
                return Ok(lines);
            }
            lines.extend(page);
        }
    }

    /// `link` is the entry's id, whole or in short.
    fn history_cells(&self, entry: &Entry, link: String) -> [String; 10] {
        let (change, detail) = change_and_detail(entry.change);
        [
            time(entry.time_ms),
            link,
            self.name(&entry.key.borrower),
            self.name(&entry.key.lender),
            change.into(),
            detail,
            entry.terms.owed.to_string(),
            entry.terms.limit.to_string(),
            entry.terms.rate.to_string(),
            plain(&entry.terms.currency.to_string()),
        ]
    }
}

impl History {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let lines = wallet.whole_history().await?;
        let entries = lines.iter().map(|line| &line.entry);
        if self.csv {
            let mut csv = csv::Writer::from_writer(Vec::new());
            csv.write_record(COLUMNS)?;
            for entry in entries {
                let cells = wallet.history_cells(entry, entry.link.to_string());
                csv.write_record(cells.map(|cell| as_cell(&cell)))?;
            }
            return print(&String::from_utf8(csv.into_inner()?)?);
        }
        out.show(&lines, || {
            if lines.is_empty() {
                return "Nothing has happened yet.".into();
            }
            let rows = entries.map(|entry| wallet.history_cells(entry, short(entry.link)));
            table(COLUMNS, rows, usize::MAX)
        })
    }
}
