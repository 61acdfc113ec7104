//! A peer's state as the JSON that its RPC gives. `docs/peer-rpc.md` describes it.

use crate::clock::steady_ms;
use ballast_primitives::{Day, Evidence, LinkKey, RequestId, Terms};
use ballast_protocol::{Change, Link, Peer, Request, wire::Proposal};
use serde_json::{Value, json};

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

fn proposal(proposal: &Proposal, link: Option<&Link>, by_me: bool) -> Value {
    let change = match (link.filter(|link| link.is_open()), proposal.opening) {
        (None, _) => json!({ "change": "opened" }),
        (_, None) => json!({ "change": "closed" }),
        (Some(link), Some(opening)) if link.opening == opening => json!(Change::Refused),
        (Some(link), Some(opening)) => json!(Change::between(&link.opening.terms, &opening.terms)),
    };
    let terms = proposal.opening.map(|opening| opening.terms);
    merge(
        change,
        json!({ "by_me": by_me, "terms": terms, "commitment": proposal.state().commitment }),
    )
}

/// With interest up to today, and with links that others propose.
pub(crate) fn links(peer: &Peer) -> Vec<Value> {
    let today = Day::from_unix_ms(peer.time_ms(steady_ms()));
    let mut waiting: std::collections::BTreeMap<_, _> =
        peer.proposals().map(|theirs| (theirs.key.id(), theirs)).collect();
    let known = peer.links().map(|(id, link)| {
        let mine = link.proposal.as_ref().map(|mine| proposal(mine, Some(link), true));
        let more = json!({
            "stage": link.stage,
            "origin": link.origin,
            "sequence": link.sequence,
            "commitment": link.opening.commitment(),
            "has_contract": link.has_contract,
            "frozen": link.frozen_by.is_some(),
            "closing_until": link.closing.as_ref().map(|closing| closing.until),
            "proposal": waiting.remove(&id).map(|theirs| proposal(theirs, Some(link), false)).or(mine),
        });
        link_with(&link.key, link.opening.terms.on(today), more)
    });
    let mut links: Vec<_> = known.collect();
    links.extend(waiting.into_values().filter_map(|theirs| {
        let more = json!({ "stage": "proposed", "proposal": proposal(theirs, None, false) });
        Some(link_with(&theirs.key, theirs.opening?.terms.on(today), more))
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
