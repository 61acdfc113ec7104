//! A peer's state as the JSON that its RPC gives. `docs/peer-rpc.md` describes it.

use crate::clock::steady_ms;
use ballast_primitives::{Evidence, LinkId, LinkKey, RequestId, Terms};
use ballast_protocol::{Change, Link, Peer, Request, wire::Proposal};
use serde_json::{Value, json};
use std::collections::BTreeMap;

fn merge(mut object: Value, more: Value) -> Value {
    if let (Value::Object(object), Value::Object(more)) = (&mut object, more) {
        object.extend(more);
    }
    object
}

fn link_with(key: &LinkKey, terms: Terms, more: Value) -> Value {
    merge(
        json!({ "link": key.id(), "borrower": key.borrower, "lender": key.lender, "terms": terms }),
        more,
    )
}

/// `terms` are those that it leads to.
fn proposal(proposal: &Proposal, link: Option<&Link>, terms: Option<Terms>, by_me: bool) -> Value {
    let change = match (link.filter(|link| link.is_open()), terms) {
        (None, _) => json!({ "change": "opened" }),
        (_, None) => json!({ "change": "closed" }),
        (Some(link), Some(terms)) if link.opening.terms == terms => json!(Change::Refused),
        (Some(link), _) if by_me && link.is_withdrawing() => json!(Change::Refused),
        (Some(link), Some(terms)) => json!(Change::between(&link.opening.terms, &terms)),
    };
    let commitment = if by_me { proposal.state().commitment } else { proposal.token() };
    merge(change, json!({ "by_me": by_me, "terms": terms, "commitment": commitment }))
}

/// With interest up to today, and with links that others propose. `posted` says how the last try
/// at each forced close ended.
pub(crate) fn links(peer: &Peer, posted: &BTreeMap<LinkId, Result<(), String>>) -> Vec<Value> {
    let now_ms = steady_ms();
    let today = peer.today(now_ms);
    let theirs = |theirs: &Proposal, link| {
        let proposed = theirs.opening.map(|opening| opening.terms);
        proposal(theirs, link, peer.terms_if_accepted(theirs, now_ms).or(proposed), false)
    };
    let mut waiting: BTreeMap<_, _> =
        peer.proposals().map(|theirs| (theirs.key.id(), theirs)).collect();
    let known = peer.links().map(|(id, link)| {
        let mine = link.proposal.as_ref().map(|mine| {
            proposal(mine, Some(link), mine.opening.map(|opening| opening.terms), true)
        });
        let is_stuck = link.is_leaving() && link.closing.is_none();
        let more = json!({
            "stage": link.stage,
            "origin": link.origin,
            "sequence": link.sequence,
            "commitment": link.opening.commitment(),
            "has_contract": link.has_contract,
            "frozen": link.frozen_by.is_some(),
            "behind": link.is_open() && link.is_behind(),
            "leaving": link.is_leaving(),
            "not_posted": posted.get(&id).filter(|_| is_stuck).and_then(|last| last.as_ref().err()),
            "closing_until": link.closing.as_ref().map(|closing| closing.until),
            "forced_close": link.forced_close(),
            "shortfall": link.claim(today).map(|claim| claim.owed),
            "proposal": waiting.remove(&id).map(|waiting| theirs(waiting, Some(link))).or(mine),
        });
        link_with(&link.key, link.opening.terms.on(today), more)
    });
    let mut links: Vec<_> = known.collect();
    links.extend(waiting.into_values().filter_map(|new| {
        let more = json!({ "stage": "proposed", "proposal": theirs(new, None) });
        Some(link_with(&new.key, new.opening?.terms.on(today), more))
    }));
    links
}

/// A request with its totals.
pub fn request(request: &Request) -> Value {
    merge(json!(request), json!({ "totals": request.totals() }))
}

pub(crate) fn status_name(peer: &Peer, id: RequestId) -> String {
    peer.request(id)
        .and_then(|request| Some(json!(request.status)["status"].as_str()?.into()))
        .unwrap_or_default()
}

pub(crate) fn offers(peer: &Peer) -> Value {
    let offers = peer.offers(steady_ms()).map(|signed| {
        let (offer, id) = (&signed.body, signed.body.request());
        let fits = peer.link_for(offer, true).map(|(link, terms)| {
            let saving = terms
                .owed
                .yearly_interest(terms.rate)
                .saturating_sub(terms.owed.yearly_interest(offer.rate));
            json!({ "link": link, "terms": terms, "yearly_saving": saving })
        });
        json!({
            "request_id": id,
            "requestor": offer.requestor,
            "amount": offer.amount,
            "currency": offer.currency,
            "rate": offer.rate,
            "deadline_ms": offer.deadline_ms,
            "taken": peer.has_taken(id),
            "fits": fits,
        })
    });
    json!({ "offers": offers.collect::<Vec<_>>(), "payoffs": peer.questions().collect::<Vec<_>>() })
}

/// What an arbiter finds, with the statements behind it.
pub fn verdict(evidence: &Evidence, genesis: &ballast_primitives::BlockHash) -> Value {
    let finding = match evidence.judge(genesis) {
        Ok(Some(fault)) => {
            json!({ "verdict": "at_fault", "offender": fault.offender, "offence": fault.offence, "reason": fault.offence.to_string() })
        }
        Ok(None) => {
            json!({ "verdict": "not_proven", "offender": null, "reason": "the statements are genuine, and prove no fault" })
        }
        Err(flaw) => json!({ "verdict": "invalid", "offender": null, "reason": flaw.to_string() }),
    };
    merge(finding, json!({ "genesis": genesis, "statements": evidence }))
}

pub(crate) fn history_line((cursor, entry): (Vec<u8>, ballast_protocol::Entry)) -> Value {
    merge(json!(entry), json!({ "cursor": sp_core::Bytes(cursor) }))
}
