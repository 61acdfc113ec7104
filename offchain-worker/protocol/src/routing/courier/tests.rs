use super::*;
use crate::{
    fixtures::{account, sent, stranger},
    routing::{
        fixtures::{KEY, Map, parcel},
        overlays::Routing,
    },
    wire::Message,
};

/// A courier at each of the parties 0 to 3, which stand in a line. Party 0 has a parcel for party 3.
struct Line {
    map: Map,
    couriers: [Courier; 4],
    parcel: Parcel,
}

impl Line {
    fn new() -> Self {
        let mut map = Map::new(Routing::Prefix, &[(0, 1), (1, 2), (2, 3)]);
        let parcel = parcel(map.party(0).0, 3);
        Self { map, couriers: Default::default(), parcel }
    }

    fn send(&mut self) {
        let target = self.map.whereabouts(3);
        let (cx, overlays) = self.map.party(0);
        self.couriers[0].send(cx, overlays, &mut self.parcel, &target).unwrap();
    }

    /// Takes what `party` has sent, with the number of each receiver.
    fn mail(&mut self, party: u8) -> Vec<(u8, HopMessage)> {
        let messages = sent(self.map.party(party).0);
        let open = |(to, message)| match message {
            Message::Hop(message) => (self.map.number_of(&to), message),
            other => panic!("a courier sent {other:?}"),
        };
        messages.into_iter().map(open).collect()
    }

    fn hand(&mut self, from: u8, to: u8, message: HopMessage) -> Option<Carried> {
        let (cx, overlays) = self.map.party(to);
        self.couriers[usize::from(to)].receive(cx, overlays, stranger(from), message, |_| true)
    }

    /// Delivers what `party` has sent. Returns what that brought the parts above a courier.
    fn deliver(&mut self, party: u8) -> Option<Carried> {
        let mut carried = None;
        for (to, message) in self.mail(party) {
            carried = carried.or(self.hand(party, to, message));
        }
        carried
    }

    /// Sends the parcel a second time, and so with a lock. Returns that packet.
    fn send_locked(&mut self) -> Digest {
        self.send();
        self.mail(0);
        self.send();
        let (_, message) = self.mail(0).remove(0);
        let HopMessage::Forward { packet, .. } = &message else { panic!("it sent {message:?}") };
        let digest = Digest::of(packet);
        self.hand(0, 1, message);
        digest
    }
}

#[test]
fn bytes_that_no_relay_can_read_arrive_as_they_were_sent() {
    let mut line = Line::new();
    line.send();
    assert!(line.deliver(0).is_none());
    assert!(line.deliver(1).is_none());
    let Some(Carried::Delivery(delivery)) = line.deliver(2) else { panic!("nothing arrived") };
    assert_eq!(delivery.sealed().ciphertext[..], [1, 2, 3]);
    assert_eq!(line.parcel.hops_made(delivery.hops_left), 3);
}

#[test]
fn a_relay_with_no_way_left_says_that_it_is_stuck() {
    let mut line = Line::new();
    let packet = line.send_locked();
    line.mail(1);
    let (cx, overlays) = line.map.party(1);
    line.couriers[1].on_silence(cx, overlays, packet);
    assert_eq!(line.mail(1), [(0, HopMessage::Stuck(packet))]);
}

#[test]
fn only_the_key_to_its_lock_shows_that_a_packet_has_arrived() {
    let mut line = Line::new();
    let packet = line.send_locked();
    line.mail(1);
    let arrived = |key| HopMessage::Arrived { packet, key: Some(Box::new(key)) };

    line.hand(2, 1, arrived(Digest([8; 32])));
    assert_eq!(line.mail(1), []);
    line.hand(2, 1, arrived(KEY));
    assert_eq!(line.mail(1), [(0, arrived(KEY))]);
}

#[test]
fn a_sender_cannot_give_a_packet_more_hops_than_the_bound() {
    let mut line = Line::new();
    line.send();
    let (_, HopMessage::Forward { packet, .. }) = line.mail(0).remove(0) else {
        panic!("no packet")
    };
    let allowance = Allowance { hops: u8::MAX, detours: u8::MAX };
    line.hand(0, 1, HopMessage::Forward { packet: packet.clone(), allowance });

    let allowance = Allowance { hops: MAX_HOPS - 1, detours: MAX_DETOURS };
    assert_eq!(line.mail(1).pop(), Some((2, HopMessage::Forward { packet, allowance })));
}

#[test]
fn a_relay_shows_its_log_once_and_only_to_the_peer_before_it() {
    let mut line = Line::new();
    let packet = line.send_locked();
    line.mail(1);
    let mut answers = Vec::new();
    for asker in [2, 0, 0] {
        line.hand(asker, 1, HopMessage::Audit(packet));
        answers.push(line.mail(1).len());
    }
    assert_eq!(answers, [0, 1, 0]);
}

#[test]
fn a_log_that_differs_from_the_receipt_is_evidence() {
    let mut line = Line::new();
    line.send_locked();
    let (_, HopMessage::Receipt(receipt)) = line.mail(1).remove(0) else { panic!("no receipt") };
    let hop = Hop { next: account(3), ..receipt.body.0.clone() };
    let log = line.map.party(1).0.sign(LogEntry(hop));
    line.hand(1, 0, HopMessage::Receipt(receipt.clone()));
    line.hand(1, 0, HopMessage::Log(Box::new(log.clone())));
    let evidence = Evidence::FalseLog { receipt: *receipt, log };
    assert_eq!(line.map.party(0).0.take_accusations(), [evidence]);
}
