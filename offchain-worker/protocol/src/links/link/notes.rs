//! What a peer stores about a link besides its states.
//!
//! Notes are a row of their own, so a link's row has the layout that version 1 gave it.

use super::edit::Conditions;
use crate::store::{Stored, TableId};
use ballast_primitives::{ForcedClose, LinkId, Terms};
use codec::{Decode, Encode};

#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) struct Notes {
    pub intent: Intent,
    pub asked: Option<Box<Asked>>,
    /// What held when the owner withdrew a change of conditions. The other party can still bring
    /// that change about, but a lender signs no draw beyond these without its owner.
    pub stands_by: Option<Box<Conditions>>,
    pub lineage: Lineage,
    /// Of a link that has ended, the highest number that this peer signed and the other party did not.
    pub last_signed: u32,
    pub forced: Option<Box<ForcedClose>>,
    /// What a forced close on an old state left unpaid.
    pub claim: Option<Box<Terms>>,
}

impl Stored for Notes {
    const TABLE: TableId = TableId::Notes;

    type Key = LinkId;
}

/// What the owner wants and the peer has yet to bring about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) enum Intent {
    #[default]
    Stay,
    /// To take back its proposal, as soon as the peer can sign.
    Withdraw,
    /// To close the link by force.
    Leave,
}

/// A change that the owner asked for. Its line in the history waits until the link is at rest,
/// because until then the other party can still pick among this peer's signatures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) struct Asked {
    /// The number that the owner was told. The state that answers it may have a higher one.
    pub sequence: u32,
    pub from: Terms,
}

/// Where the debt of a payoff link began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) enum Lineage {
    /// Its contract will tell. Until then it counts as a loan.
    #[default]
    Untraced,
    /// As a bailout loan, so it counts against that budget too.
    Loan,
    Other,
}
