//! The policies that honest owners run their peers with.

use super::{dice::Dice, parties::KNOWN};
use ballast_primitives::{AccountId, Amount, Currency, Rate};
use ballast_protocol::{
    BorrowerPolicy, LandmarkPolicy, LenderPolicy, OldLenderPolicy, PayoffKind, PayoffRate, Policy,
    RelayPolicy,
};

pub(super) fn random_policy(dice: &mut Dice, accounts: &[AccountId]) -> Policy {
    let mut who = || dice.percent(15).then(|| accounts[..KNOWN.end].to_vec());
    let (trusted, debtors, borrowers) = (who(), who(), who());
    let old_lender = OldLenderPolicy {
        payoffs: if dice.percent(25) {
            vec![PayoffKind::Tokens, PayoffKind::Credit]
        } else {
            vec![PayoffKind::Credit]
        },
        rate: dice.one_of([None, Some(PayoffRate::Offer), Some(PayoffRate::Fixed(percent(4)))]),
        currency: None,
        budget: dice.one_of([None, Some(100), Some(1000)]).map(Amount::whole),
        cap: dice.one_of([None, None, Some(250)]).map(Amount::whole),
        who: debtors,
    };
    let lender = LenderPolicy {
        currency: Currency::BAL,
        budget: Amount::whole(200),
        cap: dice.one_of([None, None, Some(300)]).map(Amount::whole),
        min_rate: percent(6),
        who: borrowers,
    };
    let relay = RelayPolicy {
        fee: Amount::whole(dice.one_of([0, 1, 2])),
        share: percent(dice.one_of([0, 0, 1])),
        who: dice.percent(10).then(|| accounts[1..KNOWN.end - 1].to_vec()),
        max_rate_loss: dice.percent(15).then_some(Rate::ZERO),
        max_locked: dice.percent(15).then_some(Amount::whole(30)),
    };
    Policy {
        borrower: dice.percent(80).then_some(BorrowerPolicy { trusted, ..Default::default() }),
        old_lender: dice.percent(85).then_some(old_lender),
        lender: dice.percent(70).then_some(lender),
        landmark: dice.percent(70).then(LandmarkPolicy::default),
        relay: dice.percent(90).then_some(relay),
        autopilot: None,
    }
}

pub(super) fn percent(count: u16) -> Rate {
    Rate::capped(100 * count)
}
