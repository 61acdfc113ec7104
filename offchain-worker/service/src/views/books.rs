//! `peer_books` and `peer_trend`.

use ballast_books::{Row, Totals};
use ballast_primitives::Currency;
use serde::{Deserialize, Serialize};
use sp_core::Bytes;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BooksQuery {
    pub from_ms: Option<u64>,
    /// The first time that is left out.
    pub to_ms: Option<u64>,
    pub limit: Option<u32>,
    /// The `next` of the page before.
    pub before: Option<Bytes>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BooksPage {
    /// The newest first. The first page also has the interest that is not booked yet.
    pub rows: Vec<Row>,
    pub next: Option<Bytes>,
    pub warning: Option<String>,
}

/// The same page as text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CsvPage {
    /// The oldest row first, so each page goes before the one before. The last has the header.
    pub csv: String,
    pub next: Option<Bytes>,
    pub warning: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Span {
    Day,
    Month,
    Year,
}

impl Span {
    pub(crate) fn days(self) -> u64 {
        match self {
            Self::Day => 1,
            Self::Month => 31,
            Self::Year => 366,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trend {
    pub currency: Currency,
    pub span: Span,
    /// The oldest first.
    pub points: Vec<Point>,
}

/// What the books came to at the end of the minute or the day that starts at that time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Point {
    pub time_ms: u64,
    #[serde(flatten)]
    pub totals: Totals,
}
