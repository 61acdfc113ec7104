//! Self-contained pages on a rebalancing and on a replay.

mod neighbourhood;
mod plot;

pub use plot::{Series, bars, lines};

use ballast_simulator::{Account, Network, Row};
use maud::{DOCTYPE, Markup, PreEscaped, html};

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

/// A page that loads nothing and runs nothing.
pub fn frame(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
            title { (title) }
            style { (PreEscaped(include_str!("style.css"))) }
            h1 { (title) }
            (body)
        }
    };
    page.into_string()
}

/// `plots` are SVG with no user's text in them. All else on a page is escaped.
pub fn plots(plots: &[String]) -> Markup {
    html! { div.pair { @for plot in plots { figure { (PreEscaped(plot)) } } } }
}

/// A table, which is folded away if it is long.
pub fn rows<const N: usize>(heading: &str, columns: [&str; N], rows: &[[String; N]]) -> Markup {
    html! {
        details open[rows.len() <= 10] {
            summary { (heading) " (" (rows.len()) ")" }
            table {
                tr { @for column in columns { th { (column) } } }
                @for row in rows.iter().take(1000) { tr { @for cell in row { td { (cell) } } } }
            }
            @if rows.len() > 1000 { p { "Only the first 1,000 are shown." } }
        }
    }
}

/// The requestor's neighbourhood before and after, and the links that differ.
pub fn changes(before: &Network, after: &Network, requestor: Account) -> Markup {
    let (closed, opened) = before.clone().replace_rows(after.rows.clone());
    let [drawn_before, drawn_after] =
        neighbourhood::draw(before, after, &closed, &opened, requestor);
    let cells = |links: &[Row]| links.iter().map(|row| link_cells(after, row)).collect::<Vec<_>>();
    html! {
        p { "An arrow points from a borrower to the lender that it owes. Orange links close, and blue ones open." }
        div.pair {
            figure { figcaption { "Before" } (drawn_before) }
            figure { figcaption { "After" } (drawn_after) }
        }
        (rows("Links that close", LINK_COLUMNS, &cells(&closed)))
        (rows("Links that open", LINK_COLUMNS, &cells(&opened)))
    }
}

/// The page on a rebalancing.
pub fn page(
    title: &str,
    figures: &str,
    before: &Network,
    after: &Network,
    requestor: Account,
    svgs: &[String],
) -> String {
    frame(title, html! { (changes(before, after, requestor)) pre { (figures) } (plots(svgs)) })
}
