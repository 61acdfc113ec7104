//! A Ballast peer as a pure state machine.
//!
//! A [`Peer`] does no I/O and reads no clock. Its driver feeds it [`Input`]s and [`Command`]s,
//! and collects what follows with [`Peer::flush`], which releases no message before the records
//! that it depends on are stored. The service and the simulator drive this one implementation.
//!
//! The peer is made of parts. Each has private fields, imports only from the rows below its own, and
//! returns what it has to tell a part above.
//!
//! | row | job |
//! | --- | --- |
//! | `peer` | owns the parts, and hands each input to one of them and their news on |
//! | `attempt` | commands that are safe to give again |
//! | `command` | what an owner can say |
//! | `standing`, `autopilot` | what makes requests unasked: offers that stand, and the autopilot |
//! | `request`, `payments`, `repayment` | the requestor, from an [`Ask`] to a signed settlement; payer, relay and payee; debts paid in tokens |
//! | `transfer`, `bailout` | borrower and old lender; landmark and lender |
//! | `links`, `routing`, `evidence` | the book of links; overlays, broadcast and courier; proof of faults |
//! | all others | what every part works with: `context`, `store`, `wire`, `policy` and their types |

mod attempt;
mod autopilot;
mod bailout;
mod call;
mod clock;
mod command;
mod context;
mod crypto;
mod decision;
mod document;
mod evidence;
#[cfg(test)]
mod fixtures;
mod history;
mod invoice;
mod links;
mod map;
mod payment;
mod payments;
mod peer;
mod policy;
mod price;
mod quota;
mod recent;
mod refusal;
mod repayment;
mod request;
mod routing;
mod sight;
mod standing;
mod store;
mod sum;
mod transfer;
pub mod wire;

pub use attempt::{Attempt, Progress, Repeat};
pub use autopilot::{Mode, Raise, Used};
pub use call::Call;
pub use clock::Reading;
pub use command::{Command, Reply};
pub use context::{Event, Output};
pub use crypto::{Checked, Key, Meter, Operations, SealingKey, seal};
pub use decision::{Decision, Hindrance, Need, Plan, Setback, Verdict};
pub use document::{Content, Document, DocumentError, MAX_DOCUMENT_BYTES};
pub use history::{Change, Entry, Locked, Origin};
pub use invoice::{Invoice, InvoiceError, MAX_MEMO_BYTES, Receipt, ReceiptError};
pub use links::{Link, MAX_LOCK_BLOCKS, Rooms, Stage, WARM_UP_BLOCKS};
pub use payment::{Failure, Payment, PaymentStatus, Quote, QuotedLink, Unsettled};
pub use payments::{Approval, Barrier, Bill, MAX_INVOICE_MS, Order};
pub use peer::{Config, Input, Peer};
pub use policy::{
    AutopilotPolicy, BorrowerPolicy, Group, LandmarkPolicy, LenderPolicy, OldLenderPolicy,
    PayoffAsk, PayoffKind, PayoffQuote, PayoffRate, Policy, RelayPolicy, Remedy, Who,
};
pub use price::Price;
pub use quota::{Holder, Quota, Standing};
pub use refusal::Refusal;
pub use request::{Ask, Bid, Declined, Initiator, Line, Paid, Request, Status, Totals};
pub use routing::Routing;
pub use sight::{Cover, KnownSteps, Sight, Watched};
pub use standing::{STANDING_FEES, StandingOffer, StandingStatus};
pub use store::{Damaged, Record, TableId};
pub use sum::Sum;
pub use transfer::{Fit, Pitch, Question};
pub use wire::{Goal, Proof};
