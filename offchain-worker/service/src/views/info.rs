//! `peer_info`.

use crate::Address;
use ballast_primitives::{AccountId, BlockHash, BlockNumber};
use ballast_protocol::Cover;
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering},
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Info {
    pub account: AccountId,
    pub genesis: BlockHash,
    /// The last finalized one that the peer has seen.
    pub block: BlockNumber,
    pub chain_connected: bool,
    /// Why the peer signs nothing.
    pub trouble: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ready: Option<bool>,
    pub policy_notice: Option<String>,
    /// The chain's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_ms: Option<u64>,
    pub wrong_clock: Option<String>,
    /// Why the node's watchtower lacks a state.
    pub unwatched: Option<String>,
    /// Who would register the secrets of a payment to this peer. None while it is not sure.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cover: Option<Cover>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reach: Option<Reach>,
    pub counts: Counts,
    pub neighbours: usize,
    /// The signed deals that wait for the chain.
    pub holds: usize,
    pub names: BTreeMap<String, AccountId>,
}

impl Info {
    /// A peer of version 1 does not say, and answers only once it has reached its node.
    pub fn is_ready(&self) -> bool {
        self.ready.unwrap_or(true)
    }
}

/// How other peers get a connection to this one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reach {
    /// Where it takes them itself, as far as it knows.
    pub address: Option<Address>,
    /// Whether another peer has got through when asked to try. None until one has answered.
    pub is_confirmed: Option<bool>,
    /// The peers that take them for it.
    pub relays: Vec<String>,
    /// To how many peers it is connected through a relay only.
    pub relayed_connections: usize,
}

/// Numbers for operators.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts<N = u64> {
    pub sent: N,
    pub received: N,
    pub malformed: N,
    pub connections: N,
    pub responses: N,
    pub acknowledged: N,
    /// Of all acknowledged responses together.
    pub hops: N,
    pub most_hops: N,
}

impl Counts<AtomicU64> {
    pub(crate) fn read(&self) -> Counts {
        let read = |count: &AtomicU64| count.load(Ordering::Relaxed);
        Counts {
            sent: read(&self.sent),
            received: read(&self.received),
            malformed: read(&self.malformed),
            connections: read(&self.connections),
            responses: read(&self.responses),
            acknowledged: read(&self.acknowledged),
            hops: read(&self.hops),
            most_hops: read(&self.most_hops),
        }
    }
}
