//! What a peer asks of the chain, and what it is shown.

use crate::clock::Reading;
use ballast_primitives::{
    ChainView, Contract, ForcedClose, LinkId, LockHash, Registered, RequestId,
};

/// What the next [`Sight`] should cover.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Watched {
    pub requests: Vec<RequestId>,
    pub links: Vec<LinkId>,
    /// Those of the links whose whole contract the peer wants.
    pub contracts: Vec<LinkId>,
    pub locks: Vec<LockHash>,
}

/// All that a peer watches, as of one **finalized** block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sight {
    pub view: ChainView,
    pub reading: Reading,
    /// Of the links in the view that were closed by force. A runtime of version 1 keeps none.
    pub forced: Vec<(LinkId, ForcedClose)>,
    pub contracts: Vec<Contract>,
    /// Of the links in the view for which the chain has a state that a payment made.
    pub steps: Vec<(LinkId, KnownSteps)>,
    /// What the registry has for each lock that is watched.
    pub registry: Vec<(LockHash, Option<Registered>)>,
}

impl Sight {
    /// With nothing besides `view`.
    pub fn new(view: ChainView, reading: Reading) -> Self {
        Self {
            view,
            reading,
            forced: Vec::new(),
            contracts: Vec::new(),
            steps: Vec::new(),
            registry: Vec::new(),
        }
    }
}

/// The steps of the states whose sequences the chain shows for a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KnownSteps {
    /// Of a forced close, under way or finished.
    pub posted: u32,
    /// Of the state that won the last challenge.
    pub proven: u32,
}

/// Who would register the secrets of a payment to this peer, if its locks were not settled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cover {
    /// The chain has no registry, so no link carries a payment.
    NoRegistry,
    Nobody,
    /// The peer itself, which has the tokens for the fee.
    Tokens,
    /// The node's watchtower, also while the peer is offline.
    Watchtower,
}
