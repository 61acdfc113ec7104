use super::*;
use crate::{
    fixtures::{BLOCK, account, context, sent, steps},
    links::{
        Link,
        party::{Party, claim, draft, link, new_link, terms, transfer},
    },
    policy::Policy,
    transfer::Board,
};
use ballast_primitives::{Amount, Day, Deal};
use serde_json::{Value, json};

const BORROWER: u8 = 1;
const ME: u8 = 2;
const REQUESTOR: u8 = 3;

/// The old lender is owed 60 at 12%, and the requestor offers the borrower 5%.
struct Scene {
    party: Party,
    old_lender: OldLender,
    policy: Policy,
    claim: Claim,
}

fn owed() -> Link {
    link(BORROWER, ME, terms(60, 100, 12))
}

fn bounded(budget: &str, rate: &str) -> Value {
    json!({ "old_lender": { "budget": budget, "rate": rate } })
}

fn credit_at(percent: u16) -> Option<Result<Rate, Refusal>> {
    Some(Ok(terms(0, 0, percent).rate))
}

impl Scene {
    fn new(policy: Value) -> Self {
        Self {
            party: Party::new(ME, &[owed()]),
            old_lender: OldLender::default(),
            policy: serde_json::from_value(policy).unwrap(),
            claim: claim(REQUESTOR, BORROWER, &owed()),
        }
    }

    fn step<T>(&mut self, step: impl FnOnce(&mut OldLender, &mut Context, Grounds) -> T) -> T {
        let board = &Board::default();
        let grounds = Grounds { book: &self.party.book, policy: &self.policy, board };
        step(&mut self.old_lender, &mut self.party.cx, grounds)
    }

    fn ask(&mut self) {
        let claim = self.claim.clone();
        let request = claim.offer.body.request();
        self.step(|old_lender, cx, grounds| {
            old_lender.quote(
                cx,
                grounds,
                &account(REQUESTOR),
                request,
                &claim,
                &[PayoffKind::Credit],
            )
        });
    }

    /// What the requestor has heard, if anything.
    fn answer(&mut self) -> Option<Result<Rate, Refusal>> {
        match steps(&mut self.party.cx).pop()?.1 {
            Step::Payoff { kind: PayoffKind::Credit, rate, .. } => Some(Ok(rate)),
            Step::Refused { reason, .. } => Some(Err(reason)),
            other => panic!("{other:?}"),
        }
    }

    fn quote(&mut self) -> Option<Result<Rate, Refusal>> {
        self.ask();
        self.answer()
    }

    fn consent_to(&mut self, payoff: Payoff, shown: Option<Terms>) -> Result<(), Refusal> {
        let claim = self.claim.clone();
        let transfer = transfer(&owed(), terms(60, 100, 5), payoff);
        let deal = Deal::Transfer(transfer.clone());
        let draft = draft(REQUESTOR, claim.offer.body.scope(), deal, shown);
        self.step(|old_lender, cx, grounds| {
            old_lender.consent(cx, grounds, &draft, &transfer, &claim)
        })
    }
}

#[test]
fn credit_within_the_budget_is_quoted_unasked() {
    assert_eq!(Scene::new(bounded("60", "7")).quote(), credit_at(7));
}

#[test]
fn credit_past_the_budget_waits_for_the_owners_word() {
    for (take, answer) in [(true, credit_at(7)), (false, Some(Err(Refusal::OwnerRefused)))] {
        let mut scene = Scene::new(bounded("59", "7"));
        assert_eq!(scene.quote(), None);
        let question = scene.old_lender.questions(BLOCK).next().unwrap().clone();
        assert_eq!(question.terms, terms(60, 60, 7));
        scene.old_lender.answer(&scene.party.cx, &scene.party.book, question.id, take).unwrap();
        assert_eq!(scene.quote(), answer);
    }
}

#[test]
fn the_offers_rate_is_taken_only_from_the_borrowers_mouth() {
    for (percent, answer) in [(5, credit_at(5)), (9, Some(Err(Refusal::BadDeal)))] {
        let mut scene = Scene::new(bounded("60", "offer"));
        let seen = Offer { rate: terms(0, 0, percent).rate, ..scene.claim.offer.body.clone() };
        scene.ask();
        let want = <OfferMessage>::Want(seen.request());
        assert_eq!(sent(&mut scene.party.cx), [(account(BORROWER), want.into())]);

        scene.step(|old_lender, cx, grounds| {
            old_lender.hear_witness(cx, grounds, &account(BORROWER), &seen)
        });
        assert_eq!(scene.answer(), answer);
    }
}

#[test]
fn a_borrower_that_understates_its_debt_is_refused_and_convicted() {
    let mut scene = Scene::new(bounded("60", "7"));
    let lie = Response { owed: Amount::whole(6), ..scene.claim.response.body.clone() };
    scene.claim.response = context(BORROWER).sign(lie);
    assert_eq!(scene.quote(), Some(Err(Refusal::StateDiffers)));
    let evidence = scene.party.cx.take_accusations().pop().unwrap();
    let fault = evidence.judge(scene.party.cx.genesis()).unwrap().unwrap();
    assert_eq!(fault.offender, account(BORROWER));
}

#[test]
fn a_response_that_leaves_out_interest_by_its_day_is_refused() {
    let mut scene = Scene::new(bounded("60", "7"));
    let old = link(BORROWER, ME, Terms { as_of: Day(0), ..terms(60, 100, 12) });
    scene.claim = claim(REQUESTOR, BORROWER, &old);
    scene.party = Party::new(ME, &[old]);
    assert_eq!(scene.quote(), Some(Err(Refusal::WrongDay.for_wire())));
}

#[test]
fn only_a_payoff_of_the_whole_debt_at_the_quoted_rate_is_signed() {
    let mut scene = Scene::new(bounded("60", "7"));
    let mut credit = |terms| scene.consent_to(Payoff::Credit(new_link(2, terms)), Some(terms));
    assert_eq!(credit(terms(60, 60, 7)), Ok(()));
    assert_eq!(credit(terms(59, 59, 7)), Err(Refusal::BadDeal));
    assert_eq!(credit(terms(60, 60, 6)), Err(Refusal::BadDeal));
    assert_eq!(scene.consent_to(Payoff::Nothing, None), Err(Refusal::BadDeal));

    let mut scene = Scene::new(json!({}));
    assert_eq!(scene.consent_to(Payoff::Tokens(Amount::whole(60)), None), Ok(()));
    assert_eq!(scene.consent_to(Payoff::Tokens(Amount::whole(59)), None), Err(Refusal::BadDeal));
}
