//! Takes in cards and places, from frames and from the DHT, and passes them on.

use super::{
    Network,
    directory::{Learnt, MAX_CARDS},
    place::{Listing, Place, Service},
};
use ballast_primitives::AccountId;
use codec::{DecodeAll, Encode};
use libp2p::{
    PeerId,
    kad::{
        Event, GetRecordOk, InboundRequest, PeerRecord, QueryId, QueryResult, Quorum, Record,
        RecordKey, store::RecordStore,
    },
};

const MAX_QUERIES_FOR_OTHERS: usize = 16;

/// Nobody signed it.
pub(super) struct Forged;

impl Network<'_> {
    /// Returns whether it is news.
    pub(super) fn learn(&mut self, sender: &AccountId, listing: Listing) -> Result<bool, Forged> {
        let (account, is_card) = (listing.account().clone(), matches!(listing, Listing::Card(_)));
        match self.directory.learn(self.host, sender, listing) {
            Learnt::Forged => return Err(Forged),
            Learnt::Nothing => return Ok(false),
            Learnt::News if is_card => self.pass_on_card(&account, sender),
            Learnt::News => {}
            Learnt::Displaced(other) => self.offer_to_dht(&other),
        }
        self.offer_to_dht(&account);
        self.searches.renew(&account);
        if self.queues.has(&account) {
            self.reach(&account);
        }
        Ok(true)
    }

    /// Peers of version 1 have no other way to learn of an account.
    fn pass_on_card(&mut self, account: &AccountId, sender: &AccountId) {
        for connection in self.connections.values_mut().filter(|it| it.is_outdated) {
            if connection.account.as_ref() != Some(sender) && connection.cards.len() < MAX_CARDS {
                connection.cards.insert(account.clone());
            }
        }
    }

    fn record_of(&self, account: &AccountId) -> Option<Record> {
        Some(Record::new(RecordKey::new(account), self.directory.listing(account)?.encode()))
    }

    /// Has this peer answer lookups of the account as its directory now would.
    pub(super) fn offer_to_dht(&mut self, account: &AccountId) {
        let record = self.record_of(account);
        let store = self.swarm.behaviour_mut().dht.store_mut();
        match record {
            Some(record) => _ = store.put(record),
            None => store.remove(&RecordKey::new(account)),
        }
    }

    /// Hands the account's listing to the peers that lookups of it will ask.
    pub(super) fn publish(&mut self, account: &AccountId) {
        if let Some(record) = self.record_of(account) {
            _ = self.swarm.behaviour_mut().dht.put_record(record, Quorum::One);
        }
    }

    /// A peer of version 1 cannot put its card in the DHT. Each such query costs a dozen others some work.
    pub(super) fn publish_for(&mut self, peer: PeerId, account: &AccountId) {
        let is_busy = self.swarm.behaviour().dht.iter_queries().count() >= MAX_QUERIES_FOR_OTHERS;
        let Some(connection) = self.connections.get_mut(&peer).filter(|_| !is_busy) else { return };
        if !std::mem::replace(&mut connection.is_published, true) {
            self.publish(account);
        }
    }

    /// Only by what a peer says of itself, so nobody can fill the table with others.
    pub(super) fn add_to_dht(&mut self, peer: PeerId, place: &Place) {
        let dht = &mut self.swarm.behaviour_mut().dht;
        let known = dht.kbucket(peer).and_then(|bucket| {
            let entry = bucket.iter().find(|entry| *entry.node.key.preimage() == peer)?;
            Some(entry.node.value.iter().cloned().collect::<Vec<_>>())
        });
        let address = place.addresses().next().filter(|_| place.service != Service::Nothing);
        let address = address.and_then(|address| address.multiaddr().with_p2p(peer).ok());
        for old in known.unwrap_or_default().iter().filter(|old| Some(*old) != address.as_ref()) {
            dht.remove_address(&peer, old);
        }
        if let Some(address) = address {
            dht.add_address(&peer, address);
        }
    }

    /// Whom a listing from `peer` counts against. A record can come before its sender's hello.
    fn sender(&self, peer: PeerId) -> AccountId {
        let account = self.connections.get(&peer).and_then(|it| it.account.clone());
        account.unwrap_or_else(|| AccountId::new([0; 32]))
    }

    fn learn_record(&mut self, peer: PeerId, record: &Record, sought: Option<AccountId>) -> bool {
        let listing = Listing::decode_all(&mut &record.value[..]).ok();
        let is_sought =
            |listing: &Listing| sought.as_ref().is_none_or(|it| it == listing.account());
        let learnt =
            listing.filter(is_sought).map(|listing| self.learn(&self.sender(peer), listing));
        if let Some(Ok(is_news)) = learnt {
            return is_news;
        }
        self.drop_for_bad_frame(peer);
        false
    }

    pub(super) fn finish_query(&mut self, query: QueryId) {
        if let Some(mut query) = self.swarm.behaviour_mut().dht.query_mut(&query) {
            query.finish();
        }
    }

    pub(super) fn on_dht(&mut self, event: Event) {
        match event {
            Event::InboundRequest {
                request: InboundRequest::PutRecord { source, record: Some(record), .. },
            } => _ = self.learn_record(source, &record, None),
            Event::OutboundQueryProgressed {
                id,
                result: QueryResult::GetRecord(found),
                step,
                ..
            } => {
                let Some(sought) = self.sought_by(id) else { return };
                let is_news = match found {
                    Ok(GetRecordOk::FoundRecord(PeerRecord { peer: Some(peer), record })) => {
                        self.learn_record(peer, &record, Some(sought))
                    }
                    _ => false,
                };
                if is_news {
                    self.on_lookup_found(id);
                } else if step.last {
                    self.on_lookup_failed(id);
                }
            }
            // After its own surroundings, a new peer would look into each further part of the DHT, and connect
            // to all that it finds there. The ring brings it such peers anyway.
            Event::OutboundQueryProgressed { id, result: QueryResult::Bootstrap(_), .. } => {
                self.finish_query(id)
            }
            _ => {}
        }
        self.send_cards();
    }

    pub(super) fn send_cards(&mut self) {
        let due = self.connections.iter().filter(|(_, connection)| !connection.cards.is_empty());
        for peer in due.map(|(peer, _)| *peer).collect::<Vec<_>>() {
            self.send_next(peer);
        }
    }
}
