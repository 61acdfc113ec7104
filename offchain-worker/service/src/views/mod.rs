//! The answers of the peer's RPC, for its server and its clients alike. `docs/peer-rpc.md`
//! describes their JSON.
//!
//! A field that a peer of version 1 does not give is optional, so a wallet reads those too.

mod advice;
mod autopilot;
mod balance;
mod books;
mod history;
mod info;
mod link;
mod offers;
mod payment;
mod request;
mod tokens;
mod waits;

pub(crate) use link::links;
pub use {
    advice::{Advice, Way},
    autopilot::{Autopilot, Budget, Budgets, Reasoned},
    balance::{Balance, Tokens},
    books::{BooksPage, BooksQuery, CsvPage, Point, Span, Trend},
    history::HistoryLine,
    info::{Counts, Info, Reach},
    link::{Kept, Link, Proposal, Proposed},
    offers::{Fit, Offer, Offers, StandingOffer},
    payment::{Direction, Payment, PaymentStatus},
    request::{Declined, Price, Request, RoomChange, Status},
    tokens::{RepaymentQuote, SendQuote, SendStatus, Sent},
    waits::{Wait, WaitKind},
};

#[cfg(test)]
mod tests;
