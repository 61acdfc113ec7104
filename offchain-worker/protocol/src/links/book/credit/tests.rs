use super::*;
use crate::{
    clock::Reading,
    fixtures::{BLOCK, NOON_MS, TODAY, account},
    links::party::{Party, link, terms},
    sight::Sight,
};
use ballast_primitives::{ChainView, LinkStatus, Side};

const BORROWER: u8 = 1;
const LENDER: u8 = 2;

fn shared() -> Link {
    link(BORROWER, LENDER, terms(60, 100, 12))
}

fn rooms(to_pay: u32, to_be_paid: u32) -> Rooms {
    Rooms { to_pay: Amount::whole(to_pay), to_be_paid: Amount::whole(to_be_paid) }
}

#[test]
fn room_is_what_can_be_drawn_and_what_can_be_lowered() {
    let mut payoff = link(BORROWER, 3, terms(5, 50, 12));
    payoff.origin = Origin::Payoff;
    let book = Party::new(BORROWER, &[shared(), payoff, link(4, BORROWER, terms(7, 10, 0))]).book;
    assert_eq!(book.rooms_with(&account(LENDER), TODAY, Currency::BAL), rooms(40, 60));
    assert_eq!(book.rooms_with(&account(3), TODAY, Currency::BAL), rooms(0, 5));
    assert_eq!(book.rooms_on(TODAY, Currency::BAL), rooms(47, 68));
    assert_eq!(book.rooms_on(TODAY, Currency::USD), rooms(0, 0));
}

/// Whether `to` takes unasked what `from` has proposed for the link `id`.
fn is_taken(from: &mut Party, to: &mut Party, id: LinkId) -> bool {
    from.talk_to(to);
    let view = ChainView {
        block: to.cx.block(),
        requests: Vec::new(),
        links: vec![(id, LinkStatus::default())],
    };
    to.book.observe(&mut to.cx, &Sight::new(view, Reading::still(NOON_MS)));
    assert_eq!(to.book.proposals().count(), 1);
    to.book.take_more_credit(&mut to.cx, id);
    to.talk_to(from);
    from.link(id).proposal.is_none()
}

/// Well after its start.
fn party(number: u8) -> Party {
    let mut party = Party::new(number, &[shared()]);
    party.see(BLOCK + 10);
    party
}

fn takes(from: u8, to: u8, propose: impl FnOnce(&mut Party) -> LinkId) -> bool {
    let from = &mut party(from);
    let id = propose(from);
    is_taken(from, &mut party(to), id)
}

#[test]
fn only_a_borrower_takes_a_higher_limit_unasked_and_only_at_no_higher_rate() {
    let takes = |from, to, limit, percent: u16| {
        takes(from, to, |Party { cx, book }| {
            let (limit, rate) = (Amount::whole(limit), Rate::capped(percent * 100));
            book.set_conditions(cx, shared().key.id(), Some(limit), Some(rate)).unwrap().link
        })
    };
    assert!(takes(LENDER, BORROWER, 200, 12));
    assert!(takes(LENDER, BORROWER, 200, 11));
    assert!(!takes(LENDER, BORROWER, 200, 13));
    assert!(!takes(LENDER, BORROWER, 90, 12));
    assert!(!takes(BORROWER, LENDER, 200, 12));
}

#[test]
fn a_further_link_is_taken_only_from_a_chosen_neighbour_on_terms_like_theirs() {
    let takes = |from, side, currency, percent: u16| {
        takes(from, LENDER, |Party { cx, book }| {
            let (limit, rate) = (Amount::whole(50), Rate::capped(percent * 100));
            book.open(cx, account(LENDER), side, currency, limit, rate).unwrap().link
        })
    };
    assert!(takes(BORROWER, Side::Lender, Currency::BAL, 12));
    assert!(!takes(BORROWER, Side::Lender, Currency::BAL, 13));
    assert!(!takes(BORROWER, Side::Lender, Currency::USD, 1));
    assert!(!takes(BORROWER, Side::Borrower, Currency::BAL, 12));
    assert!(!takes(9, Side::Lender, Currency::BAL, 1));
}

#[test]
fn further_links_are_few_and_make_nobody_a_chosen_neighbour() {
    let (mut lender, mut borrower) = (party(LENDER), party(BORROWER));
    let add = |_: &usize| {
        let Party { cx, book } = &mut lender;
        let (with, limit) = (account(BORROWER), Amount::whole(5));
        let id = book.open(cx, with, Side::Lender, Currency::BAL, limit, Rate::ZERO).unwrap().link;
        book.mark_added(id);
        is_taken(&mut lender, &mut borrower, id)
    };
    assert_eq!((0..100).take_while(add).count(), MAX_ADDED);

    let Party { cx, book } = &mut lender;
    book.repay(cx, shared().key.id(), None).unwrap();
    lender.talk_to(&mut borrower);
    [&mut lender, &mut borrower].into_iter().for_each(|party| party.see(BLOCK + 20));
    lender.book.close(&mut lender.cx, shared().key.id()).unwrap();
    lender.talk_to(&mut borrower);
    for (party, other) in [(lender, BORROWER), (borrower, LENDER)] {
        let partners = party.book.partners();
        assert!(partners.is_neighbour(&account(other)) && !partners.is_chosen(&account(other)));
    }
}

#[test]
fn a_dear_link_in_the_other_direction_does_not_raise_what_a_borrower_pays() {
    let book = Party::new(BORROWER, &[shared(), link(LENDER, BORROWER, terms(0, 10, 30))]).book;
    let rate = |side| book.rate_as(side, &account(LENDER), Currency::BAL).map(Rate::bps);
    assert_eq!([Side::Borrower, Side::Lender].map(rate), [Some(1200), Some(3000)]);
}
