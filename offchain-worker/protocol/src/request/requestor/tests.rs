use super::*;
use crate::{
    fixtures::{BLOCK, account, context, steps, stranger},
    links::{
        Link,
        party::{Party, claim, link, terms},
    },
    policy::PayoffKind,
    request::ask::Bid,
    routing::{Carried, Courier, Overlays, fixtures::overlays},
    transfer::Board,
    wire::{Address, Allowance, HopMessage, Packet},
};
use ballast_primitives::{Amount, Day, Nonce, Rate, Response};
use std::sync::Arc;

const ME: u8 = 0;
const BORROWER: u8 = 1;
const OLD_LENDER: u8 = 2;
const LANDMARK: u8 = 3;

const SEVEN: Rate = Rate::capped(700);

fn owed() -> Link {
    link(BORROWER, OLD_LENDER, terms(60, 100, 12))
}

fn take_over() -> Ask {
    let transfer = Some(Bid { amount: Amount::whole(200), rate: Rate::capped(500) });
    Ask { transfer, ..Ask::default() }
}

/// A requestor with one request. The test plays all other parties.
struct Scene {
    party: Party,
    overlays: Overlays,
    board: Board,
    requestor: Requestor,
    id: RequestId,
}

impl Scene {
    fn new(ask: Ask) -> Self {
        let mut party = Party::new(ME, &[]);
        let mut scene = Self {
            overlays: overlays(&mut party.cx, &[OLD_LENDER]),
            party,
            board: Board::default(),
            requestor: Requestor::default(),
            id: RequestId([0; 32]),
        };
        scene.id = scene
            .step(|requestor, means, _| requestor.begin(means, ask, Initiator::Owner))
            .unwrap();
        scene
    }

    /// The borrower has responded, the offer is over, and the old lender has named its payoff.
    fn drafted(ask: Ask) -> Self {
        let mut scene = Self::new(ask);
        scene.respond(|_| {}).unwrap();
        scene.wait(10_000);
        let payoff = Step::Payoff { link: owed().key.id(), kind: PayoffKind::Credit, rate: SEVEN };
        scene.answer(OLD_LENDER, payoff);
        scene
    }

    fn ready() -> Self {
        let mut scene = Self::drafted(take_over());
        scene.sign_with([BORROWER, OLD_LENDER]);
        assert_eq!(scene.request().status, Status::Ready);
        scene
    }

    fn step<T>(&mut self, step: impl FnOnce(&mut Requestor, &mut Means, RequestId) -> T) -> T {
        let Party { cx, book } = &mut self.party;
        let means = &mut Means { cx, book, overlays: &mut self.overlays, board: &mut self.board };
        step(&mut self.requestor, means, self.id)
    }

    fn request(&self) -> &Request {
        self.requestor.request(self.id).unwrap()
    }

    fn wait(&mut self, duration_ms: u64) {
        self.party.cx.begin(self.party.cx.now_ms() + duration_ms);
        self.step(|requestor, means, id| requestor.on_timer(means, id));
    }

    fn answer(&mut self, from: u8, step: Step) {
        self.step(|requestor, means, id| requestor.on_answer(means, &account(from), id, step));
    }

    /// Delivers the borrower's response, after `change`. Returns the key to its lock, if it counts.
    fn respond(&mut self, change: impl FnOnce(&mut Response)) -> Option<Digest> {
        let key = self.board.offers.open(0).next().unwrap().body.key;
        let mut response =
            Response { request: self.id, ..claim(ME, BORROWER, &owed()).response.body };
        change(&mut response);
        let borrower = &mut context(BORROWER);
        let signed = borrower.sign(response);
        let packet = Arc::new(Packet {
            request: self.id,
            requestor: account(ME),
            address: Address::Chord(0),
            attempt: Nonce::default(),
            lock: None,
            sealed: borrower.seal(&key, self.id, &signed).unwrap(),
        });
        let forward = HopMessage::Forward { packet, allowance: Allowance { hops: 1, detours: 0 } };
        let cx = &mut self.party.cx;
        let relay = stranger(OLD_LENDER);
        let carried = Courier::default().receive(cx, &mut self.overlays, relay, forward, |_| true);
        let Some(Carried::Delivery(delivery)) = carried else { panic!("it is not delivered") };
        self.step(|requestor, means, _| requestor.on_response(means, &delivery))
    }

    /// Answers for the borrower and for the old lender, with the signatures of `keys`.
    fn sign_with(&mut self, keys: [u8; 2]) {
        let asked = steps(&mut self.party.cx).pop();
        let Some((_, Step::Sign { draft, .. })) = asked else { panic!("{asked:?} is no draft") };
        let digest = draft.deal.digest(self.party.cx.genesis(), &draft.scope);
        for (party, key) in [BORROWER, OLD_LENDER].into_iter().zip(keys) {
            let signature = context(key).sign_digest(digest);
            self.answer(party, Step::Signed { link: owed().key.id(), signature });
        }
    }

    #[track_caller]
    fn assert_empty_because(&self, number: u8, reason: Refusal) {
        let declined = self.request().declined.iter();
        let declined: Vec<_> = declined.map(|one| (one.account.clone(), one.reason)).collect();
        assert_eq!(declined, [(account(number), reason)]);
        assert_eq!(self.request().status, Status::Empty);
    }
}

#[test]
fn nothing_binds_the_requestor_until_its_owner_approves() {
    let mut scene = Scene::ready();
    assert_eq!(scene.party.book.holds().count(), 0);
    assert_eq!(scene.requestor.settlements().count(), 0);

    scene.step(|requestor, means, id| requestor.approve(means, id, true)).unwrap();
    assert_eq!(scene.party.book.holds().count(), 1);
    assert!(scene.requestor.settlements().next().unwrap().is_valid(scene.party.cx.genesis()));
    let cancelled = scene.step(|requestor, means, id| requestor.cancel(means, id));
    assert_eq!(cancelled, Err(Refusal::AlreadySigned));
}

#[test]
fn each_party_is_asked_in_turn_and_shown_the_terms_of_its_own_new_link_only() {
    let mut scene = Scene::drafted(take_over());
    for (party, shown) in [(BORROWER, terms(60, 100, 5)), (OLD_LENDER, terms(60, 60, 7))] {
        let asked = steps(&mut scene.party.cx).into_iter().filter_map(|(to, step)| match step {
            Step::Sign { draft, .. } => Some((to, draft)),
            _ => None,
        });
        let [(to, draft)] = &asked.collect::<Vec<_>>()[..] else { panic!("not one is asked") };
        assert_eq!((to, draft.opening.unwrap().terms), (&account(party), shown));
        let digest = draft.deal.digest(scene.party.cx.genesis(), &draft.scope);
        let signature = context(party).sign_digest(digest);
        scene.answer(party, Step::Signed { link: owed().key.id(), signature });
    }
}

#[test]
fn a_payoff_above_the_owners_highest_rate_is_left_out() {
    let scene = Scene::drafted(Ask { max_rate: Some(Rate::capped(699)), ..take_over() });
    scene.assert_empty_because(OLD_LENDER, Refusal::RateTooHigh);
}

#[test]
fn a_deal_with_a_false_signature_is_left_out() {
    let mut scene = Scene::drafted(take_over());
    scene.sign_with([BORROWER, BORROWER]);
    scene.assert_empty_because(OLD_LENDER, Refusal::BadDeal);
}

#[test]
fn a_response_of_another_day_is_left_out() {
    let mut scene = Scene::new(take_over());
    scene.respond(|response| response.day = Day(0));
    scene.wait(10_000);
    scene.assert_empty_because(BORROWER, Refusal::WrongDay);
}

#[test]
fn two_responses_for_one_link_cancel_out_and_are_evidence() {
    let mut scene = Scene::new(take_over());
    scene.respond(|_| {});
    scene.respond(|response| response.owed = Amount::whole(1));
    assert_eq!(scene.party.cx.take_accusations().len(), 1);
    scene.wait(10_000);
    assert_eq!(scene.request().status, Status::Empty);
}

#[test]
fn a_dry_run_gives_a_quote_and_asks_nobody_to_sign() {
    let mut scene = Scene::drafted(Ask { dry_run: true, ..take_over() });
    assert_eq!(scene.request().status, Status::Quoted);
    assert_eq!(scene.request().totals().debt_moved, Amount::whole(60));
    assert!(!steps(&mut scene.party.cx).iter().any(|(_, step)| matches!(step, Step::Sign { .. })));
}

#[test]
fn a_restart_cancels_a_request_unless_it_is_signed() {
    for (is_approved, status) in [(false, Status::Cancelled), (true, Status::Pending)] {
        let mut scene = Scene::ready();
        if is_approved {
            scene.step(|requestor, means, id| requestor.approve(means, id, true)).unwrap();
        }
        let records: Vec<_> = scene.requestor.changes().collect();
        scene.requestor = Requestor::default();
        scene.step(|requestor, means, _| requestor.restore(means, &records)).unwrap();
        assert_eq!(scene.request().status, status);
    }
}

#[test]
fn a_request_expires_at_its_expiry_block() {
    let mut scene = Scene::ready();
    for (block, status) in [(BLOCK + 299, Status::Ready), (BLOCK + 300, Status::Expired)] {
        scene.party.see(block);
        scene.step(|requestor, means, id| requestor.observe(means, id, None));
        assert_eq!(scene.request().status, status);
    }
}

#[test]
fn a_request_stands_still_without_the_chain_and_then_fails() {
    let mut scene = Scene::new(take_over());
    scene.party.cx.doubt();
    scene.wait(10_000);
    scene.wait(44_000);
    assert_eq!(scene.request().status, Status::Collecting);
    scene.wait(1000);
    assert!(matches!(scene.request().status, Status::Failed { .. }));
}

#[test]
fn a_landmark_that_is_too_dear_is_asked_for_no_lenders_and_is_left() {
    let mut scene = Scene::new(Ask {
        borrow: Some(Amount::whole(300)),
        landmark: Some(account(LANDMARK)),
        max_fee: Some(Amount::whole(1)),
        ..Ask::default()
    });
    steps(&mut scene.party.cx);
    scene.answer(LANDMARK, Step::Fee(Ok(Amount::whole(2))));
    scene.assert_empty_because(LANDMARK, Refusal::FeeTooHigh);
    assert_eq!(steps(&mut scene.party.cx), [(account(LANDMARK), Step::Leave)]);
    assert!(scene.overlays.neighbours().all(|neighbour| *neighbour != account(LANDMARK)));
}
