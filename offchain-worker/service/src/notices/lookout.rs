//! Finds what is worth a notice, and the words for it.

use super::NoticeKind;
use crate::{
    Names,
    clock::steady_ms,
    host::{Host, lock},
    views::Wait,
};
use ballast_primitives::{AccountId, Closure, Digest, LinkId, Terms};
use ballast_protocol::{Change, Entry, Event, Payment, PaymentStatus, Peer};
use ballast_text::about;
use std::{collections::BTreeSet, convert::Infallible, time::Duration};

const TICK: Duration = Duration::from_millis(500);

/// Anybody can send proposals, so those that come within this time of a notice share the next.
const PROPOSAL_MS: u64 = 10_000;

/// A node that is back within this time was never lost.
const LOST_MS: u64 = 10_000;

pub(super) fn is_news(me: &AccountId, event: &Event) -> bool {
    match event {
        Event::PaymentEnded(payment) => {
            payment.status == PaymentStatus::Paid && payment.invoice.body.payee == *me
        }
        Event::Link(entry) => match entry.change {
            Change::Closed(Closure::Forced) | Change::Shortfall(_) => true,
            Change::RepaidInTokens(_) => entry.key.lender == *me,
            Change::Changed => entry.key.borrower == *me,
            _ => false,
        },
        _ => false,
    }
}

struct Lookout<'a> {
    host: &'a Host,
    /// Of what waits, and the owner has been told of.
    proposals: BTreeSet<Digest>,
    next_proposal_ms: u64,
    closings: BTreeSet<LinkId>,
    troubled_since_ms: Option<u64>,
    is_lost: bool,
}

pub(super) async fn run(host: &Host) -> Infallible {
    let mut lookout = Lookout {
        host,
        proposals: BTreeSet::new(),
        next_proposal_ms: 0,
        closings: BTreeSet::new(),
        troubled_since_ms: None,
        is_lost: false,
    };
    loop {
        tokio::time::sleep(TICK).await;
        lookout.look_at_events();
        lookout.look_at_proposals();
        lookout.look_at_closings();
        lookout.look_at_node();
    }
}

/// The tokens of the proposals that wait, and the ids of the payoffs.
fn waiting(peer: &Peer) -> BTreeSet<Digest> {
    let payoffs = peer.questions().filter(|it| it.answer.is_none()).map(|it| it.id);
    peer.proposals().map(|it| Digest(it.token().0)).chain(payoffs).collect()
}

impl Lookout<'_> {
    fn tell(&self, kind: NoticeKind, id: Option<Digest>, text: &str) {
        self.host.notices.tell(self.host.time_ms(), kind, id, text);
    }

    /// A notice with addresses is better than none.
    fn names(&self) -> Names {
        self.host.folder.names().unwrap_or_default()
    }

    fn look_at_events(&self) {
        let events = std::mem::take(&mut *lock(&self.host.notices.events));
        if events.is_empty() {
            return;
        }
        let names = self.names();
        for event in events {
            match event {
                Event::PaymentEnded(payment) => self.on_payment(&names, &payment),
                Event::Link(entry) => self.on_line(&names, &entry),
                _ => {}
            }
        }
    }

    fn on_payment(&self, names: &Names, payment: &Payment) {
        let invoice = &payment.invoice.body;
        let payer = payment.payer.as_ref().map_or("Somebody".into(), |payer| names.of(payer));
        let memo = if invoice.memo.is_empty() { ".".into() } else { format!(": {}", invoice.memo) };
        let text = format!("{payer} has paid you {} {}{memo}", invoice.amount, invoice.currency);
        self.tell(NoticeKind::Payment, Some(payment.id()), &text);
    }

    fn on_line(&self, names: &Names, entry: &Entry) {
        let is_lender = entry.key.lender == self.host.key.account();
        let other = names.of(if is_lender { &entry.key.borrower } else { &entry.key.lender });
        let Terms { limit, currency, rate, .. } = entry.terms;
        let (kind, text) = match entry.change {
            Change::Changed => (
                NoticeKind::Terms,
                format!("{other} now lends you up to {limit} {currency} at {rate}%."),
            ),
            Change::RepaidInTokens(amount) => {
                (NoticeKind::Payment, format!("{other} has repaid {amount} BAL in tokens."))
            }
            Change::Shortfall(amount) => {
                let text =
                    format!("The forced close with {other} has left {} BAL unpaid.", about(amount));
                (NoticeKind::ForcedClose, text)
            }
            _ => (NoticeKind::ForcedClose, format!("Your link with {other} is closed by force.")),
        };
        self.tell(kind, Some(Digest(entry.link.0)), &text);
    }

    fn look_at_proposals(&mut self) {
        let now_ms = steady_ms();
        let present = self.host.read(waiting);
        self.proposals.retain(|told| present.contains(told));
        let count = present.len() - self.proposals.len();
        if count == 0 || now_ms < self.next_proposal_ms {
            return;
        }
        let names = self.names();
        let is_new = |id: Digest| present.contains(&id) && !self.proposals.contains(&id);
        let first = self.host.read(|peer| {
            let payoff =
                peer.questions().find(|it| is_new(it.id)).map(|it| Wait::of_payoff(&names, it));
            let proposal = peer.proposals().find(|it| is_new(Digest(it.token().0)));
            payoff.or(proposal.map(|it| Wait::of_proposal(peer, now_ms, &names, it)))
        });
        let Some(first) = first else { return };
        let more =
            if count > 1 { format!(" And {} more are new.", count - 1) } else { String::new() };
        self.tell(NoticeKind::Proposal, Some(first.id), &(first.text + &more));
        self.proposals = present;
        self.next_proposal_ms = now_ms + PROPOSAL_MS;
    }

    fn look_at_closings(&mut self) {
        let present: Vec<_> = self.host.read(|peer| {
            let lent = peer.links().filter(|(_, link)| link.key.lender == *peer.account());
            lent.filter_map(|(id, link)| Some((id, link.closing.clone()?))).collect()
        });
        for (id, closing) in present.iter().filter(|(id, _)| !self.closings.contains(id)) {
            let text = format!(
                "{} is closing your link by force, for {} BAL, after block {}. Your peer answers if it has a newer state.",
                self.names().of(&closing.key.borrower),
                about(closing.escrow),
                closing.until,
            );
            self.tell(NoticeKind::ForcedClose, Some(Digest(id.0)), &text);
        }
        self.closings = present.into_iter().map(|(id, _)| id).collect();
    }

    fn look_at_node(&mut self) {
        let now_ms = steady_ms();
        let Some(trouble) = self.host.trouble() else {
            self.troubled_since_ms = None;
            if std::mem::take(&mut self.is_lost) {
                self.tell(NoticeKind::NodeBack, None, "Your peer follows the chain again.");
            }
            return;
        };
        let since_ms = *self.troubled_since_ms.get_or_insert(now_ms);
        if !self.is_lost && now_ms - since_ms >= LOST_MS {
            self.is_lost = true;
            self.tell(NoticeKind::NodeLost, None, &format!("Your peer signs nothing: {trouble}."));
        }
    }
}
