//! A request, as a person reads it before signing and after.

use crate::output::{MAX_ROWS, about, items, table, text};
use serde_json::Value;

/// Gives the name of an address.
pub type Namer<'a> = &'a dyn Fn(&Value) -> String;

pub fn lines(request: &Value, name: Namer) -> String {
    let row = |line: &Value| {
        let (terms, old) = (&line["terms"], &line["old_lender"]);
        let what = match line["payoff"]["kind"].as_str() {
            _ if !line["skipped"].is_null() => {
                format!("skipped: {}", text(&line["skipped"]).replace('_', " "))
            }
            _ if old.is_null() => format!("loan, for a fee of {} BAL", text(&line["fee"])),
            Some("credit") => format!(
                "moves from {}, who is then owed the debt at {}%",
                name(old),
                text(&line["payoff"]["rate"])
            ),
            Some("tokens") => format!("moves from {}, who is paid in tokens", name(old)),
            _ => format!("moves from {}", name(old)),
        };
        [
            name(&line["borrower"]),
            name(&line["lender"]),
            text(&terms["owed"]),
            text(&terms["limit"]),
            format!("{}%", text(&terms["rate"])),
            what,
        ]
    };
    table(
        ["Borrower", "owes lender", "Owed", "Limit", "Rate", ""],
        items(&request["lines"]).iter().map(row),
        usize::MAX,
    )
}

/// How much of what was asked is filled, and what that earns and costs.
pub fn totals(request: &Value) -> String {
    let (ask, totals) = (&request["ask"], &request["totals"]);
    let [currency, transfers, moved, loans, borrowed, fee] = [
        &ask["currency"],
        &totals["transfers"],
        &totals["moved"],
        &totals["loans"],
        &totals["borrowed"],
        &totals["landmark_fee"],
    ]
    .map(text);
    let [earned, paid, drawn] = ["interest_earned", "interest_paid", "interest_if_drawn"]
        .map(|key| about(text(&totals[key])));
    let mut report = String::new();
    if !ask["transfer"].is_null() {
        report += &format!(
            "Transfers:     {transfers}, which fill {moved} of {} {currency}\n",
            text(&ask["transfer"]["amount"])
        );
        report += &format!(
            "Interest:      the requestor earns {earned} and pays {paid} {currency} a year\n"
        );
    }
    if !ask["borrow"].is_null() {
        report += &format!(
            "Loans:         {loans}, which fill {borrowed} of {} {currency} and cost {drawn} a year if drawn in full\n",
            text(&ask["borrow"])
        );
        report += &format!("Landmark fee:  {fee} BAL\n");
    }
    report
}

pub fn cost(request: &Value, cost: &Value) -> String {
    let tokens = match text(&request["totals"]["tokens_paid"]).as_str() {
        "0" => "No limit or debt does".into(),
        paid => format!("So do the debts that you pay in tokens, {paid} BAL in all"),
    };
    let shortage = cost["shortage"].as_str().map(|short| format!("Warning:       {short}.\n"));
    let quoted = format!(
        "Chain fee:     {} BAL\nDeposit:       {} BAL, returned when the links close\nPublic:        who deals with whom, the landmark's fee and the offer become public. {tokens}.\n",
        about(text(&cost["chain_fee"])),
        text(&cost["deposit"]),
    );
    quoted + &shortage.unwrap_or_default()
}

pub fn refusals(request: &Value, name: Namer) -> String {
    let row = |declined: &Value| [name(&declined["account"]), text(&declined["reason"])];
    let declined = items(&request["declined"]);
    if declined.is_empty() {
        String::new()
    } else {
        table(["No deal with", "Because"], declined.iter().map(row), MAX_ROWS)
    }
}

pub fn has_ended(request: &Value) -> bool {
    ["finalized", "failed", "cancelled", "expired", "empty", "quoted"]
        .iter()
        .any(|end| request["status"] == *end)
}

pub fn status(request: &Value) -> String {
    let responses = &request["responses"];
    match text(&request["status"]).as_str() {
        "collecting" => format!("collecting responses ({responses} so far)"),
        "signing" => format!("signing with borrowers and old lenders ({responses} responded)"),
        "bailout" => "bailout: the landmark introduces lenders".into(),
        "pending" => "pending: signed, and waiting for the chain".into(),
        "finalized" => format!("finalized in block {}", request["block"]),
        "failed" => format!("failed: {}", text(&request["reason"])),
        "empty" => "empty: nobody agreed, and nothing is written to the chain".into(),
        "quoted" => "quoted: a dry run, in which nobody signed anything".into(),
        other => other.into(),
    }
}
