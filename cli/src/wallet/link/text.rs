//! A link, as a person reads it.

use crate::{
    output::{plain, short, table, word},
    wallet::Wallet,
};
use ballast_primitives::Terms;
use ballast_protocol::{Stage, Sum};
use ballast_service::views::{Kept, Link, Proposal, Proposed};

pub(super) fn is_live(link: &Link) -> bool {
    let has_shortfall = link.kept.as_ref().is_some_and(|kept| kept.shortfall.is_some());
    matches!(link.stage, Stage::Open | Stage::Proposed) || has_shortfall
}

fn terms(Terms { owed, limit, currency, rate, .. }: Terms) -> String {
    format!("{owed} of {limit} {currency} at {rate}%")
}

/// What a proposal would do.
pub(super) fn proposed(proposal: &Proposal) -> String {
    match (proposal.change, proposal.terms) {
        (Proposed::Opened, _) => "the link".into(),
        (Proposed::Drawn(amount), _) => format!("a draw of {amount}"),
        (Proposed::Repaid(amount), _) => format!("a repayment of {amount}"),
        (Proposed::Changed, Some(new)) => format!("a change to {}", terms(new)),
        (Proposed::Changed, None) | (Proposed::Closed, _) => "the close".into(),
        (Proposed::Refused, _) => "a refusal".into(),
    }
}

fn who_waits(proposal: &Proposal) -> String {
    let signer = if proposal.by_me { "the other party" } else { "you" };
    format!("{} waits for {signer}", proposed(proposal))
}

/// What a person must know of a link before all else, if there is any such thing.
fn trouble(kept: &Kept) -> Option<String> {
    if let Some(block) = kept.closing_until {
        return Some(format!("closing by force after block {block}"));
    }
    if let Some((shortfall, close)) = kept.shortfall.zip(kept.forced_close) {
        let paid = close.paid;
        return Some(format!(
            "closed by force on an old state for {paid}: a shortfall of {shortfall} is still owed"
        ));
    }
    if kept.behind {
        return Some("a newer state exists, whose terms only the other party can show".into());
    }
    let cause = kept.not_posted.as_deref().unwrap_or("the close is being posted");
    kept.leaving.then(|| format!("leaving by force: {}", plain(cause)))
}

fn state(link: &Link) -> String {
    if let Some(trouble) = link.kept.as_ref().and_then(trouble) {
        return trouble;
    }
    let stage = word(link.stage);
    if let Some(limit) = link.kept.as_ref().and_then(|kept| kept.cut) {
        let cut = format!("the lender has cut the limit to {limit}");
        let is_more = |proposal: &&Proposal| proposal.terms != Some(Terms { limit, ..link.terms });
        return match link.proposal.as_ref().filter(is_more) {
            Some(more) => format!("{cut}; {}", who_waits(more)),
            None => cut,
        };
    }
    let locks = link.kept.as_ref().map_or(&[][..], |kept| &kept.locks);
    if let Some(expiry) = locks.iter().map(|lock| lock.expiry).max() {
        let locked: Sum = locks.iter().map(|lock| lock.amount).sum();
        let locked = format!("{locked} locked for payments, until block {expiry} at most");
        return match &link.proposal {
            Some(waiting) => format!("{locked}; {} waits for that", proposed(waiting)),
            None => locked,
        };
    }
    match (&link.proposal, &link.kept) {
        (Some(proposal), _) => who_waits(proposal),
        (None, Some(kept)) if kept.frozen => "frozen by a transfer".into(),
        (None, Some(kept)) if kept.has_contract => format!("{stage}, contract on the chain"),
        (None, _) => stage,
    }
}

impl Wallet {
    fn cells(&self, link: &Link) -> [String; 5] {
        let borrower = self.name(&link.borrower);
        let lender = self.name(&link.lender);
        [short(link.id), borrower, lender, terms(link.terms), state(link)]
    }

    pub(super) fn describe(&self, link: &Link) -> String {
        let [id, borrower, lender, terms, state] = self.cells(link);
        let owes = if borrower == "you" { "owe" } else { "owes" };
        format!("{id}: {borrower} {owes} {lender} {terms} ({state})")
    }

    pub(super) fn other_party(&self, link: &Link) -> String {
        self.name(if link.borrower == self.me { &link.lender } else { &link.borrower })
    }

    pub(super) fn link_table(&self, links: &[Link]) -> String {
        if links.is_empty() {
            return "No links yet. Propose one with `ballast link open`.".into();
        }
        let header = ["Link", "Borrower", "owes lender", "Owed of limit", "State"];
        table(header, links.iter().map(|link| self.cells(link)), usize::MAX)
    }
}
