//! The answers of the peer's RPC, for its server and its clients alike. `docs/peer-rpc.md`
//! describes their JSON.
//!
//! A field that a peer of version 1 does not give is optional, so a wallet reads those too.

mod autopilot;
mod history;
mod info;
mod link;
mod offers;
mod payment;
mod request;

pub(crate) use link::links;
pub use {
    autopilot::{Autopilot, Budget, Budgets, Reasoned},
    history::HistoryLine,
    info::{Counts, Info},
    link::{Kept, Link, Proposal, Proposed},
    offers::{Fit, Offer, Offers, StandingOffer},
    payment::{Direction, Payment, PaymentStatus},
    request::{Declined, Price, Request, RoomChange, Status},
};

#[cfg(test)]
mod tests;
