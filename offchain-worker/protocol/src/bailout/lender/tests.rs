use super::*;
use crate::{
    fixtures::{account, context, offer, steps},
    links::party::{Party, draft, link, new_link, terms},
};
use ballast_primitives::{Rate, Terms};

const ME: u8 = 1;
const LANDMARK: u8 = 2;
const REQUESTOR: u8 = 3;
const STRANGER: u8 = 4;

const FEE: Amount = Amount::whole(1);
const SIX: Rate = Rate::capped(600);

/// A lender with a budget of 200 at 6%, whose owner has made a link with the landmark.
struct Scene {
    party: Party,
    lender: Lender,
    policy: LenderPolicy,
}

fn paying(amount: Amount) -> Option<Fee> {
    Some(Fee { landmark: account(LANDMARK), amount })
}

impl Scene {
    fn new() -> Self {
        let budget = Amount::whole(200);
        Self {
            party: Party::new(ME, &[link(ME, LANDMARK, terms(0, 1, 0))]),
            lender: Lender::default(),
            policy: LenderPolicy {
                currency: Currency::BAL,
                budget,
                cap: None,
                min_rate: SIX,
                who: None,
            },
        }
    }

    fn relay(
        &mut self,
        landmark: u8,
        requestor: u8,
        body: ToLender,
    ) -> Result<FromLender, Refusal> {
        let Party { cx, book } = &mut self.party;
        let request = offer(requestor).request();
        let meeting =
            Meeting { request, requestor: account(requestor), landmark: account(landmark) };
        self.lender.on_introduction(cx, book, Some(&self.policy), &meeting, FEE, body);
        match steps(cx).pop().unwrap().1 {
            Step::Answer(FromLender::Refused(reason)) => Err(reason),
            Step::Answer(answer) => Ok(answer),
            other => panic!("{other:?}"),
        }
    }

    /// The answer to an `OutReq` for 500 in the name of `requestor`, which `signer` has signed.
    fn quote_signed_by(&mut self, signer: u8, requestor: u8) -> LoanQuote {
        let FromLender::Key(theirs) = self.relay(LANDMARK, requestor, ToLender::AskKey)? else {
            panic!("that is no key")
        };
        let cx = &mut context(signer);
        let mine = SealingKey::new(cx.rng());
        let scope = offer(requestor).scope();
        let request = scope.request;
        let amount = Amount::whole(500);
        let out_req = cx.sign(OutReq { scope, currency: Currency::BAL, amount, key: mine.public });
        let sealed = cx.seal(&theirs.body.key, request, &out_req).unwrap();
        let FromLender::Quote(quote) = self.relay(LANDMARK, requestor, ToLender::OutReq(sealed))?
        else {
            panic!("that is no quote")
        };
        mine.open(request, &quote).unwrap()
    }

    fn quote(&mut self, requestor: u8) -> LoanQuote {
        self.quote_signed_by(requestor, requestor)
    }

    /// Signs the requestor's loan, if the lender consents.
    fn lend(&mut self, number: u8, terms: Terms, fee: Option<Fee>) -> Result<(), Refusal> {
        let loan = Loan { lender: account(ME), link: new_link(number, terms), fee };
        let draft =
            draft(REQUESTOR, offer(REQUESTOR).scope(), Deal::Loan(loan.clone()), Some(terms));
        self.lender.consent(&self.party.cx, &self.party.book, Some(&self.policy), &draft, &loan)?;
        self.party.sign(&draft)
    }
}

#[test]
fn a_quote_is_what_signed_loans_leave_of_the_budget() {
    let mut scene = Scene::new();
    assert_eq!(scene.quote(REQUESTOR), Ok((Amount::whole(200), SIX)));
    scene.lend(1, terms(0, 150, 6), paying(FEE)).unwrap();
    assert_eq!(scene.quote(STRANGER), Ok((Amount::whole(50), SIX)));
}

#[test]
fn a_stranger_introduces_nobody_and_a_landmark_not_itself() {
    for (landmark, requestor) in [(STRANGER, REQUESTOR), (LANDMARK, LANDMARK)] {
        let answer = Scene::new().relay(landmark, requestor, ToLender::AskKey);
        assert_eq!(answer, Err(Refusal::NotIntroduced.for_wire()));
    }
}

#[test]
fn a_landmark_cannot_ask_in_a_requestors_name() {
    let mut scene = Scene::new();
    assert_eq!(scene.quote_signed_by(LANDMARK, REQUESTOR), Err(Refusal::BadDeal));
    assert_eq!(scene.lend(1, terms(0, 10, 6), paying(FEE)), Err(Refusal::UnknownRequest));
}

#[test]
fn a_loan_must_pay_the_landmark_and_keep_to_the_quote() {
    let mut scene = Scene::new();
    scene.quote(REQUESTOR).unwrap();
    let cases = [
        (terms(0, 200, 6), None, Refusal::BadDeal),
        (terms(0, 200, 6), paying(Amount::capped(1)), Refusal::BadDeal),
        (terms(0, 200, 5), paying(FEE), Refusal::BadDeal),
        (terms(1, 200, 6), paying(FEE), Refusal::BadDeal),
        (terms(0, 201, 6), paying(FEE), Refusal::NoBudget),
    ];
    for (terms, fee, refusal) in cases {
        assert_eq!(scene.lend(1, terms, fee), Err(refusal), "{terms:?}");
    }
    assert_eq!(scene.lend(1, terms(0, 200, 6), paying(FEE)), Ok(()));
}

#[test]
fn one_introduction_is_good_for_one_loan() {
    let mut scene = Scene::new();
    scene.quote(REQUESTOR).unwrap();
    scene.lend(1, terms(0, 10, 6), paying(FEE)).unwrap();
    assert_eq!(scene.lend(2, terms(0, 10, 6), paying(FEE)), Err(Refusal::TooMany));
}

#[test]
fn a_requestor_that_let_a_loan_expire_gets_half_of_what_is_free() {
    let mut scene = Scene::new();
    scene.quote(REQUESTOR).unwrap();
    scene.lend(1, terms(0, 200, 6), paying(FEE)).unwrap();
    scene.party.see(offer(REQUESTOR).expiry);
    scene.party.book.resolve_holds(&scene.party.cx, offer(REQUESTOR).request(), None);
    assert_eq!(scene.quote(REQUESTOR), Ok((Amount::whole(100), SIX)));
}
