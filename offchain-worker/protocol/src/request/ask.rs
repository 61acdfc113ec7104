//! What an owner asks for, and its hard caps.

use crate::{
    policy::PayoffKind,
    refusal::{Refusal, require},
    wire::{Appeal, Audience, Goal, MAX_NAMED, MAX_WINDOW_MS},
};
use ballast_primitives::{AccountId, Amount, BlockNumber, Currency, MAX_PARTS, Rate};
use codec::{Decode, Encode};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// How long signing and settling may take, unless the owner says.
const SETTLING_BLOCKS: BlockNumber = 300;

/// The links that a requestor takes over: up to `amount` in all, at `rate`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bid {
    pub amount: Amount,
    pub rate: Rate,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Ask {
    pub currency: Currency,
    pub transfer: Option<Bid>,
    /// The credit to get in a bailout.
    pub borrow: Option<Amount>,
    pub landmark: Option<AccountId>,
    /// How many lenders the landmark names in each round: the paper's `m`.
    pub lenders: u8,
    /// The highest rate to pay, on a loan or a credit payoff.
    pub max_rate: Option<Rate>,
    /// The most to pay the landmark in all.
    pub max_fee: Option<Amount>,
    /// The largest link to take over.
    pub max_link: Option<Amount>,
    /// The most to pay old lenders in tokens. Those amounts become public.
    pub max_tokens: Amount,
    /// Whether old lenders may be paid with credit.
    pub credit: bool,
    /// Accounts to make no deal with.
    pub exclude: Vec<AccountId>,
    /// How long the offer is open.
    pub window_ms: u64,
    /// How long a party may take to answer.
    pub patience_ms: u64,
    /// For how long, from now, the settlement can be written. In JSON, null stands for
    /// [`Ask::expiry_after_window`].
    pub expiry_blocks: BlockNumber,
    /// Gets a quote, and has nobody sign or freeze anything.
    pub dry_run: bool,
    /// What the transfers are picked for. It is stored apart, as is all that version 1 lacks.
    #[codec(skip)]
    #[serde(rename = "for", skip_serializing_if = "Goal::is_pay")]
    pub goal: Goal,
    /// The only borrowers to make the offer to.
    #[codec(skip)]
    #[serde(skip)]
    pub(crate) invited: Option<Vec<AccountId>>,
}

impl Default for Ask {
    fn default() -> Self {
        Self {
            currency: Currency::BAL,
            transfer: None,
            borrow: None,
            landmark: None,
            lenders: 4,
            max_rate: None,
            max_fee: None,
            max_link: None,
            max_tokens: Amount::ZERO,
            credit: true,
            exclude: Vec::new(),
            window_ms: 10_000,
            patience_ms: 5_000,
            expiry_blocks: SETTLING_BLOCKS,
            dry_run: false,
            goal: Goal::Pay,
            invited: None,
        }
    }
}

impl Serialize for Ask {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, to)
    }
}

/// An [`Ask`] as JSON has it, where the expiry may be null.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(default = "usual_expiry")]
    expiry_blocks: Option<BlockNumber>,
    #[serde(flatten, with = "Ask")]
    ask: Ask,
}

fn usual_expiry() -> Option<BlockNumber> {
    Some(SETTLING_BLOCKS)
}

impl<'de> Deserialize<'de> for Ask {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Written { expiry_blocks, ask } = Written::deserialize(from)?;
        let expiry_blocks = expiry_blocks.unwrap_or_else(|| ask.expiry_after_window());
        Ok(Self { expiry_blocks, ..ask })
    }
}

impl Ask {
    /// The expiry that leaves the usual time once the offer has closed, at a block a second.
    pub fn expiry_after_window(&self) -> BlockNumber {
        let window = BlockNumber::try_from(self.window_ms / 1000).unwrap_or(BlockNumber::MAX);
        SETTLING_BLOCKS.saturating_add(window)
    }

    pub(crate) fn check(&self, me: &AccountId) -> Result<(), Refusal> {
        let amounts = [self.transfer.map(|bid| bid.amount), self.borrow];
        require(
            amounts != [None, None] && !amounts.contains(&Some(Amount::ZERO)),
            Refusal::NothingAsked,
        )?;
        require(self.borrow.is_none() || self.landmark.is_some(), Refusal::NoLandmark)?;
        require(self.landmark.as_ref() != Some(me), Refusal::SameAccount)?;
        require(self.exclude.len() <= 1024, Refusal::TooMany)?;
        let in_range = (1000..=MAX_WINDOW_MS).contains(&self.window_ms)
            && (1..=MAX_WINDOW_MS).contains(&self.patience_ms)
            && (1..=MAX_NAMED).contains(&self.lenders.into())
            && (1..=3000).contains(&self.expiry_blocks);
        require(in_range, Refusal::OutOfRange)
    }

    /// What its offer calls for, in a network of about so many `accounts`.
    pub(crate) fn appeal(&self, accounts: u64) -> Option<Appeal> {
        Some(Appeal {
            goal: self.goal,
            audience: if self.invited.is_some() {
                Audience::Invited
            } else {
                Audience::of(accounts)
            },
            most: self.transfer?.amount.min(self.max_link.unwrap_or(Amount::MAX)),
            window_s: u16::try_from(self.window_ms / 1000).unwrap_or(u16::MAX),
        })
    }

    /// The parts of the settlement that transfers may take. The rest is kept for loans.
    pub fn transfer_slots(&self) -> usize {
        MAX_PARTS as usize - self.borrow.map_or(0, |_| usize::from(self.lenders))
    }

    pub fn accepts(&self, rate: Rate) -> bool {
        self.max_rate.is_none_or(|most| rate <= most)
    }

    /// The ways to pay off `owed`, with `tokens` promised to others.
    pub fn payoffs(&self, owed: Amount, tokens: Amount) -> Vec<PayoffKind> {
        let affordable = self.currency == Currency::BAL
            && tokens.checked_add(owed).is_some_and(|all| all <= self.max_tokens);
        let mut payoffs = Vec::new();
        if self.credit {
            payoffs.push(PayoffKind::Credit);
        }
        if affordable {
            payoffs.push(PayoffKind::Tokens);
        }
        payoffs
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn an_expiry_of_null_follows_the_window_and_one_that_is_left_out_does_not() {
        let expiry = |json| serde_json::from_value::<Ask>(json).unwrap().expiry_blocks;
        assert_eq!(expiry(json!({ "window_ms": 20_000, "expiry_blocks": null })), 320);
        assert_eq!(expiry(json!({ "window_ms": 20_000, "expiry_blocks": 7 })), 7);
        assert_eq!(expiry(json!({ "window_ms": 20_000 })), 300);
    }

    #[test]
    fn a_cap_that_is_given_twice_or_misspelt_is_refused() {
        let error = |json| serde_json::from_str::<Ask>(json).unwrap_err().to_string();
        let twice = error(r#"{ "max_fee": "1", "max_fee": "100" }"#);
        assert!(twice.starts_with("duplicate field `max_fee`"), "{twice}");
        let misspelt = error(r#"{ "max_fees": "1" }"#);
        assert!(misspelt.starts_with("unknown field `max_fees`"), "{misspelt}");
    }
}
