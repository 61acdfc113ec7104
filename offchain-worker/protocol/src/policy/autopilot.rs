//! `[autopilot]`: within which bounds a peer gets itself more room, unasked.

use ballast_primitives::{AccountId, Amount, Currency, Rate};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};
use std::num::{NonZeroU8, NonZeroU16};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Encode,
    Decode,
    Serialize,
    Deserialize
)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    /// It lends a neighbour more, on a link that they have or on a further one.
    HigherLimit,
    Transfer,
    Bailout,
}

impl Remedy {
    pub const ALL: [Self; 3] = [Self::HigherLimit, Self::Transfer, Self::Bailout];
}

impl std::fmt::Display for Remedy {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(match self {
            Self::HigherLimit => "higher limit",
            Self::Transfer => "transfer",
            Self::Bailout => "bailout",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Group {
    Anybody,
    /// Those with whom the owner has made a link in person.
    Neighbours,
}

/// Whom an autopilot may lend to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a list of accounts, \"neighbours\" or \"anybody\"")]
pub enum Who<A = AccountId> {
    All(Group),
    Named(Vec<A>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AutopilotPolicy<A = AccountId> {
    pub currency: Currency,
    pub who: Who<A>,
    /// The most new credit that it lends and borrows in any one period.
    pub credit: Amount,
    /// The most of that to have outstanding, over all periods.
    pub cap: Amount,
    /// The most tokens for landmarks, the chain's fees and deposits in any one period.
    #[serde(default)]
    pub fees: Amount,
    #[serde(default = "usual_period")]
    pub period_days: NonZeroU16,
    /// How many payments have to fail before it takes a step of more than a hundredth of `credit`.
    #[serde(default = "usual_failures")]
    pub failures: NonZeroU8,
    /// The least room to keep, whether or not a payment fails.
    #[serde(default)]
    pub room_to_pay: Amount,
    #[serde(default)]
    pub room_to_be_paid: Amount,

    #[serde(default = "all_remedies")]
    pub remedies: Vec<Remedy>,
    /// What it offers in a transfer. Without one it makes none.
    pub rate: Option<Rate>,
    /// The most that it pays an old lender or for a loan. By default that is `rate`.
    pub max_rate: Option<Rate>,
    /// Without one it asks for no bailout.
    pub landmark: Option<A>,
}

const fn usual_period() -> NonZeroU16 {
    const { NonZeroU16::new(30).unwrap() }
}

const fn usual_failures() -> NonZeroU8 {
    const { NonZeroU8::new(5).unwrap() }
}

fn all_remedies() -> Vec<Remedy> {
    Remedy::ALL.into()
}

impl<A> AutopilotPolicy<A> {
    /// With all that a file may leave out as it then is, and a cap of one period's credit.
    pub fn new(currency: Currency, who: Who<A>, credit: Amount) -> Self {
        Self {
            currency,
            who,
            credit,
            cap: credit,
            fees: Amount::ZERO,
            period_days: usual_period(),
            failures: usual_failures(),
            room_to_pay: Amount::ZERO,
            room_to_be_paid: Amount::ZERO,
            remedies: all_remedies(),
            rate: None,
            max_rate: None,
            landmark: None,
        }
    }

    pub(super) fn resolve<B, E>(
        self,
        mut find: impl FnMut(A) -> Result<B, E>,
    ) -> Result<AutopilotPolicy<B>, E> {
        Ok(AutopilotPolicy {
            currency: self.currency,
            who: match self.who {
                Who::All(group) => Who::All(group),
                Who::Named(names) => {
                    Who::Named(names.into_iter().map(&mut find).collect::<Result<_, _>>()?)
                }
            },
            credit: self.credit,
            cap: self.cap,
            fees: self.fees,
            period_days: self.period_days,
            failures: self.failures,
            room_to_pay: self.room_to_pay,
            room_to_be_paid: self.room_to_be_paid,
            remedies: self.remedies,
            rate: self.rate,
            max_rate: self.max_rate,
            landmark: self.landmark.map(find).transpose()?,
        })
    }

    pub fn most_rate(&self) -> Option<Rate> {
        self.max_rate.or(self.rate)
    }
}
