//! Where others can reach this peer: at its own addresses, and through the relays that it has taken.

use super::{
    Connection, Network,
    place::{Card, Listing, MAX_ADDRESSES, Place, Service, circuit},
    sign,
};
use crate::{Address, Settings, host::lock, views::Reach};
use ballast_primitives::AccountId;
use libp2p::{Multiaddr, PeerId, core::transport::ListenerId, kad::Mode};
use libp2p_autonat::v1::NatStatus;
use std::{
    collections::{HashMap, HashSet},
    net::SocketAddr,
    time::{Duration, Instant},
};

/// With global addresses. A peer that has none of those takes one on its own network. Strangers, who could
/// drop all that comes, never take the place of a relay that it knows.
const RELAYS: usize = 2;
/// Before a relay that has refused or dropped this peer is asked again.
const RELAY_PAUSE: Duration = Duration::from_secs(5);

/// The DHT's nodes come and go, most of all while a network is young. So the pause grows up to the last.
const FIRST_REPEAT: Duration = Duration::from_secs(2);
const LAST_REPEAT: Duration = Duration::from_secs(600);

struct Relay {
    account: AccountId,
    peer: PeerId,
    address: Address,
    is_known: bool,
    has_accepted: bool,
}

pub(super) struct Presence {
    /// What the settings say that others reach.
    stated: Option<Address>,
    /// The machine's, if it listens on all.
    interfaces: Vec<SocketAddr>,
    relays: HashMap<ListenerId, Relay>,
    paused: HashMap<PeerId, Instant>,
    /// Whom it asks whether it can be reached.
    witnesses: HashSet<PeerId>,
    /// When to publish the place again, and the pause before that.
    repeat: (Instant, Duration),
}

impl Presence {
    pub fn new(settings: &Settings, listens_on: SocketAddr) -> Self {
        let only = Some(listens_on).filter(|address| !address.ip().is_unspecified());
        Self {
            stated: settings.advertise.clone().or(only.map(Address::from)),
            interfaces: Vec::new(),
            relays: HashMap::new(),
            paused: HashMap::new(),
            witnesses: HashSet::new(),
            repeat: (Instant::now(), FIRST_REPEAT),
        }
    }

    /// Whether its address stays, and no NAT is in the way.
    pub fn is_fixed(&self) -> bool {
        self.stated.as_ref().is_some_and(|address| address.is_global() || address.is_loopback())
    }

    /// Until libp2p has found one, it dials from another port than it listens on, and could punch no hole.
    pub fn awaits_interface(&self) -> bool {
        let leads_out = |address: &SocketAddr| address.is_ipv4() && !address.ip().is_loopback();
        self.stated.is_none() && !self.interfaces.iter().any(leads_out)
    }

    pub fn relays(&self) -> impl Iterator<Item = &AccountId> {
        self.relays.values().map(|relay| &relay.account)
    }

    pub fn on_listening(&mut self, listener: ListenerId, address: &Multiaddr) {
        match (self.relays.get_mut(&listener), Address::of(address)) {
            (Some(relay), _) => relay.has_accepted = true,
            // Such an address means nothing without its interface.
            (_, Some(Address::Ip(SocketAddr::V6(it)))) if it.ip().is_unicast_link_local() => {}
            (_, Some(Address::Ip(address))) if self.stated.is_none() => {
                self.interfaces.push(address)
            }
            _ => {}
        }
    }

    pub fn on_expired(&mut self, address: &Multiaddr) {
        self.interfaces.retain(|own| Some(Address::Ip(*own)) != Address::of(address));
    }

    pub fn on_closed(&mut self, listener: ListenerId) {
        self.paused.extend(self.relays.remove(&listener).map(|relay| (relay.peer, Instant::now())));
    }

    fn has_room_for(&self, new: &Relay) -> bool {
        let mut rivals = self.relays.values().filter(|held| held.is_known >= new.is_known);
        let is_wanted = match new.address.is_global() {
            true => rivals.filter(|held| held.address.is_global()).count() < RELAYS,
            false => !new.address.is_loopback() && rivals.next().is_none(),
        };
        let is_held = self.relays.values().any(|held| held.peer == new.peer);
        is_wanted && !is_held && !self.paused.contains_key(&new.peer)
    }

    /// The best first, and whether others are thought to reach that one.
    fn addresses(&self, nat: &NatStatus) -> (Vec<Address>, bool) {
        if let Some(stated) = &self.stated {
            return (vec![stated.clone()], true);
        }
        let mut all: Vec<_> = self.interfaces.iter().copied().map(Address::from).collect();
        all.sort_by_key(|it| {
            (!it.is_global(), it.is_loopback(), matches!(it, Address::Ip(SocketAddr::V6(_))))
        });
        let is_open = match nat {
            NatStatus::Public(confirmed) => {
                let confirmed = Address::of(confirmed);
                all.retain(|other| Some(other) != confirmed.as_ref());
                all.splice(..0, confirmed);
                true
            }
            NatStatus::Unknown => all.first().is_some_and(Address::is_global),
            NatStatus::Private => false,
        };
        all.truncate(MAX_ADDRESSES);
        (all, is_open)
    }
}

impl Network<'_> {
    pub(super) fn take_relays(&mut self) {
        self.presence.paused.retain(|_, since| since.elapsed() < RELAY_PAUSE);
        if self.presence.is_fixed() {
            return;
        }
        let offered = self.bound.iter().filter_map(|(account, peer)| {
            let place = &self.directory.place(account)?.body;
            if place.service != Service::LookupsAndRelay || place.peer() != Some(*peer) {
                return None;
            }
            Some(Relay {
                account: account.clone(),
                peer: *peer,
                address: place.addresses().next()?,
                is_known: self.searches.first().any(|first| first == *peer)
                    || super::is_neighbour(self.host, account),
                has_accepted: false,
            })
        });
        let wanted = offered.filter(|relay| self.presence.has_room_for(relay));
        if let Some(relay) = wanted.max_by_key(|relay| (relay.address.is_global(), relay.is_known))
            && let Ok(listener) = self.swarm.listen_on(circuit(&relay.address, relay.peer))
        {
            self.presence.relays.insert(listener, relay);
        }
    }

    /// Of the `known` peers, those that see this one's address and can dial it back.
    pub(super) fn choose_witnesses(&mut self, mut known: HashSet<PeerId>) {
        let Some(autonat) = self.swarm.behaviour_mut().autonat.as_mut() else { return };
        let can_witness =
            |it: &Connection| it.is_answered && !it.is_outdated && !it.direct.is_empty();
        known.retain(|peer| self.connections.get(peer).is_some_and(can_witness));
        self.presence
            .witnesses
            .difference(&known)
            .for_each(|gone| autonat.inner.remove_server(gone));
        known.iter().for_each(|peer| autonat.inner.add_server(*peer, None));
        self.presence.witnesses = known;
    }

    /// Signs a new place if anything has changed, and publishes it when that is due.
    pub(super) fn announce(&mut self) {
        let nat = self.swarm.behaviour().autonat.as_ref().map(|autonat| autonat.inner.nat_status());
        let nat = nat.unwrap_or(NatStatus::Unknown);
        let (addresses, is_open) = self.presence.addresses(&nat);
        let relays = self.presence.relays.values().filter(|relay| relay.has_accepted);
        let mut relays: Vec<_> =
            relays.map(|it| (it.address.to_string(), it.peer.to_bytes())).collect();
        relays.sort();

        let me = self.host.key.account();
        let last = self.directory.place(&me).map(|place| &place.body);
        let place = Place {
            account: me.clone(),
            peer: self.swarm.local_peer_id().to_bytes(),
            addresses: addresses.iter().map(Address::to_string).collect(),
            relays,
            service: match (is_open, self.host.folder.settings.relay_connections) {
                (false, _) => Service::Nothing,
                (true, false) => Service::Lookups,
                (true, true) => Service::LookupsAndRelay,
            },
            issued_ms: last.map_or(0, |last| last.issued_ms),
        };
        let is_new = last != Some(&place) || !self.has_announced;
        *lock(&self.host.reach) = Reach {
            address: addresses.first().filter(|_| is_open).cloned(),
            is_confirmed: (nat != NatStatus::Unknown).then(|| nat.is_public()),
            relays: place.relays.iter().map(|(address, _)| address.clone()).collect(),
            relayed_connections: self
                .connections
                .values()
                .filter(|it| it.direct.is_empty())
                .count(),
        };
        if is_new {
            self.issue(place, &addresses);
        }
        let (due, pause) = self.presence.repeat;
        if due <= Instant::now() && !self.bound.is_empty() {
            self.publish(&me);
            self.presence.repeat = (Instant::now() + pause, (4 * pause).min(LAST_REPEAT));
        }
    }

    fn issue(&mut self, mut place: Place, addresses: &[Address]) {
        let me = place.account.clone();
        place.issued_ms = self.host.time_ms().max(place.issued_ms.saturating_add(1));
        let is_open = place.service != Service::Nothing;
        self.swarm.behaviour_mut().dht.set_mode(Some(if is_open {
            Mode::Server
        } else {
            Mode::Client
        }));
        // A relay must name an address when it accepts.
        let is_direct = |address: &&Multiaddr| Address::of(address).is_some();
        for old in self.swarm.external_addresses().filter(is_direct).cloned().collect::<Vec<_>>() {
            self.swarm.remove_external_address(&old);
        }
        if let Some(best) = addresses.first().filter(|_| is_open) {
            self.swarm.add_external_address(best.multiaddr());
        }

        let card = addresses.iter().find_map(|address| match address {
            Address::Ip(socket) => Some(Card::new(me.clone(), *socket, place.issued_ms)),
            Address::Name(..) => None,
        });
        if let Some(card) = card {
            self.directory.insert(self.host, &me, Listing::Card(sign(self.host, card)));
        }
        self.directory.insert(self.host, &me, Listing::Place(sign(self.host, place)));
        self.offer_to_dht(&me);
        self.has_announced = true;
        self.presence.repeat = (Instant::now(), FIRST_REPEAT);
        for connection in self.connections.values_mut().filter(|it| it.is_answered) {
            connection.introduce(&me);
        }
        self.send_cards();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn relay(address: &str, is_known: bool) -> Relay {
        let (account, address) = ([0; 32].into(), address.parse().unwrap());
        Relay { account, peer: PeerId::random(), address, is_known, has_accepted: true }
    }

    #[test]
    fn strangers_never_keep_a_known_relay_out() {
        let mut presence = Presence::new(&Settings::default(), "[::]:1".parse().unwrap());
        let mut takes = |address, is_known| {
            let relay = relay(address, is_known);
            let has_room = presence.has_room_for(&relay);
            presence.relays.extend(has_room.then(|| (ListenerId::next(), relay)));
            has_room
        };
        assert_eq!([false; 3].map(|is_known| takes("192.0.2.1:1", is_known)), [true, true, false]);
        assert_eq!(
            [false, true, true].map(|is_known| takes("10.0.0.1:1", is_known)),
            [false, true, false]
        );
        assert_eq!([true; 3].map(|is_known| takes("192.0.2.1:1", is_known)), [true, true, false]);
    }
}
