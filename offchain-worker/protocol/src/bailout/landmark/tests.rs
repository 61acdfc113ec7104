use super::*;
use crate::{
    fixtures::{account, steps, stranger},
    links::party::{Party, link, terms},
    routing::fixtures::overlays,
};
use std::collections::BTreeSet;

const ME: u8 = 0;
const LENDERS: [u8; 5] = [1, 2, 3, 4, 5];
const GUEST: u8 = 9;

/// A landmark that takes a fee of 1, and names lenders twice.
struct Scene {
    party: Party,
    landmark: Landmark,
    overlays: Overlays,
}

fn request(number: u8) -> RequestId {
    RequestId::new(&account(GUEST), Nonce([number; 16]))
}

impl Scene {
    fn new() -> Self {
        let mut party = Party::new(ME, &LENDERS.map(|lender| link(ME, lender, terms(0, 1, 0))));
        let overlays = overlays(&mut party.cx, &LENDERS);
        Self { party, landmark: Landmark::default(), overlays }
    }

    fn with_guest() -> Self {
        let mut scene = Self::new();
        assert_eq!(scene.ask_fee(GUEST, 0), Some(Ok(Amount::whole(1))));
        scene
    }

    fn ask_fee(&mut self, from: u8, number: u8) -> Option<Result<Amount, Refusal>> {
        let cx = &mut self.party.cx;
        let policy = Some(&LandmarkPolicy { rounds: 2, ..LandmarkPolicy::default() });
        let nonce = Nonce([number; 16]);
        self.landmark.host(cx, policy, &mut self.overlays, stranger(from), request(number), nonce);
        let (_, Step::Fee(fee)) = steps(cx).pop()? else { panic!("that is no fee") };
        Some(fee)
    }

    fn name(&mut self, round: u8, count: u8) -> BTreeSet<AccountId> {
        let Party { cx, book } = &mut self.party;
        self.landmark.name_lenders(cx, book, &account(GUEST), request(0), round, count);
        let Some((_, Step::Named { lenders, .. })) = steps(cx).pop() else { panic!("none named") };
        lenders.into_iter().collect()
    }

    fn is_linked(&self) -> bool {
        self.overlays.neighbours().any(|neighbour| *neighbour == account(GUEST))
    }
}

#[test]
fn only_its_guest_ends_a_temporary_link_before_its_time() {
    let mut scene = Scene::with_guest();
    // A repeated question opens no second link.
    scene.ask_fee(GUEST, 0);
    for (from, stays) in [(1, true), (GUEST, false)] {
        let cx = &mut scene.party.cx;
        scene.landmark.on_leave(cx, &mut scene.overlays, &account(from), request(0));
        assert_eq!(scene.is_linked(), stays);
    }
}

#[test]
fn nobody_is_hosted_under_the_request_of_another() {
    assert_eq!(Scene::new().ask_fee(8, 0), None);
}

#[test]
fn one_requestor_has_a_quota_of_temporary_links() {
    let mut scene = Scene::new();
    let admitted = (0..20).filter(|number| matches!(scene.ask_fee(GUEST, *number), Some(Ok(_))));
    assert_eq!(admitted.count(), MAX_PER_REQUESTOR);
}

#[test]
fn each_round_names_fresh_lenders_once_until_the_rounds_are_used_up() {
    let mut scene = Scene::with_guest();
    let first = scene.name(0, 2);
    assert_eq!(scene.name(0, 5), first);
    let second = scene.name(1, 2);
    assert_eq!(first.union(&second).count(), 4);
    assert!(scene.name(2, 2).is_empty());
}

#[test]
fn a_barred_neighbour_is_never_named() {
    let mut scene = Scene::with_guest();
    scene.party.cx.set_barred([account(1)].into());
    assert_eq!(scene.name(0, 5), [2, 3, 4, 5].map(account).into());
}

#[test]
fn it_relays_only_between_a_guest_and_the_lenders_that_it_named() {
    let mut scene = Scene::with_guest();
    let named = scene.name(0, 1).pop_first().unwrap();
    let cx = &mut scene.party.cx;
    for lender in LENDERS.map(account) {
        for from in [8, GUEST].map(account) {
            scene.landmark.relay_to_lender(cx, &from, request(0), &lender, ToLender::AskKey);
        }
        let no = FromLender::Refused(Refusal::NoBudget);
        scene.landmark.relay_to_guest(cx, &lender, request(0), no);
    }
    let receivers: Vec<_> = steps(cx).into_iter().map(|(to, _)| to).collect();
    assert_eq!(receivers, [named, account(GUEST)]);
}
