//! `history`.

use super::{Data, Wallet, attempt::is_unknown_method};
use crate::output::{Out, about, note, plain, print, short, table, time};
use anyhow::{Context, Result, ensure};
use ballast_books::{Bookkeeper, COLUMNS, Row, write_csv};
use ballast_service::{
    BooksApiClient, PeerApiClient,
    node_api::MAX_PAGE,
    views::{BooksQuery, HistoryLine},
};
use std::{ops::Range, time::UNIX_EPOCH};

const DAY_MS: u64 = 86_400_000;

/// Show your books: a row for each change of a debt or of tokens, the oldest first.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast history\n  ballast history --csv --from 2026-01-01 --to 2026-12-31 > 2026.csv"
)]
pub struct History {
    /// Print CSV.
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// With --json: those rows, and not only the changes that were signed.
    #[arg(long, conflicts_with = "csv")]
    rows: bool,
    /// The first day, in UTC.
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = start_of_day)]
    from: Option<u64>,
    /// The last day.
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = start_of_day)]
    to: Option<u64>,
    #[command(flatten)]
    data: Data,
}

fn start_of_day(date: &str) -> Result<u64> {
    let time = humantime::parse_rfc3339(&format!("{}T00:00:00Z", date.trim()));
    let time = time.ok().context("expected a day such as 2026-12-31")?;
    Ok(time.duration_since(UNIX_EPOCH)?.as_millis().try_into()?)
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

    /// The oldest first.
    async fn rows(&self, times: Range<u64>) -> Result<Vec<Row>> {
        let mut query = BooksQuery {
            from_ms: Some(times.start),
            to_ms: Some(times.end),
            limit: Some(MAX_PAGE),
            before: None,
        };
        let mut rows = Vec::new();
        loop {
            let page = match self.peer.books(Some(query.clone())).await {
                Err(error) if is_unknown_method(&error) => {
                    return self.rows_of_release_1(times).await;
                }
                page => page?,
            };
            if let Some(warning) = &page.warning {
                note(format_args!("warning: {}", plain(warning)));
            }
            rows.extend(page.rows);
            query.before = page.next;
            if query.before.is_none() {
                rows.reverse();
                return Ok(rows);
            }
        }
    }

    async fn rows_of_release_1(&self, times: Range<u64>) -> Result<Vec<Row>> {
        note(
            "warning: the peer that runs is of release 1, so tokens and the newest interest are missing",
        );
        let mut keeper = Bookkeeper::new(self.me.clone());
        let lines = self.whole_history().await?;
        let rows = lines.iter().flat_map(|line| keeper.enter(&line.entry, |_| None));
        Ok(rows.filter(|row| times.contains(&row.time_ms)).collect())
    }

    fn row_cells(&self, row: &Row) -> [String; 8] {
        // Any other detail is the amount again, or an id.
        let is_word = row.detail.starts_with(|c: char| c.is_ascii_alphabetic());
        let change = if is_word {
            format!("{}: {}", row.change, row.detail)
        } else {
            row.change.to_string()
        };
        let terms =
            row.terms.map(|it| format!("{} of {} at {}%", about(it.owed), it.limit, it.rate));
        [
            time(row.time_ms),
            row.link.map(short).unwrap_or_default(),
            row.with.as_ref().map(|with| self.name(with)).unwrap_or_default(),
            change,
            row.book.to_string(),
            format!("{} {}", about(row.amount), row.currency),
            terms.unwrap_or_default(),
            row.memo.clone(),
        ]
    }
}

impl History {
    fn times(&self) -> Result<Range<u64>> {
        let times = self.from.unwrap_or(0)..self.to.map_or(u64::MAX, |last| last + DAY_MS);
        ensure!(!times.is_empty(), "--to is before --from");
        Ok(times)
    }

    pub async fn run(self, out: Out) -> Result<()> {
        let times = self.times()?;
        let wallet = self.data.wallet().await?;
        if out.json && !self.rows {
            let mut lines = wallet.whole_history().await?;
            lines.retain(|line| times.contains(&line.entry.time_ms));
            return out.show(&lines, String::new);
        }
        let rows = wallet.rows(times).await?;
        if self.csv {
            let lines = write_csv(&wallet.me, &rows, |account| wallet.name(account))?;
            return print(&format!("{}\n{lines}", COLUMNS.join(",")));
        }
        out.show(&rows, || {
            if rows.is_empty() {
                let is_range = self.from.or(self.to).is_some();
                return format!(
                    "Nothing has happened {}.",
                    if is_range { "in those days" } else { "yet" }
                );
            }
            let header = ["Time", "Link", "With", "Change", "Book", "Amount", "Then owed", "Memo"];
            table(header, rows.iter().map(|row| wallet.row_cells(row)), usize::MAX)
        })
    }
}
