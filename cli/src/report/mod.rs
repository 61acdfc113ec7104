//! One self-contained page on a rebalancing.

mod neighbourhood;
mod plot;

pub use plot::{Series, bars, lines};

use ballast_simulator::{Account, Network, Row};
use maud::{DOCTYPE, PreEscaped, html};

pub const LINK_COLUMNS: [&str; 6] =
    ["Borrower", "owes lender", "Owed", "Limit", "Currency", "Rate"];

pub fn link_cells(network: &Network, row: &Row) -> [String; 6] {
    let [borrower, lender] = [row.borrower, row.lender].map(|account| network.name(account).into());
    [
        borrower,
        lender,
        row.owed.to_string(),
        row.limit.to_string(),
        row.currency.to_string(),
        format!("{}%", row.rate.unwrap_or_default()),
    ]
}

/// `plots` are SVG with no user's text in them. All else is escaped.
pub fn page(
    title: &str,
    figures: &str,
    before: &Network,
    after: &Network,
    requestor: Account,
    plots: &[String],
) -> String {
    let (closed, opened) = before.clone().replace_rows(after.rows.clone());
    let [drawn_before, drawn_after] =
        neighbourhood::draw(before, after, &closed, &opened, requestor);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
            title { (title) }
            style { (PreEscaped(include_str!("style.css"))) }
            h1 { (title) }
            p { "An arrow points from a borrower to the lender that it owes. Orange links close, and blue ones open." }
            div.pair {
                figure { figcaption { "Before" } (drawn_before) }
                figure { figcaption { "After" } (drawn_after) }
            }
            pre { (figures) }
            div.pair { @for plot in plots { figure { (PreEscaped(plot)) } } }
            @for (heading, rows) in [("Links that close", &closed), ("Links that open", &opened)] {
                details open[rows.len() <= 10] {
                    summary { (heading) " (" (rows.len()) ")" }
                    table {
                        tr { @for column in LINK_COLUMNS { th { (column) } } }
                        @for row in rows.iter().take(1000) { tr { @for cell in link_cells(after, row) { td { (cell) } } } }
                    }
                    @if rows.len() > 1000 { p { "Only the first 1,000 are shown." } }
                }
            }
        }
    };
    page.into_string()
}
