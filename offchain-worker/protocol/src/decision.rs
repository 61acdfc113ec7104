//! What an autopilot decides, and why.

use crate::{
    policy::Remedy,
    store::{Stored, Table, TableId},
    wire::Goal,
};
use ballast_primitives::{AccountId, Amount, Currency};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};
use std::fmt::{self, Display, Formatter};

/// Older decisions are forgotten. The history keeps what they did to links.
const MAX_KEPT: u64 = 256;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decision {
    pub time_ms: u64,
    #[serde(flatten)]
    pub need: Need,
    #[serde(flatten)]
    pub verdict: Verdict,
}

/// Room that the autopilot has found wanting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Need {
    #[serde(rename = "for")]
    pub goal: Goal,
    pub currency: Currency,
    pub amount: Amount,
    /// Whether a payment of that amount has failed. Else it is the least room that the policy wants.
    pub has_failed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(tag = "decision", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    Nothing {
        because: Hindrance,
    },
    /// In a dry run.
    WouldBegin(Plan),
    Began(Plan),
    Done {
        remedy: Remedy,
        credit: Amount,
        fees: Amount,
    },
    Failed {
        remedy: Remedy,
        because: Setback,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Plan {
    pub remedy: Remedy,
    /// At most.
    pub credit: Amount,
    /// The neighbour that is lent more, or the landmark.
    pub with: Option<AccountId>,
}

/// Why the autopilot does nothing about a need.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    Serialize,
    Deserialize,
    thiserror::Error
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Hindrance {
    #[error("it is stopped")]
    Stopped,
    #[error("its last step is still under way")]
    Busy,
    #[error("it pauses after a step that failed")]
    Paused,
    #[error("no payment has used what its last three steps gave")]
    Fruitless,
    #[error("too few payments have failed for so large a step")]
    TooSoon,
    #[error("the room is there, so the cause is elsewhere")]
    HasRoom,
    #[error("too little is left of this period's credit")]
    NoCredit,
    #[error("it would pass the cap on what is outstanding")]
    AtCap,
    #[error("nothing is left of this period's fees")]
    NoFees,
    #[error("the policy allows no remedy for this")]
    NoRemedy,
    #[error("no neighbour that it may lend to can be asked now")]
    NoNeighbour,
    #[error("the peer cannot sign now")]
    CannotSign,
}

/// Why a step came to nothing.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    Serialize,
    Deserialize,
    thiserror::Error
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Setback {
    #[error("the neighbour did not accept it")]
    NotAccepted,
    #[error("the neighbour does not answer; it is withdrawn, and counts as spent")]
    Unanswered,
    #[error("nobody agreed")]
    NobodyAgreed,
    #[error("what was agreed gives too little room to be worth a fee")]
    TooLittle,
    #[error("it would cost more than is left of this period's fees")]
    TooDear,
    #[error("the account lacks the tokens, or the chain would refuse it")]
    Unpayable,
    #[error("it was cancelled, or not settled in time")]
    NotSettled,
}

impl Verdict {
    /// As in its JSON.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Nothing { .. } => "nothing",
            Self::WouldBegin(_) => "would_begin",
            Self::Began(_) => "began",
            Self::Done { .. } => "done",
            Self::Failed { .. } => "failed",
        }
    }
}

impl Display for Need {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { amount, currency, .. } = self;
        match (self.has_failed, self.goal) {
            (true, Goal::Pay) => write!(f, "could not pay {amount} {currency}"),
            (true, Goal::Receive) => write!(f, "could not be paid {amount} {currency}"),
            (false, Goal::Pay) => write!(f, "room to pay is below {amount} {currency}"),
            (false, Goal::Receive) => write!(f, "room to be paid is below {amount} {currency}"),
        }
    }
}

impl Display for Verdict {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Self::Nothing { because } => write!(f, "nothing: {because}"),
            Self::WouldBegin(Plan { remedy, credit, .. }) => {
                write!(f, "dry run: would try a {remedy} of {credit}")
            }
            Self::Began(Plan { remedy, credit, .. }) => write!(f, "tries a {remedy} of {credit}"),
            Self::Done { remedy, credit, fees } => {
                write!(f, "done: a {remedy} of {credit}, for {fees} BAL")
            }
            Self::Failed { remedy, because } => write!(f, "the {remedy} failed: {because}"),
        }
    }
}

impl Stored for Decision {
    const TABLE: TableId = TableId::Decisions;

    type Key = u64;
}

/// Adds `decision` to the last ones.
pub(crate) fn keep(decisions: &mut Table<Decision>, decision: Decision) {
    let number = decisions.last_key().map_or(0, |last| last + 1);
    if let Some(oldest) = number.checked_sub(MAX_KEPT) {
        decisions.remove(&oldest);
    }
    decisions.insert(number, decision);
}
