//! The requestor: from the owner's [`Ask`] to a signed settlement, and the chain's word on that.
//!
//! | file | job |
//! | --- | --- |
//! | `ask`, `record` | what the owner asks for, and what is stored and shown of it |
//! | `requestor` | all requests of a peer, and their status |
//! | `session` | the phases of one request, in their order |
//! | `transfers` | the paper's algorithm 1: offer, collect, pick, agree on each payoff |
//! | `loans` | the paper's algorithm 3: ask a landmark for lenders, and take the cheapest |
//! | `negotiation` | the paper's MultiSig: open questions, and the deals that gather signatures |

mod ask;
mod loans;
mod negotiation;
mod record;
mod requestor;
mod session;
mod transfers;

pub use {
    ask::{Ask, Bid},
    record::{Declined, Initiator, Line, Paid, Request, Status, Totals},
};
pub(crate) use {requestor::Requestor, session::Means};
