//! Where an account's peer is, in its own signed words.

use crate::Address;
use ballast_primitives::{AccountId, Authored, BlockHash, Signed, Statement};
use codec::{Decode, Encode};
use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};
use std::net::{Ipv6Addr, SocketAddr};

/// Of each kind in a place.
pub(super) const MAX_ADDRESSES: usize = 6;
const MAX_PLACE_BYTES: usize = 4096;

/// What a peer of version 1 says, and all that it understands.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Card {
    pub account: AccountId,
    pub ip: [u8; 16],
    pub port: u16,
    pub issued_ms: u64,
}

impl Card {
    pub fn new(account: AccountId, address: SocketAddr, issued_ms: u64) -> Self {
        let ip = match address {
            SocketAddr::V4(address) => address.ip().to_ipv6_mapped(),
            SocketAddr::V6(address) => *address.ip(),
        };
        Self { account, ip: ip.octets(), port: address.port(), issued_ms }
    }

    pub fn address(&self) -> SocketAddr {
        (Ipv6Addr::from(self.ip).to_canonical(), self.port).into()
    }
}

/// What a peer does for others, at the first of its addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Service {
    /// It is not known to be reachable.
    Nothing,
    /// It is a node of the DHT.
    Lookups,
    LookupsAndRelay,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Place {
    pub account: AccountId,
    /// Its libp2p id.
    pub peer: Vec<u8>,
    /// Each a `HOST:PORT`.
    pub addresses: Vec<String>,
    /// The address and the libp2p id of each peer that takes connections for it.
    pub relays: Vec<(String, Vec<u8>)>,
    pub service: Service,
    pub issued_ms: u64,
}

pub(super) fn circuit(relay: &Address, id: PeerId) -> Multiaddr {
    relay.multiaddr().with(Protocol::P2p(id)).with(Protocol::P2pCircuit)
}

impl Place {
    pub fn peer(&self) -> Option<PeerId> {
        PeerId::from_bytes(&self.peer).ok()
    }

    pub fn addresses(&self) -> impl Iterator<Item = Address> {
        self.addresses.iter().take(MAX_ADDRESSES).filter_map(|text| text.parse().ok())
    }

    pub fn circuits(&self) -> impl Iterator<Item = Multiaddr> {
        self.relays.iter().take(MAX_ADDRESSES).filter_map(|(address, id)| {
            Some(circuit(&address.parse().ok()?, PeerId::from_bytes(id).ok()?))
        })
    }
}

impl Statement for Card {
    const TAG: &'static str = "ballast/card";
    const VERSION: u8 = 1;
}

impl Authored for Card {
    fn author(&self) -> &AccountId {
        &self.account
    }
}

impl Statement for Place {
    const TAG: &'static str = "ballast/place";
    const VERSION: u8 = 1;
}

impl Authored for Place {
    fn author(&self) -> &AccountId {
        &self.account
    }
}

/// Either, as the DHT holds it under the account. The newest counts.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Listing {
    Card(Signed<Card>),
    Place(Signed<Place>),
}

impl Listing {
    pub fn account(&self) -> &AccountId {
        match self {
            Self::Card(card) => &card.body.account,
            Self::Place(place) => &place.body.account,
        }
    }

    pub fn issued_ms(&self) -> u64 {
        match self {
            Self::Card(card) => card.body.issued_ms,
            Self::Place(place) => place.body.issued_ms,
        }
    }

    pub fn is_valid(&self, genesis: &BlockHash) -> bool {
        match self {
            Self::Card(card) => card.is_valid(genesis),
            Self::Place(place) => {
                place.encoded_size() <= MAX_PLACE_BYTES && place.is_valid(genesis)
            }
        }
    }
}
