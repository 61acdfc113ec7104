use super::*;
use crate::{
    crypto::SealingKey,
    fixtures::{account, context, offer, sent},
    links::party::{Party, draft, link, terms, transfer},
    policy::BorrowerPolicy,
    routing::fixtures::overlays,
    wire::{HopMessage, Message},
};
use ballast_primitives::{Deal, Payoff, Rate};

const ME: u8 = 1;
const REQUESTOR: u8 = 9;

/// A borrower with a link that saves little and one that saves much, and an offer of 5%.
struct Scene {
    party: Party,
    borrower: Borrower,
    policy: Policy,
    board: Board,
    courier: Courier,
    overlays: Overlays,
    offer: Arc<Signed<Offer>>,
    key: SealingKey,
}

fn dear() -> Link {
    link(ME, 3, terms(60, 100, 12))
}

impl Scene {
    fn new(policy: Option<BorrowerPolicy>) -> Self {
        let mut party = Party::new(ME, &[link(ME, 2, terms(90, 100, 6)), dear()]);
        let requestor = &mut context(REQUESTOR);
        let key = SealingKey::new(requestor.rng());
        let addresses = overlays(requestor, &[ME]).whereabouts(requestor).addresses;
        let offer = requestor.sign(Offer { key: key.public, addresses, ..offer(REQUESTOR) });
        Self {
            overlays: overlays(&mut party.cx, &[REQUESTOR]),
            party,
            borrower: Borrower::default(),
            policy: Policy { borrower: policy, ..Policy::default() },
            board: Board::default(),
            courier: Courier::default(),
            offer: Arc::new(offer),
            key,
        }
    }

    fn with_response() -> Self {
        let mut scene = Self::new(Some(BorrowerPolicy::default()));
        scene.hear();
        scene.respond().unwrap();
        scene
    }

    fn hear(&mut self) {
        self.step(|borrower, cx, grounds, offer| borrower.consider(cx, grounds, offer));
    }

    fn step<T>(
        &mut self,
        step: impl FnOnce(&mut Borrower, &mut Context, Grounds, &Arc<Signed<Offer>>) -> T,
    ) -> T {
        let grounds = Grounds { book: &self.party.book, policy: &self.policy, board: &self.board };
        step(&mut self.borrower, &mut self.party.cx, grounds, &self.offer)
    }

    /// What the requestor gets when the timer fires.
    fn respond(&mut self) -> Option<Response> {
        let Party { cx, book } = &mut self.party;
        let request = self.offer.body.request();
        let parts = (book, &self.policy, &self.board);
        self.borrower.respond(cx, parts, &mut self.courier, &mut self.overlays, request);
        sent(cx).into_iter().find_map(|(_, message)| {
            let Message::Hop(HopMessage::Forward { packet, .. }) = message else { return None };
            Some(self.key.open::<Signed<Response>>(request, &packet.sealed)?.body)
        })
    }

    fn consent_to(&mut self, link: &Link, terms: Terms) -> Result<(), Refusal> {
        let transfer = transfer(link, terms, Payoff::Tokens(terms.owed));
        let deal = Deal::Transfer(transfer.clone());
        let draft = draft(REQUESTOR, self.offer.body.scope(), deal, Some(terms));
        self.step(|borrower, cx, grounds, _| borrower.consent(cx, grounds, &draft, &transfer))
    }
}

#[test]
fn the_policy_responds_with_the_link_that_saves_most() {
    let mut scene = Scene::new(Some(BorrowerPolicy::default()));
    scene.hear();
    assert_eq!(scene.respond().unwrap().link, dear().key);
}

#[test]
fn an_offer_that_no_policy_takes_waits_for_the_owner() {
    let picky = BorrowerPolicy { min_saving: Rate::capped(800), ..Default::default() };
    for policy in [None, Some(picky)] {
        let mut scene = Scene::new(policy);
        scene.hear();
        assert_eq!(scene.respond(), None);
        scene.step(|borrower, cx, grounds, offer| borrower.take(cx, grounds, offer)).unwrap();
        assert!(scene.respond().is_some());
    }
}

#[test]
fn a_response_is_sent_again_until_the_requestor_itself_acknowledges_it() {
    let mut scene = Scene::with_response();
    let request = scene.offer.body.request();
    scene.borrower.on_acknowledged(&mut scene.party.cx, &account(2), request, 0);
    assert!(scene.respond().is_some());
    scene.borrower.on_acknowledged(&mut scene.party.cx, &account(REQUESTOR), request, 0);
    assert_eq!(scene.respond(), None);
}

#[test]
fn a_draft_shows_that_the_requestor_has_made_its_round() {
    let mut scene = Scene::with_response();
    let requestor = &account(REQUESTOR);
    let is_given_up = |scene: &Scene| scene.borrower.rivals.has_given_up_on(requestor, u64::MAX);
    scene.borrower.rivals.note_unserved(requestor, 0);
    assert!(is_given_up(&scene));
    scene.consent_to(&dear(), terms(60, 100, 5)).unwrap();
    assert!(!is_given_up(&scene));
}

#[test]
fn a_borrower_that_is_unsure_of_the_chain_signs_no_response() {
    let mut scene = Scene::new(Some(BorrowerPolicy::default()));
    scene.party.cx.doubt();
    scene.hear();
    assert_eq!(scene.respond(), None);
    scene.party.see(101);
    assert!(scene.respond().is_some());
}

#[test]
fn terms_other_than_the_offers_are_refused_and_kept_as_evidence() {
    let mut scene = Scene::with_response();
    assert_eq!(scene.consent_to(&dear(), terms(60, 100, 6)), Err(Refusal::BadDeal));
    let evidence = scene.party.cx.take_accusations().pop().unwrap();
    let fault = evidence.judge(scene.party.cx.genesis()).unwrap().unwrap();
    assert_eq!(fault.offender, account(REQUESTOR));
    assert_eq!(scene.consent_to(&dear(), terms(60, 100, 5)), Ok(()));
}

#[test]
fn only_the_link_of_the_response_is_given_up() {
    let mut scene = Scene::with_response();
    let other = link(ME, 2, terms(90, 100, 6));
    assert_eq!(scene.consent_to(&other, terms(60, 100, 5)), Err(Refusal::BadDeal));
}

#[test]
fn the_owner_can_leave_an_offer_that_the_policy_has_answered() {
    let mut scene = Scene::with_response();
    scene.borrower.leave(&mut scene.party.cx, &scene.party.book, &scene.offer).unwrap();
    assert_eq!(scene.consent_to(&dear(), terms(60, 100, 5)), Err(Refusal::OwnerRefused));
}
