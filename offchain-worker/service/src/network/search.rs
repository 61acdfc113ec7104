//! Gets a connection to an account: by its listing, and if that fails, by a newer one from the DHT.

use super::{Network, doorman::MAX_STRANGERS, is_neighbour, place::Listing};
use crate::Address;
use ballast_primitives::AccountId;
use libp2p::{
    PeerId,
    kad::{QueryId, RecordKey},
    swarm::{ConnectionId, DialError, dial_opts::DialOpts},
};
use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

/// A peer that comes back dials its neighbours itself, so this delays nobody.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// For strangers. Each may connect to a dozen peers.
const MAX_LOOKUPS: usize = 64;
/// After a few failures, only so many dials apart is the DHT asked again.
const DIALS_A_LOOKUP: u32 = 8;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Target {
    Account(AccountId),
    /// One of the `peers` in the settings.
    First(Address),
}

struct Search {
    is_under_way: bool,
    failures: u32,
    not_before: Instant,
}

#[derive(Default)]
pub(super) struct Searches {
    searches: HashMap<Target, Search>,
    dials: HashMap<ConnectionId, Target>,
    lookups: HashMap<QueryId, AccountId>,
    /// Peers that have answered a dial, and whose hello is yet to say whether they are what was sought.
    met: Vec<(PeerId, Target)>,
    /// Who has answered at each of the first addresses.
    first: HashMap<Address, PeerId>,
}

impl Searches {
    pub fn is_under_way(&self, account: &AccountId) -> bool {
        let search = self.searches.get(&Target::Account(account.clone()));
        search.is_some_and(|search| search.is_under_way)
    }

    /// Those that have answered at the first addresses.
    pub fn first(&self) -> impl Iterator<Item = PeerId> {
        self.first.values().copied()
    }

    /// Returns how often it has failed, unless it is under way or pauses.
    fn begin(&mut self, target: &Target) -> Option<u32> {
        let new = || Search { is_under_way: false, failures: 0, not_before: Instant::now() };
        let search = self.searches.entry(target.clone()).or_insert_with(new);
        let is_due = !search.is_under_way && search.not_before <= Instant::now();
        search.is_under_way |= is_due;
        is_due.then_some(search.failures)
    }

    fn fail(&mut self, target: &Target) {
        let Some(search) = self.searches.get_mut(target) else { return };
        // Whoever is started first should not have to wait for long for the others.
        let pause = Duration::from_millis(500).saturating_mul(search.failures).min(LONGEST_PAUSE);
        search.is_under_way = false;
        search.failures = search.failures.saturating_add(1);
        search.not_before = Instant::now() + pause;
    }

    fn forget(&mut self, account: &AccountId) {
        self.searches.remove(&Target::Account(account.clone()));
    }

    /// The next try for the account waits for nothing but a dial that is under way.
    pub fn renew(&mut self, account: &AccountId) {
        let target = Target::Account(account.clone());
        let mut dialled = self.dials.values().chain(self.met.iter().map(|(_, target)| target));
        match self.searches.get_mut(&target) {
            Some(search) if dialled.any(|other| *other == target) => search.failures = 0,
            _ => self.forget(account),
        }
    }

    pub fn tidy(&mut self) {
        let is_wanted = |search: &Search| search.not_before.elapsed() < LONGEST_PAUSE;
        self.searches.retain(|_, search| search.is_under_way || is_wanted(search));
    }
}

impl Network<'_> {
    pub(super) fn search(&mut self, account: &AccountId) {
        let is_busy = self.searches.searches.len() >= MAX_STRANGERS
            || self.connections.len() >= 2 * MAX_STRANGERS;
        if is_busy && !is_neighbour(self.host, account) {
            return;
        }
        let target = Target::Account(account.clone());
        let Some(failures) = self.searches.begin(&target) else { return };
        match self.directory.listing(account).and_then(|listing| self.way_to(&listing, failures)) {
            Some(options) => self.dial(target, options),
            None => self.look_up(account),
        }
    }

    pub(super) fn dial_first_peers(&mut self) {
        for address in &self.host.folder.settings.peers {
            let is_connected =
                self.searches.first.get(address).is_some_and(|peer| self.swarm.is_connected(peer));
            let target = Target::First(address.clone());
            if !is_connected && self.searches.begin(&target).is_some() {
                self.dial(target, self.way_to_address(address));
            }
        }
    }

    fn way_to_address(&self, address: &Address) -> DialOpts {
        let options = DialOpts::unknown_peer_id().address(address.multiaddr());
        if self.presence.is_fixed() { options.allocate_new_port() } else { options }.build()
    }

    /// A peer behind a NAT dials from the port that it listens on, which lets it punch holes later. Two that
    /// dial each other so at the same moment both fail, so the others take a new port.
    fn way_to(&self, listing: &Listing, failures: u32) -> Option<DialOpts> {
        let place = match listing {
            Listing::Card(card) => return Some(self.way_to_address(&card.body.address().into())),
            Listing::Place(place) => &place.body,
        };
        // A private address may be somebody else's here, and a wrong peer that answers first ends the dial.
        let has_others = !place.relays.is_empty() || place.addresses().any(|it| it.is_global());
        let skips_private = has_others && failures % 2 == 1;
        let direct = place.addresses().filter(|address| address.is_global() || !skips_private);
        let addresses = direct.map(|address| address.multiaddr()).chain(place.circuits());
        let options = DialOpts::peer_id(place.peer()?).addresses(addresses.collect());
        Some(if self.presence.is_fixed() { options.allocate_new_port() } else { options }.build())
    }

    fn dial(&mut self, target: Target, options: DialOpts) {
        let connection = options.connection_id();
        match self.swarm.dial(options) {
            Ok(()) => _ = self.searches.dials.insert(connection, target),
            // Something else is dialling that peer, or has a connection that waits for its hello.
            Err(DialError::DialPeerConditionFalse(_)) => self.searches.fail(&target),
            Err(_) => self.after_failure(target),
        }
    }

    /// With the peer that has answered, if any has.
    pub(super) fn on_dialled(&mut self, connection: ConnectionId, peer: Option<PeerId>) {
        match (self.searches.dials.remove(&connection), peer) {
            (None, _) => {}
            (Some(target), None) => self.after_failure(target),
            (Some(target), Some(peer)) => {
                self.searches.met.push((peer, target));
                if let Some(account) = self.connections.get(&peer).and_then(|it| it.account.clone())
                {
                    self.on_met(peer, Some(&account));
                }
            }
        }
    }

    /// `peer` has said hello as `account`, or with none, has gone.
    pub(super) fn on_met(&mut self, peer: PeerId, account: Option<&AccountId>) {
        let met: Vec<_> = self.searches.met.extract_if(.., |(met, _)| *met == peer).collect();
        for (_, target) in met {
            match (&target, account) {
                (Target::First(address), Some(_)) => {
                    self.searches.first.insert(address.clone(), peer);
                    self.searches.searches.remove(&target);
                }
                (Target::Account(sought), Some(account)) if sought == account => {}
                _ => self.after_failure(target),
            }
        }
        if let Some(account) = account {
            self.searches.forget(account);
        }
    }

    fn after_failure(&mut self, target: Target) {
        let failures = self.searches.searches.get(&target).map_or(0, |search| search.failures);
        match &target {
            Target::Account(account) if failures < 2 || failures.is_multiple_of(DIALS_A_LOOKUP) => {
                self.look_up(account)
            }
            _ => self.searches.fail(&target),
        }
    }

    fn look_up(&mut self, account: &AccountId) {
        if self.searches.lookups.len() < MAX_LOOKUPS || is_neighbour(self.host, account) {
            let query = self.swarm.behaviour_mut().dht.get_record(RecordKey::new(account));
            self.searches.lookups.insert(query, account.clone());
        } else {
            self.searches.fail(&Target::Account(account.clone()));
        }
    }

    /// The account that a query is still looking for.
    pub(super) fn sought_by(&self, query: QueryId) -> Option<AccountId> {
        self.searches.lookups.get(&query).cloned()
    }

    pub(super) fn on_lookup_found(&mut self, query: QueryId) {
        self.searches.lookups.remove(&query);
        self.finish_query(query);
    }

    pub(super) fn on_lookup_failed(&mut self, query: QueryId) {
        if let Some(account) = self.searches.lookups.remove(&query) {
            self.searches.fail(&Target::Account(account));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_listing_ends_a_pause_and_starts_no_second_dial() {
        let (mut searches, account) = (Searches::default(), AccountId::new([1; 32]));
        let target = Target::Account(account.clone());
        assert_eq!(searches.begin(&target), Some(0));
        searches.dials.insert(ConnectionId::new_unchecked(0), target.clone());
        searches.renew(&account);
        assert_eq!(searches.begin(&target), None);

        searches.dials.clear();
        (0..100).for_each(|_| searches.fail(&target));
        assert_eq!(searches.begin(&target), None);
        searches.renew(&account);
        assert_eq!(searches.begin(&target), Some(0));
    }
}
