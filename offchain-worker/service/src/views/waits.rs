//! All that waits for the owner, each in a sentence and with its command.

use super::{
    Offers, SendStatus, Sent,
    link::{Proposal, Proposed},
};
use crate::Names;
use ballast_primitives::{Digest, LinkId, Terms};
use ballast_protocol::{Command, Initiator, Link, Peer, Question, Status, wire};
use ballast_text::{about, plain, short};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Wait {
    pub kind: WaitKind,
    /// Of the link, offer, payoff, request or transfer.
    pub id: Digest,
    pub text: String,
    /// For a shell.
    pub command: String,
    /// What says yes or no to exactly what the text has, if one command can.
    pub yes: Option<Command>,
    pub no: Option<Command>,
}

/// The most pressing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WaitKind {
    Leaving,
    Request,
    Send,
    Payoff,
    Shortfall,
    /// For a link that is open.
    Proposal,
    Offer,
    /// Anybody can send one.
    NewLink,
}

impl Wait {
    fn new(kind: WaitKind, id: [u8; 32], text: String, command: String) -> Self {
        Self { kind, id: Digest(id), text: plain(&text), command, yes: None, no: None }
    }

    /// `posted` says how the last try at each forced close ended.
    pub(crate) fn all(
        peer: &Peer,
        now_ms: u64,
        names: &Names,
        posted: &BTreeMap<LinkId, Result<(), String>>,
    ) -> Vec<Self> {
        let mut all: Vec<_> =
            peer.proposals().map(|it| Self::of_proposal(peer, now_ms, names, it)).collect();
        let questions = peer.questions().filter(|question| question.answer.is_none());
        all.extend(questions.map(|question| Self::of_payoff(names, question)));
        all.extend(Self::of_offers(peer, now_ms, names));
        all.extend(Self::of_requests(peer));
        for (id, link) in peer.links() {
            all.extend(Self::of_forced_close(peer, now_ms, names, (id, link), posted.get(&id)));
        }
        all
    }

    pub(crate) fn of_proposal(
        peer: &Peer,
        now_ms: u64,
        names: &Names,
        theirs: &wire::Proposal,
    ) -> Self {
        let link = theirs.key.id();
        let is_lender = theirs.key.lender == *peer.account();
        let who = names.of(if is_lender { &theirs.key.borrower } else { &theirs.key.lender });
        let Proposal { change, terms, commitment, .. } = Proposal::theirs(peer, theirs, now_ms);
        let is_cut = !is_lender && peer.link(link).and_then(Link::waiting_cut).is_some();
        let text = match terms {
            Some(terms) if is_cut => {
                format!(
                    "{who} has cut your limit to {} {}. That holds already.",
                    terms.limit, terms.currency
                )
            }
            Some(terms) => format!("{who} {}.", proposes(change, terms, is_lender)),
            None => format!("{who} proposes to close your link."),
        };
        let kind = if change == Proposed::Opened { WaitKind::NewLink } else { WaitKind::Proposal };
        Self {
            yes: Some(Command::Accept { link, commitment }),
            no: (!is_cut).then_some(Command::Decline { link }),
            ..Self::new(kind, link.0, text, format!("ballast link accept {}", short(link)))
        }
    }

    pub(crate) fn of_payoff(names: &Names, question: &Question) -> Self {
        let Terms { owed, currency, rate, .. } = question.terms;
        let text = format!(
            "{} would owe you {owed} {currency} at {rate}%, in place of {}.",
            names.of(&question.requestor),
            names.of(&question.link.borrower),
        );
        let answer = |take| Some(Command::AnswerPayoff { question: question.id, take });
        let command = format!("ballast offers take {}", short(question.id));
        Self {
            yes: answer(true),
            no: answer(false),
            ..Self::new(WaitKind::Payoff, question.id.0, text, command)
        }
    }

    fn of_offers(peer: &Peer, now_ms: u64, names: &Names) -> impl Iterator<Item = Self> {
        let open = Offers::of(peer, now_ms).offers.into_iter().filter(|it| it.taken.is_none());
        open.filter_map(move |offer| {
            let (request, fit) = (offer.request_id, offer.fits?);
            let text = format!(
                "{} offers {}% for a link on which you pay {}%. That saves {} {} a year.",
                names.of(&offer.requestor),
                offer.rate,
                fit.terms.rate,
                about(fit.yearly_saving),
                offer.currency,
            );
            let answer = |take| Some(Command::AnswerOffer { request, take });
            let command = format!("ballast offers take {}", short(request));
            Some(Self {
                yes: answer(true),
                no: answer(false),
                ..Self::new(WaitKind::Offer, request.0, text, command)
            })
        })
    }

    /// No yes goes with one, since its quote is longer than a sentence.
    fn of_requests(peer: &Peer) -> impl Iterator<Item = Self> {
        let own =
            peer.requests().filter(|it| it.by == Initiator::Owner && it.is_open(peer.block()));
        own.filter_map(|request| {
            let expiry = request.expiry;
            let text = match &request.status {
                Status::Ready => format!("The quote for your rebalancing is ready, until block {expiry}."),
                Status::Failed { reason } => {
                    format!("The chain refused your rebalancing: {reason}. It can be sent again until block {expiry}.")
                }
                _ => return None,
            };
            let command = format!("ballast approve {}", short(request.id));
            Some(Self::new(WaitKind::Request, request.id.0, text, command))
        })
    }

    fn of_forced_close(
        peer: &Peer,
        now_ms: u64,
        names: &Names,
        (id, link): (LinkId, &Link),
        last_post: Option<&Result<(), String>>,
    ) -> Option<Self> {
        if let Some(Err(cause)) = last_post.filter(|_| link.is_leaving() && link.closing.is_none())
        {
            let lender = names.of(&link.key.lender);
            let text = format!("Your forced close with {lender} is not posted: {cause}.");
            let command = format!("ballast link close {} --force", short(id));
            return Some(Self::new(WaitKind::Leaving, id.0, text, command));
        }
        let Terms { owed, currency, .. } = link.claim(peer.today(now_ms))?;
        let other = names.of(link.other(peer.account()));
        let debt = if link.key.lender == *peer.account() {
            format!("{other} still owes you")
        } else {
            format!("You still owe {other}")
        };
        let text = format!(
            "{debt} {} {currency} after a forced close. Record it once it is paid.",
            about(owed)
        );
        Some(Self::new(
            WaitKind::Shortfall,
            id.0,
            text,
            format!("ballast link repay {} --all", short(id)),
        ))
    }

    /// For a transfer whose end nobody has told the owner.
    pub(crate) fn of_send(names: &Names, sent: &Sent) -> Option<Self> {
        let state = match sent.status {
            SendStatus::Pending => "are on their way",
            SendStatus::Sent { .. } if sent.stands => "have arrived",
            _ => return None,
        };
        let text =
            format!("The {} BAL that you sent to {} {state}.", sent.amount, names.of(&sent.to));
        let command = format!("ballast send {} {}", sent.to, sent.amount);
        Some(Self::new(WaitKind::Send, sent.id.0, text, command))
    }
}

/// What the other party does. `is_lender` is said of the owner.
fn proposes(change: Proposed, terms: Terms, is_lender: bool) -> String {
    let Terms { owed, limit, currency, rate, .. } = terms;
    match change {
        Proposed::Opened if is_lender => {
            format!("asks to borrow up to {limit} {currency} at {rate}%")
        }
        Proposed::Opened => format!("offers to lend you up to {limit} {currency} at {rate}%"),
        Proposed::Drawn(amount) => {
            format!("asks to draw {amount} {currency}, which makes {owed} of {limit} at {rate}%")
        }
        Proposed::Repaid(amount) => {
            format!("says that {amount} {currency} are repaid, which leaves {owed}")
        }
        Proposed::Changed | Proposed::Refused | Proposed::Closed => {
            let link = if is_lender { "that you lend" } else { "that you borrow" };
            format!("proposes a limit of {limit} {currency} at {rate}% for the link {link} on")
        }
    }
}
