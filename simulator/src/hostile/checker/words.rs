//! What an owner means by a command, given what its wallet shows.

use super::{
    Checker, Dossier, Finding, Moment,
    ledger::{Ticket, Wish},
};
use crate::{Sum, hostile::parties::Party};
use ballast_primitives::{Amount, Digest, LinkId, RequestId, Terms};
use ballast_protocol::{Approval, Ask, Command, Invoice, Link, Peer, Question, Reply};
use std::cmp::Ordering;

pub(in crate::hostile) struct Word(Meaning);

enum Meaning {
    /// A new link with these terms.
    Wants(Terms),
    Wishes(LinkId, Wish),
    /// The same, in the words of the other party.
    Agrees(LinkId, Wish),
    Cuts(LinkId, Amount),
    RepaysInTokens(LinkId, Amount),
    Declines {
        link: LinkId,
        /// Whether no proposal of the other party waits.
        is_own: bool,
    },
    Leaves(LinkId),
    Asks(Box<Ask>),
    Approves(RequestId),
    TakesOffer(RequestId),
    TakesPayoff(Box<Question>),
    /// With the most that it may cost, if that needs no further word.
    Pays(Box<Invoice>, Option<Sum>),
    /// With what the quote shows it to cost.
    ApprovesPayment(Digest, Sum),
    Nothing,
}

/// What a wallet calls a proposal that leads from `old` to `new`.
fn shown(old: &Terms, new: &Terms) -> Wish {
    let owed = old.on(new.as_of).owed;
    match new.owed.cmp(&owed) {
        Ordering::Greater => Wish::Draw(new.owed.saturating_sub(owed)),
        Ordering::Less => Wish::Repay(owed.saturating_sub(new.owed)),
        Ordering::Equal => Wish::Set(new.limit, new.rate),
    }
}

impl Dossier {
    /// A cut cannot take back a draw that the lender has signed already.
    fn keep_signed_draws(&mut self, link: LinkId) {
        let Some(page) = self.ledger.pages.get(&link) else { return };
        let signed = self.signed_from(link, page.number).filter(|(number, _)| number.step == 0);
        let wishes =
            signed.filter_map(|(_, own)| Some(shown(&page.opening.terms, &own.opening?.terms)));
        let draws = wishes.filter(|wish| matches!(wish, Wish::Draw(_)));
        let draws: Vec<_> = draws.map(|draw| (page.commitment(), draw)).collect();
        if let Some(page) = self.ledger.pages.get_mut(&link) {
            page.wishes.splice(0..0, draws);
        }
    }
}

impl Checker {
    /// To be called before the peer gets the command.
    pub fn understand(&self, party: Party, peer: &Peer, command: &Command, now: Moment) -> Word {
        Word(self.meaning(party, peer, command, now).unwrap_or(Meaning::Nothing))
    }

    fn meaning(
        &self,
        party: Party,
        peer: &Peer,
        command: &Command,
        now: Moment,
    ) -> Option<Meaning> {
        let pages = &self.parties[party].ledger.pages;
        let today = |link| pages.get(link).map(|page| page.terms().on(now.today()));
        Some(match command {
            &Command::Open { currency, limit, rate, .. } => Meaning::Wants(Terms {
                currency,
                limit,
                owed: Amount::ZERO,
                rate,
                as_of: now.today(),
            }),
            Command::Accept { link, .. } => {
                let proposal = peer.proposals().find(|proposal| proposal.key.id() == *link)?;
                let new = proposal.opening?.terms;
                match pages.get(link) {
                    Some(page) => Meaning::Agrees(*link, shown(&page.opening.terms, &new)),
                    None => Meaning::Wants(new),
                }
            }
            Command::Draw { link, amount } => Meaning::Wishes(*link, Wish::Draw(*amount)),
            Command::Repay { link, amount } => {
                Meaning::Wishes(*link, Wish::Repay(amount.unwrap_or(today(link)?.owed)))
            }
            Command::Change { link, limit, rate } => {
                let terms = today(link)?;
                let shown = peer.link(*link)?;
                let waiting = shown.waiting_cut().filter(|_| shown.key.borrower == *peer.account());
                let limit = limit.or(shown.cut_limit()).or(waiting);
                let wish = Wish::Set(limit.unwrap_or(terms.limit), rate.unwrap_or(terms.rate));
                Meaning::Wishes(*link, wish)
            }
            Command::Cut { link, limit } => Meaning::Cuts(*link, *limit),
            Command::RepayInTokens { link, amount } => Meaning::RepaysInTokens(*link, *amount),
            Command::Decline { link } => {
                let is_own = peer.proposals().all(|theirs| theirs.key.id() != *link);
                Meaning::Declines { link: *link, is_own }
            }
            Command::Leave { link } => Meaning::Leaves(*link),
            Command::Rebalance(ask) => Meaning::Asks(ask.clone()),
            Command::Approve { request, .. } => Meaning::Approves(*request),
            Command::AnswerOffer { request, take: true } => Meaning::TakesOffer(*request),
            Command::AnswerPayoff { question, take: true } => {
                let question = peer.questions().find(|asked| asked.id == *question)?;
                Meaning::TakesPayoff(Box::new(question.clone()))
            }
            Command::Pay { invoice, order } => {
                let invoice = Invoice::parse(invoice).ok()?.body;
                let cap = order.max_fee.unwrap_or(invoice.amount.max(Amount::whole(10)));
                let most =
                    (order.approval == Approval::Given).then(|| Sum::from(invoice.amount) + cap);
                Meaning::Pays(Box::new(invoice), most)
            }
            Command::ApprovePayment { payment, .. } => {
                let quoted = peer.payment(*payment)?;
                let fee = quoted.quote.as_ref()?.fee;
                Meaning::ApprovesPayment(*payment, Sum::from(quoted.invoice.body.amount) + fee)
            }
            _ => Meaning::Nothing,
        })
    }

    /// The peer has taken the command.
    pub fn note(
        &mut self,
        party: Party,
        peer: &Peer,
        Word(meaning): Word,
        reply: &Reply,
        now: Moment,
    ) -> Result<(), Finding> {
        if let Meaning::Cuts(link, _) = meaning {
            self.parties[party].keep_signed_draws(link);
        }
        let is_own = matches!(meaning, Meaning::Wishes(..));
        let ledger = &mut self.parties[party].ledger;
        match (meaning, reply) {
            (Meaning::Wants(terms), Reply::Proposed { link, .. }) => {
                ledger.wanted.insert(*link, terms);
            }
            (
                Meaning::Wishes(link, wish) | Meaning::Agrees(link, wish),
                Reply::Proposed { sequence, .. },
            ) => {
                let Some(page) = ledger.pages.get_mut(&link) else { return Ok(()) };
                page.wishes.push((page.commitment(), wish));
                page.has_withdrawn = false;
                let mut from = page.opening.terms;
                // A borrower's peer signs a cut that waits, and then makes the change on top of it.
                if let Some(cut) = peer.link(link).filter(|it| it.opening.terms.limit < from.limit)
                    && is_own
                {
                    page.wishes.push((cut.commitment(), wish));
                    from = cut.opening.terms;
                }
                match wish {
                    Wish::Set(limit, _) if is_own => page.cut_to(peer.account(), limit),
                    Wish::Set(limit, _) => _ = page.cut.take_if(|cut| *cut < limit),
                    _ => {}
                }
                let has_waited = peer.link(link).is_some_and(Link::has_queued);
                ledger.tickets.insert((link, *sequence), Ticket { wish, from, has_waited });
            }
            (Meaning::Cuts(link, limit), _) => {
                if let Some(page) = ledger.pages.get_mut(&link) {
                    page.cut_to(peer.account(), limit);
                }
            }
            (Meaning::RepaysInTokens(link, amount), _) => ledger.repayments.push((link, amount)),
            (Meaning::Declines { link, is_own }, _) => match ledger.pages.get_mut(&link) {
                Some(page) => {
                    let asks_for_more = |((id, _), ticket): (&(LinkId, u32), &Ticket)| {
                        *id == link && matches!(ticket.wish, Wish::Set(..))
                    };
                    // One that still waits for payments is not signed, and leaves nothing behind.
                    let is_signed = page.signed > page.number && page.signed.step == 0;
                    if ledger.tickets.iter().any(asks_for_more) && is_signed && !page.has_withdrawn
                    {
                        let terms = page.opening.terms;
                        page.bound.get_or_insert((terms.limit, terms.rate));
                    }
                    page.cut.take_if(|_| is_own);
                    page.has_withdrawn = true;
                    page.is_leaving = false;
                }
                None if ledger.wanted.remove(&link).is_some() => _ = ledger.unwanted.insert(link),
                None => {}
            },
            (Meaning::Leaves(link), _) => {
                if let Some(page) = ledger.pages.get_mut(&link) {
                    page.is_leaving = true;
                }
            }
            (Meaning::Asks(ask), Reply::Started { request_id }) => {
                ledger.asks.insert(*request_id, *ask);
            }
            (Meaning::Approves(request), _) => {
                return self.review_approval(party, peer, request, now);
            }
            (Meaning::Pays(invoice, most), _) => {
                // A run that is under way goes on within the cap that it has.
                let earlier = ledger.orders.entry(invoice.id()).or_default();
                *earlier = most.unwrap_or_default().max(*earlier);
                self.parties[party].purse.note_invoice(*invoice);
                self.note_orders(party);
            }
            (Meaning::ApprovesPayment(id, cost), _) => {
                let earlier = ledger.orders.entry(id).or_default();
                *earlier = cost.max(*earlier);
                self.note_orders(party);
            }
            (Meaning::TakesOffer(request), _) => _ = ledger.offers_taken.insert(request),
            (Meaning::TakesPayoff(question), _) => {
                ledger.payoffs_taken.push((question.requestor, question.link, question.terms));
            }
            _ => {}
        }
        Ok(())
    }
}
