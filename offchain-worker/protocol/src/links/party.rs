//! A party with a real key and a book, for the tests of the book and of the roles above it.

use super::{Book, Link, News};
use crate::{
    clock::Reading,
    context::Context,
    fixtures::{BLOCK, TODAY, account, context, offer, sent, steps},
    history::Change,
    refusal::Refusal,
    wire::{Claim, Draft, Message, Step},
};
use ballast_primitives::{
    Amount, BlockNumber, Currency, Deal, LinkId, LinkKey, NewLink, Nonce, Opening, Payoff, Rate,
    Response, Scope, Terms, Transfer,
};
use std::sync::Arc;

/// In BAL, as of today.
pub fn terms(owed: u32, limit: u32, percent: u16) -> Terms {
    Terms {
        currency: Currency::BAL,
        limit: Amount::whole(limit),
        owed: Amount::whole(owed),
        rate: Rate::capped(percent * 100),
        as_of: TODAY,
    }
}

pub fn opening(terms: Terms) -> Opening {
    Opening { terms, salt: Nonce::default(), agreed_at: BLOCK }
}

pub fn link(borrower: u8, lender: u8, terms: Terms) -> Link {
    let nonce = Nonce::default();
    Link::new(
        LinkKey { borrower: account(borrower), lender: account(lender), nonce },
        opening(terms),
    )
}

/// Signed by `requestor`, with the terms of the receiver's new link.
pub fn draft(requestor: u8, scope: Scope, deal: Deal, shown: Option<Terms>) -> Draft {
    let cx = &mut context(requestor);
    let signature = cx.sign_digest(deal.digest(cx.genesis(), &scope));
    Draft { scope, deal, opening: shown.map(opening), signature }
}

pub fn new_link(number: u8, terms: Terms) -> NewLink {
    NewLink { nonce: Nonce([number; 16]), commitment: opening(terms).commitment() }
}

/// Moves `link` to a new one with `terms`.
pub fn transfer(link: &Link, terms: Terms, payoff: Payoff) -> Transfer {
    let LinkKey { borrower, lender: old_lender, nonce: old_nonce } = link.key.clone();
    Transfer { borrower, old_lender, old_nonce, link: new_link(1, terms), payoff }
}

/// The true response of `borrower` for `link`, to the offer of `requestor`.
pub fn claim(requestor: u8, borrower: u8, link: &Link) -> Claim {
    let offer = Arc::new(context(requestor).sign(offer(requestor)));
    let Terms { currency, limit, owed, as_of: day, .. } = link.opening.terms;
    let response = context(borrower).sign(Response {
        request: offer.body.request(),
        link: link.key.clone(),
        sequence: link.sequence,
        commitment: link.opening.commitment(),
        currency,
        limit,
        owed,
        day,
        block: 0,
    });
    Claim { offer, response }
}

pub struct Party {
    pub cx: Context,
    pub book: Book,
}

impl Party {
    /// It takes those of `links` as agreed that are its own.
    pub fn new(number: u8, links: &[Link]) -> Self {
        let me = account(number);
        let mine = links.iter().filter(|link| link.key.borrower == me || link.key.lender == me);
        Self { cx: context(number), book: Book::new(me.clone(), mine.cloned()) }
    }

    pub fn see(&mut self, block: BlockNumber) {
        self.cx.see(block, Reading::still(self.cx.time_ms()));
    }

    pub fn link(&self, id: LinkId) -> &Link {
        self.book.link(id).unwrap()
    }

    /// Has the two books talk until neither has more to say.
    pub fn talk_to(&mut self, other: &mut Self) {
        while self.tell(other) + other.tell(self) > 0 {}
    }

    /// Returns how many messages there were.
    pub fn tell(&mut self, other: &mut Self) -> usize {
        self.book.sign_updates(&mut self.cx);
        let messages = sent(&mut self.cx);
        for (_, message) in &messages {
            let Message::Link(message) = message else { panic!("a book sent {message:?}") };
            other.book.receive(&mut other.cx, self.cx.me(), message.clone());
        }
        messages.len()
    }

    /// What the history has gained since this was last asked.
    pub fn changes(&mut self) -> Vec<Change> {
        let lines = self.book.take_news().into_iter().filter_map(|news| match news {
            News::Line(entry) => Some(entry.change),
            _ => None,
        });
        lines.collect()
    }

    /// Has the book answer `draft` with its role's consent.
    pub fn sign(&mut self, draft: &Draft) -> Result<(), Refusal> {
        let Scope { request, requestor, .. } = &draft.scope;
        self.book.answer_draft(&mut self.cx, requestor, *request, draft.clone(), |_, _, _| Ok(()));
        match steps(&mut self.cx).pop() {
            Some((_, Step::Signed { .. })) => Ok(()),
            Some((_, Step::Refused { reason, .. })) => Err(reason),
            _ => Err(Refusal::NoAnswer),
        }
    }
}
