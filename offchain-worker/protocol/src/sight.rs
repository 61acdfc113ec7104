//! What a peer asks of the chain, and what it is shown.

use crate::clock::Reading;
use ballast_primitives::{ChainView, Contract, ForcedClose, LinkId, RequestId};

/// What the next [`Sight`] should cover.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Watched {
    pub requests: Vec<RequestId>,
    pub links: Vec<LinkId>,
    /// Those of the links whose whole contract the peer wants.
    pub contracts: Vec<LinkId>,
}

/// All that a peer watches, as of one **finalized** block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sight {
    pub view: ChainView,
    pub reading: Reading,
    /// Of the links in the view that were closed by force. A runtime of version 1 keeps none.
    pub forced: Vec<(LinkId, ForcedClose)>,
    pub contracts: Vec<Contract>,
}
