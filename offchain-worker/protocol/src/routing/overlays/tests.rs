use super::*;
use crate::{
    fixtures::{account, context, sent},
    routing::fixtures::Map,
    wire::Message,
};

/// The parties that a packet visits after `from`, by each one's first choice.
fn way(map: &mut Map, from: u8, to: u8) -> Vec<u8> {
    let target = map.whereabouts(to);
    let address = map.overlays(from).routes(&target).remove(0);
    let mut way = Vec::new();
    let mut at = from;
    while at != to && way.len() < 10 {
        let next = map.overlays(at).toward(&account(to), &address).remove(0);
        at = map.number_of(&next);
        way.push(at);
    }
    way
}

#[test]
fn a_return_address_leads_along_the_links_to_whoever_gave_it() {
    let mut map = Map::new(Routing::Prefix, &[(0, 1), (1, 2), (2, 3), (1, 4)]);
    assert_eq!(way(&mut map, 4, 3), [1, 2, 3]);
    assert_eq!(way(&mut map, 3, 0), [2, 1, 0]);
}

#[test]
fn the_ring_is_tried_second_and_between_the_other_trees() {
    let mut map = Map::new(Routing::Auto, &[(0, 1), (1, 2)]);
    let target = map.whereabouts(2);
    let routes = map.overlays(0).routes(&target);
    let on_ring: Vec<_> = routes.iter().map(|route| matches!(route, Address::Chord(_))).collect();
    assert_eq!(on_ring, [false, true, false, true, false, true]);
}

#[test]
fn an_account_is_a_neighbour_until_its_last_link_goes() {
    let cx = &mut context(0);
    let mut overlays = Overlays::new(cx, Routing::Prefix, vec![account(1)], Table::default());
    overlays.add_link(cx, &account(1));
    overlays.remove_link(cx, &account(1));
    assert_eq!(overlays.tree_contacts(), [account(1)]);
    overlays.remove_link(cx, &account(1));
    assert_eq!(overlays.tree_contacts(), []);
}

#[test]
fn coordinates_follow_the_loss_of_a_parent_and_of_weight() {
    let mut map =
        Map::new(Routing::Prefix, &[(0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (1, 6), (1, 7)]);
    let mut weight_and_depth_without = |peer, neighbour| {
        let overlays = map.overlays(peer);
        overlays.remove_link(&mut context(peer), &account(neighbour));
        let Path { weight, elements } = &overlays.coordinates()[0];
        (*weight, elements.len())
    };
    assert_eq!(weight_and_depth_without(0, 5), (3, 1));
    assert_eq!(weight_and_depth_without(0, 4), (2, 1));
    assert_eq!(weight_and_depth_without(1, 0), (2, 1));
}

#[test]
fn a_way_is_seen_to_lead_on_from_any_neighbour_that_is_not_below() {
    // The hub 0 has the most neighbours, so it is the root of every tree.
    let mut map = Map::new(Routing::Prefix, &[(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (1, 5)]);
    assert_eq!(
        map.overlays(1).by_rank(),
        [(&account(0), true), (&account(2), true), (&account(5), false)]
    );
    let from_the_root = map.overlays(0).by_rank();
    assert_eq!(Vec::from_iter(from_the_root.iter().map(|(_, leads_on)| *leads_on)), [false; 4]);
}

#[test]
fn a_new_place_on_the_ring_outlives_a_restart() {
    let hash = BlockHash::repeat_byte(7);
    let cx = &mut context(0);
    let mut overlays = Overlays::new(cx, Routing::Chord, Vec::new(), Table::default());
    let first = overlays.whereabouts(cx).position;
    overlays.move_to(cx, 7);
    overlays.learn_block(cx, 7, hash);
    let second = overlays.whereabouts(cx).position;
    assert_ne!(first, second);

    let records: Vec<_> = overlays.changes().collect();
    let mut restarted =
        Overlays::new(cx, Routing::Chord, Vec::new(), Table::load(&records).unwrap());
    restarted.learn_block(cx, 7, hash);
    assert_eq!(restarted.whereabouts(cx).position, second);
}

/// Whom one heartbeat asks to look something up on the ring.
fn asked_at_a_heartbeat(cx: &mut Context, overlays: &mut Overlays) -> Vec<AccountId> {
    overlays.heartbeat(cx);
    let is_lookup = |message: &Message| matches!(message, Message::Ring(RingMessage::Find { .. }));
    sent(cx).into_iter().filter(|(_, message)| is_lookup(message)).map(|(to, _)| to).collect()
}

#[test]
fn a_ring_that_does_not_change_is_searched_at_one_heartbeat_in_sixteen() {
    let mut map = Map::new(Routing::Chord, &[(0, 1), (1, 2)]);
    let mut searches = Vec::new();
    for _ in 0..48 {
        let (cx, overlays) = map.party(0);
        overlays.heartbeat(cx);
        searches.push(overlays.ring.is_searching());
        while map.deliver() {}
    }
    assert_eq!(searches[16..].iter().filter(|searches| **searches).count(), 2);
}

#[test]
fn a_peer_that_is_on_no_ring_asks_a_neighbour_in_reach_at_every_heartbeat() {
    let cx = &mut context(0);
    let neighbours = vec![account(1), account(2)];
    let mut overlays = Overlays::new(cx, Routing::Chord, neighbours, Table::default());
    overlays.lost(cx, &account(1));
    for _ in 0..20 {
        assert_eq!(asked_at_a_heartbeat(cx, &mut overlays), [account(2)]);
    }
}

#[test]
fn nobody_picks_its_own_place_on_the_ring() {
    let cx = &mut context(0);
    let mut overlays = Overlays::new(cx, Routing::Chord, Vec::new(), Table::default());
    let other = Overlays::new(&mut context(1), Routing::Chord, Vec::new(), Table::default());
    let genuine = other.ring().unwrap().0.clone();
    let picked = Contact { position: genuine.position ^ 1, ..genuine.clone() };

    overlays.on_ring_message(cx, &account(1), RingMessage::Found(Box::new(picked)));
    assert_eq!(overlays.ring_contacts(), []);
    overlays.on_ring_message(cx, &account(1), RingMessage::Found(Box::new(genuine)));
    assert_eq!(overlays.ring_contacts(), [account(1)]);
    assert!(matches!(&sent(cx)[..], [(_, Message::Ring(RingMessage::Vicinity { .. }))]));
}
