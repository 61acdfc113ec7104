//! What a peer knows of another that it is connected to, over one connection or several.

use ballast_primitives::AccountId;
use libp2p::swarm::ConnectionId;
use std::{collections::BTreeSet, time::Instant};

pub(super) struct Connection {
    /// Once it has said hello.
    pub account: Option<AccountId>,
    /// When it was made, and then when a frame last went out.
    pub since: Instant,
    pub in_flight: bool,
    /// Whether it has answered the hello. No other frame goes out before that.
    pub is_answered: bool,
    /// Whether that answer says that it reads only version 1 of the wire.
    pub is_outdated: bool,
    /// The accounts whose cards it is yet to get.
    pub cards: BTreeSet<AccountId>,
    pub needs_place: bool,
    /// Whether its card has been put in the DHT for it.
    pub is_published: bool,
    pub direct: Vec<ConnectionId>,
    pub relayed: Vec<ConnectionId>,
}

impl Connection {
    /// With the hello on its way.
    pub fn new() -> Self {
        Self {
            account: None,
            since: Instant::now(),
            in_flight: true,
            is_answered: false,
            is_outdated: false,
            cards: BTreeSet::new(),
            needs_place: false,
            is_published: false,
            direct: Vec::new(),
            relayed: Vec::new(),
        }
    }

    /// Has it told where this peer is. It needs the card for the peers of version 1 that it knows.
    pub fn introduce(&mut self, me: &AccountId) {
        self.cards.insert(me.clone());
        self.needs_place = !self.is_outdated;
    }
}
