//! A request, as a person reads it before signing and after.

use crate::output::{MAX_ROWS, about, plain, table, word};
use ballast_primitives::{AccountId, Amount};
use ballast_protocol::{Line, Paid, Totals};
use ballast_service::views::{Declined, Price, Request, RoomChange, Status};

/// Gives the name of an address.
pub type Namer<'a> = &'a dyn Fn(&AccountId) -> String;

fn what_happens(line: &Line, name: Namer) -> String {
    if let Some(reason) = line.skipped {
        return format!("skipped: {}", word(reason).replace('_', " "));
    }
    let Some(old_lender) = line.old_lender.as_ref().map(name) else {
        return format!("loan, for a fee of {} BAL", line.fee);
    };
    match line.payoff {
        Paid::Credit { rate } => {
            format!("moves from {old_lender}, who is then owed the debt at {rate}%")
        }
        Paid::Tokens => format!("moves from {old_lender}, who is paid in tokens"),
        Paid::Nothing => format!("moves from {old_lender}"),
    }
}

pub fn lines(request: &Request, name: Namer) -> String {
    if request.lines.is_empty() {
        return String::new();
    }
    let row = |line: &Line| {
        [
            name(&line.borrower),
            name(&line.lender),
            line.terms.owed.to_string(),
            line.terms.limit.to_string(),
            format!("{}%", line.terms.rate),
            what_happens(line, name),
        ]
    };
    let header = ["Borrower", "owes lender", "Owed", "Limit", "Rate", ""];
    table(header, request.lines.iter().map(row), usize::MAX)
}

/// How much of what was asked is filled, and what that earns and costs.
pub fn totals(Request { ask, totals, rooms, .. }: &Request) -> String {
    let Totals { transfers, moved, loans, borrowed, landmark_fee, .. } = totals;
    let currency = ask.currency;
    let mut report = String::new();
    if let Some(bid) = ask.transfer {
        let amount = bid.amount;
        let earned = about(totals.interest_earned);
        let paid = about(totals.interest_paid);
        report +=
            &format!("Transfers:     {transfers}, which fill {moved} of {amount} {currency}\n");
        report += &format!(
            "Interest:      the requestor earns {earned} and pays {paid} {currency} a year\n"
        );
    }
    if let Some(amount) = ask.borrow {
        let drawn = about(totals.interest_if_drawn);
        report += &format!(
            "Loans:         {loans}, which fill {borrowed} of {amount} {currency} and cost {drawn} a year if drawn in full\n"
        );
        report += &format!("Landmark fee:  {landmark_fee} BAL\n");
    }
    if let Some(RoomChange { before, after, .. }) = rooms {
        let change = |before: Amount, after: Amount| {
            if before == after {
                format!("stays {}", about(before))
            } else {
                format!("{} → {}", about(before), about(after))
            }
        };
        let to_pay = change(before.to_pay, after.to_pay);
        let to_be_paid = change(before.to_be_paid, after.to_be_paid);
        report += &format!(
            "Room to pay:   {to_pay} {currency}\nTo be paid:    {to_be_paid} {currency}\n"
        );
    }
    report
}

pub fn price(request: &Request, price: &Price) -> String {
    let paid = request.totals.tokens_paid;
    let tokens = if paid.is_zero() {
        "No limit or debt does".into()
    } else {
        format!("So do the debts that you pay in tokens, {paid} BAL in all")
    };
    let mut report = format!("Chain fee:     {} BAL\n", about(price.chain_fee));
    report += &format!("Deposit:       {} BAL, returned when the links close\n", price.deposit);
    report += &format!(
        "Public:        who deals with whom, the landmark's fee and the offer become public. {tokens}.\n"
    );
    if let Some(shortage) = &price.shortage {
        report += &format!("Warning:       {shortage}.\n");
    }
    report
}

pub fn refusals(request: &Request, name: Namer) -> String {
    if request.declined.is_empty() {
        return String::new();
    }
    let row = |declined: &Declined| [name(&declined.account), declined.reason.clone()];
    table(["No deal with", "Because"], request.declined.iter().map(row), MAX_ROWS)
}

pub fn outcome(request: &Request) -> String {
    format!("Request:       {}\nStatus:        {}", request.id, status(request))
}

pub fn status(request: &Request) -> String {
    status_with(&request.status, request.responses)
}

pub fn status_with(status: &Status, responses: u32) -> String {
    match status {
        Status::Collecting => format!("collecting responses ({responses} so far)"),
        Status::Signing => {
            format!("signing with borrowers and old lenders ({responses} responded)")
        }
        Status::Bailout => "bailout: the landmark introduces lenders".into(),
        Status::Pending => "pending: signed, and waiting for the chain".into(),
        Status::Finalized { block } => format!("finalized in block {block}"),
        Status::Failed { reason } => format!("failed: {}", plain(reason)),
        Status::Empty => "empty: nobody agreed, and nothing is written to the chain".into(),
        Status::Quoted => "quoted: a dry run, in which nobody signed anything".into(),
        Status::Ready | Status::Included | Status::Cancelled | Status::Expired => {
            status.name().into()
        }
    }
}
