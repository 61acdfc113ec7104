//! Draws a requestor's neighbourhood before and after, with each account in the same place.

use crate::output::about;
use ballast_simulator::{Account, Network, Row, Sum};
use maud::{Markup, html};
use std::{collections::BTreeMap, f64::consts::TAU};

/// More do not fit round the circle.
const MAX_ACCOUNTS: usize = 18;

const RADIUS: f64 = 170.0;
const DOT: f64 = 22.0;
const COLOURS: [&str; 3] = ["#9aa7b4", "#d9730d", "#1769c2"];

pub fn draw(
    before: &Network,
    after: &Network,
    closed: &[Row],
    opened: &[Row],
    requestor: Account,
) -> [Markup; 2] {
    let touches = |row: &&Row| [row.borrower, row.lender].contains(&requestor);
    let own = opened.iter().filter(touches);
    let moved = closed.iter().filter(|old| own.clone().any(|new| new.borrower == old.borrower));
    let loans = own.clone().filter(|row| row.borrower == requestor && row.owed.is_zero());
    let mut accounts = vec![requestor];
    for row in before
        .rows
        .iter()
        .filter(touches)
        .take(3)
        .chain(loans.take(3))
        .chain(moved)
        .chain(own.clone())
        .chain(before.rows.iter().filter(touches))
    {
        for account in [row.borrower, row.lender] {
            if !accounts.contains(&account) {
                accounts.push(account);
            }
        }
    }
    let hidden = accounts.len().saturating_sub(MAX_ACCOUNTS);
    accounts.truncate(MAX_ACCOUNTS);
    [picture(before, &accounts, closed, 1, hidden), picture(after, &accounts, opened, 2, hidden)]
}

fn picture(
    network: &Network,
    accounts: &[Account],
    changed: &[Row],
    colour: usize,
    hidden: usize,
) -> Markup {
    let place = |account: Account| {
        let index = accounts.iter().position(|shown| *shown == account)?;
        let (sin, cos) = (TAU * index as f64 / (accounts.len() - 1).max(1) as f64).sin_cos();
        Some(if index == 0 { (0.0, 0.0) } else { (RADIUS * sin, -RADIUS * cos) })
    };
    // One arrow stands for all links of a pair that have its colour.
    let mut pairs = BTreeMap::<_, Vec<_>>::new();
    for row in
        network.rows.iter().filter(|row| place(row.borrower).and(place(row.lender)).is_some())
    {
        let shade = if changed.contains(row) { colour } else { 0 };
        pairs.entry((shade, row.borrower, row.lender)).or_default().push(row);
    }
    let arrows = pairs.iter().filter_map(|(&(shade, borrower, lender), rows)| {
        Some((shade, rows, place(borrower)?, place(lender)?))
    });
    html! {
        svg viewBox="-230 -205 460 425" role="img" aria-label="The requestor's neighbourhood" font-size="12" text-anchor="middle" {
            @for (index, fill) in COLOURS.iter().enumerate() {
                marker id={ "tip" (colour) (index) } viewBox="0 0 8 8" refX="7" refY="4" markerWidth="10" markerHeight="10" markerUnits="userSpaceOnUse" orient="auto" {
                    path d="M0 0L8 4L0 8z" fill=(fill) {}
                }
            }
            @for (shade, rows, from, to) in arrows {
                // Between two others an arrow bends away from the requestor, and else to its right.
                @let side = if from.0 * to.1 > from.1 * to.0 { -1.0 } else { 1.0 };
                @let bend = side * if shade == 0 { 0.22 } else { 0.08 };
                @let via = ((from.0 + to.0) / 2.0 - (to.1 - from.1) * bend, (from.1 + to.1) / 2.0 + (to.0 - from.0) * bend);
                @let (start, end) = (edge(from, via), edge(to, via));
                path d=(format!("M{:.0} {:.0}Q{:.0} {:.0} {:.0} {:.0}", start.0, start.1, via.0, via.1, end.0, end.1))
                    fill="none" stroke=(COLOURS[shade]) stroke-width=(if shade == 0 { 1 } else { 2 }) marker-end={ "url(#tip" (colour) (shade) ")" } {
                    title { @for row in rows { (super::link_cells(network, row).join(" · ")) "\n" } }
                }
                @if accounts.len() <= 8 && shade > 0 {
                    text x=(format!("{:.0}", (from.0 + to.0) / 4.0 + via.0 / 2.0)) y=(format!("{:.0}", (from.1 + to.1) / 4.0 + via.1 / 2.0)) fill=(COLOURS[shade]) stroke="#fff" stroke-width="4" paint-order="stroke" {
                        (label(rows))
                    }
                }
            }
            @for (index, (account, (x, y))) in accounts.iter().filter_map(|account| Some((account, place(*account)?))).enumerate() {
                g transform=(format!("translate({x:.0} {y:.0})")) {
                    title { (network.name(*account)) }
                    circle r=(DOT) fill=(if index == 0 { "#1c2733" } else { "#e8edf2" }) {}
                    text y="4" fill=(if index == 0 { "#fff" } else { "#1c2733" }) { (network.name(*account).chars().take(6).collect::<String>()) }
                }
            }
            @if hidden > 0 { text y="215" fill="#5a6876" { "and " (hidden) " more accounts" } }
        }
    }
}

/// Amounts add up within one currency only.
fn label(rows: &[&Row]) -> String {
    let mut by_currency = BTreeMap::<_, Vec<_>>::new();
    for row in rows {
        by_currency.entry(row.currency).or_default().push(row);
    }
    let labels = by_currency.iter().map(|(currency, rows)| {
        let owed = about(rows.iter().map(|row| row.owed).sum::<Sum>());
        let limit = about(rows.iter().map(|row| row.limit).sum::<Sum>());
        match rows[..] {
            [row] => format!("{owed} of {limit} {currency} at {}%", row.rate.unwrap_or_default()),
            _ => format!("{owed} of {limit} {currency} in all"),
        }
    });
    labels.collect::<Vec<_>>().join("; ")
}

/// The point on the rim of the dot at `centre` that faces `toward`.
fn edge(centre: (f64, f64), toward: (f64, f64)) -> (f64, f64) {
    let (dx, dy) = (toward.0 - centre.0, toward.1 - centre.1);
    let scale = DOT / dx.hypot(dy);
    (centre.0 + dx * scale, centre.1 + dy * scale)
}

#[test]
fn links_of_different_currencies_are_not_added_up() {
    let text =
        "borrower,lender,limit,owed,rate,currency\nA,B,100,60,5,USD\nA,B,10,1,5,USD\nA,B,7,2,4,EUR";
    let (network, _) =
        ballast_simulator::files::read(text.as_bytes(), &Default::default()).unwrap();
    let rows: Vec<_> = network.rows.iter().collect();
    assert_eq!(label(&rows), "2 of 7 EUR at 4%; 61 of 110 USD in all");
}
