//! A Ballast peer as a pure state machine.
//!
//! A [`Peer`] does no I/O and reads no clock. Its driver feeds it [`Input`]s and [`Command`]s,
//! and collects what follows with [`Peer::flush`], which releases no message before the records
//! that it depends on are stored. The service and the simulator drive this one implementation.
//!
//! | folder | job |
//! | --- | --- |
//! | `links` | co-signed link states, and what the chain does to them |
//! | `routing` | the two overlays, the offer broadcast, and responses hop by hop |
//! | `transfer` | the balance transfer, one role to a file |
//! | `bailout` | the bailout, one role to a file |
//! | `request` | the requestor's way from an [`Ask`] to a signed settlement |

mod attempt;
mod bailout;
mod call;
mod clock;
mod command;
mod context;
mod crypto;
mod document;
mod evidence;
#[cfg(test)]
mod fixtures;
mod history;
mod links;
mod peer;
mod policy;
mod quota;
mod recent;
mod refusal;
mod request;
mod routing;
mod sight;
mod store;
mod transfer;
pub mod wire;

pub use attempt::{Attempt, Progress, Repeat};
pub use call::Call;
pub use clock::Reading;
pub use command::{Command, Reply};
pub use context::{Event, Output};
pub use crypto::{Key, Meter, Operations, SealingKey, seal};
pub use document::{Content, Document, DocumentError, MAX_DOCUMENT_BYTES};
pub use history::{Change, Entry, Origin};
pub use links::{Link, Stage, WARM_UP_BLOCKS};
pub use peer::{Config, Input, Peer};
pub use policy::{
    BorrowerPolicy, LandmarkPolicy, LenderPolicy, OldLenderPolicy, PayoffAsk, PayoffKind,
    PayoffQuote, PayoffRate, Policy,
};
pub use quota::{Holder, Quota, Standing};
pub use refusal::Refusal;
pub use request::{Ask, Bid, Declined, Line, Paid, Request, Status, Totals};
pub use routing::Routing;
pub use sight::{Sight, Watched};
pub use store::{Damaged, Record, TableId};
pub use transfer::{Candidate, Question, pick};
pub use wire::Proof;
