//! A link, as a person reads it.

use super::Wallet;
use crate::output::{short, table, text};
use serde_json::Value;

pub(super) fn is_live(link: &Value) -> bool {
    link["stage"] == "open" || link["stage"] == "proposed" || !link["shortfall"].is_null()
}

fn terms(terms: &Value) -> String {
    format!(
        "{} of {} {} at {}%",
        text(&terms["owed"]),
        text(&terms["limit"]),
        text(&terms["currency"]),
        text(&terms["rate"])
    )
}

/// What a link's proposal would do, if it has one.
pub(super) fn proposed(link: &Value) -> Option<String> {
    let proposal = &link["proposal"];
    Some(match proposal["change"].as_str()? {
        "drawn" => format!("a draw of {}", text(&proposal["detail"])),
        "repaid" => format!("a repayment of {}", text(&proposal["detail"])),
        "changed" => format!("a change to {}", terms(&proposal["terms"])),
        "opened" => "the link".into(),
        "closed" => "the close".into(),
        _ => "a refusal".into(),
    })
}

fn state(link: &Value) -> String {
    if let Some(block) = link["closing_until"].as_u64() {
        return format!("closing by force after block {block}");
    }
    if let Some(shortfall) = link["shortfall"].as_str() {
        let paid = text(&link["forced_close"]["paid"]);
        return format!(
            "closed by force on an old state for {paid}: a shortfall of {shortfall} is still owed"
        );
    }
    if link["behind"] == true {
        return "a newer state exists, whose terms only the other party can show".into();
    }
    if link["leaving"] == true {
        let cause = link["not_posted"].as_str().unwrap_or("the close is being posted");
        return format!("leaving by force: {cause}");
    }
    match proposed(link) {
        Some(what) if link["proposal"]["by_me"] == true => {
            format!("{what} waits for the other party")
        }
        Some(what) => format!("{what} waits for you"),
        None if link["frozen"] == true => "frozen by a transfer".into(),
        None if link["has_contract"] == true => {
            format!("{}, contract on the chain", text(&link["stage"]))
        }
        None => text(&link["stage"]),
    }
}

impl Wallet {
    pub(super) fn describe(&self, link: &Value) -> String {
        format!(
            "{}: {} owes {} {} ({})",
            short(&link["link"]),
            self.name(&link["borrower"]),
            self.name(&link["lender"]),
            terms(&link["terms"]),
            state(link)
        )
    }

    pub(super) fn other_party(&self, link: &Value) -> String {
        self.name(if link["borrower"] == self.me { &link["lender"] } else { &link["borrower"] })
    }

    pub(super) fn link_table(&self, links: &[Value]) -> String {
        if links.is_empty() {
            return "No links yet. Propose one with `ballast link open`.".into();
        }
        let row = |link: &Value| {
            [
                short(&link["link"]),
                self.name(&link["borrower"]),
                self.name(&link["lender"]),
                terms(&link["terms"]),
                state(link),
            ]
        };
        let header = ["Link", "Borrower", "owes lender", "Owed of limit", "State"];
        table(header, links.iter().map(row), usize::MAX)
    }
}
