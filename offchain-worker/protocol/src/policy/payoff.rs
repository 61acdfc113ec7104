//! Consent to a payoff.
//!
//! A credit payoff swaps the old lender's debtor for the requestor, so it is a loan to the
//! requestor, and needs a bound as any loan does.

use super::{Policy, allows};
use crate::refusal::Refusal;
use ballast_primitives::{AccountId, Amount, Currency, Rate};
use codec::{Decode, Encode};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// What an old lender is paid with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PayoffKind {
    Credit,
    Tokens,
}

/// The rate of a credit payoff. As text it is a percentage, or `offer`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PayoffRate {
    /// Whatever the requestor has offered the borrower, which can be nothing.
    Offer,
    Fixed(Rate),
}

impl PayoffRate {
    pub fn under(self, offer: Rate) -> Rate {
        match self {
            Self::Offer => offer,
            Self::Fixed(rate) => rate,
        }
    }
}

impl Serialize for PayoffRate {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Offer => to.serialize_str("offer"),
            Self::Fixed(rate) => rate.serialize(to),
        }
    }
}

impl<'de> Deserialize<'de> for PayoffRate {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(from)?;
        if value == "offer" {
            return Ok(Self::Offer);
        }
        let explain = |error| D::Error::custom(format!("{error}; give a rate, or \"offer\""));
        Rate::deserialize(value).map(Self::Fixed).map_err(explain)
    }
}

/// What it leaves out comes from the lender's policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OldLenderPolicy<A = AccountId> {
    /// The payoffs to take, the best first.
    pub payoffs: Vec<PayoffKind>,
    pub rate: Option<PayoffRate>,
    /// That of `budget` and `cap`. If neither policy names one, it is the chain's token.
    pub currency: Option<Currency>,
    /// The most to be owed in credit payoffs.
    pub budget: Option<Amount>,
    /// The most to lend one account, over all links.
    pub cap: Option<Amount>,
    /// The only requestors to take as debtors unasked.
    pub who: Option<Vec<A>>,
}

impl<A> Default for OldLenderPolicy<A> {
    fn default() -> Self {
        let payoffs = vec![PayoffKind::Credit];
        Self { payoffs, rate: None, currency: None, budget: None, cap: None, who: None }
    }
}

/// A debt that a requestor wants to pay off, and what the old lender has lent already.
pub struct PayoffAsk<'a, A> {
    pub requestor: &'a A,
    pub currency: Currency,
    pub owed: Amount,
    pub offered: &'a [PayoffKind],
    pub in_payoffs: Amount,
    pub to_requestor: Amount,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PayoffQuote {
    Tokens,
    Credit(PayoffRate),
    /// Credit, if the owner says so.
    AskOwner(PayoffRate),
}

impl<A: Clone + PartialEq> Policy<A> {
    /// The old lender's policy, with what it leaves out filled in. An amount in one currency is
    /// never taken for one in another.
    pub fn for_payoffs(&self) -> Option<OldLenderPolicy<A>> {
        let own = self.old_lender.clone()?;
        let lender = self.lender.as_ref();
        let currency = own.currency.or(lender.map(|lender| lender.currency));
        let currency = currency.unwrap_or(Currency::BAL);
        let alike = lender.filter(|lender| lender.currency == currency);
        Some(OldLenderPolicy {
            payoffs: own.payoffs,
            rate: own.rate.or(lender.map(|lender| PayoffRate::Fixed(lender.min_rate))),
            currency: Some(currency),
            budget: own.budget.or(alike.map(|lender| lender.budget)),
            cap: own.cap.or(alike.and_then(|lender| lender.cap)),
            who: own.who.or(lender.and_then(|lender| lender.who.clone())),
        })
    }

    /// The payoff to take out of those on offer.
    pub fn quote_payoff(&self, ask: &PayoffAsk<A>) -> Result<PayoffQuote, Refusal> {
        // Tokens carry no risk, so they need no policy.
        let policy = self.for_payoffs().unwrap_or_else(|| OldLenderPolicy {
            payoffs: vec![PayoffKind::Tokens, PayoffKind::Credit],
            ..OldLenderPolicy::default()
        });
        let mut quote = Err(Refusal::NoCommonPayoff);
        for kind in policy.payoffs.iter().filter(|kind| ask.offered.contains(kind)) {
            match (kind, policy.rate) {
                (PayoffKind::Tokens, _) if ask.currency == Currency::BAL => {
                    return Ok(PayoffQuote::Tokens);
                }
                (PayoffKind::Tokens, _) => {}
                (PayoffKind::Credit, Some(rate)) if policy.covers(ask) => {
                    return Ok(PayoffQuote::Credit(rate));
                }
                (PayoffKind::Credit, rate) => {
                    quote = Ok(PayoffQuote::AskOwner(rate.unwrap_or(PayoffRate::Offer)));
                }
            }
        }
        quote
    }

    /// What an old lender's policy that takes credit lacks to do so unasked in `currency`.
    pub fn payoff_gap(&self, currency: Option<Currency>) -> Option<&'static str> {
        let policy = self.for_payoffs()?;
        if !policy.payoffs.contains(&PayoffKind::Credit) {
            return None;
        }
        let has_budget = policy.budget.is_some_and(|budget| !budget.is_zero())
            && currency.is_none_or(|currency| policy.currency == Some(currency));
        match (has_budget, policy.rate) {
            (true, Some(_)) => None,
            (true, None) => Some("a `rate`"),
            (false, Some(_)) => Some("a `budget`"),
            (false, None) => Some("a `budget` and a `rate`"),
        }
    }
}

impl<A: PartialEq> OldLenderPolicy<A> {
    fn covers(&self, ask: &PayoffAsk<A>) -> bool {
        let fits = |taken: Amount, most| taken.checked_add(ask.owed).is_some_and(|all| all <= most);
        self.currency == Some(ask.currency)
            && allows(&self.who, ask.requestor)
            && self.budget.is_some_and(|budget| fits(ask.in_payoffs, budget))
            && self.cap.is_none_or(|cap| fits(ask.to_requestor, cap))
    }
}

#[cfg(test)]
mod tests {
    use super::{PayoffQuote::*, *};
    use serde_json::{Value, json};

    const SIX: PayoffRate = PayoffRate::Fixed(Rate::capped(600));

    fn lender() -> Value {
        json!({ "currency": "BAL", "budget": "150", "min_rate": "6" })
    }

    /// Dave would pay off 100 BAL, with 50 lent to him in payoffs already.
    fn quote(policy: Value, offered: &[PayoffKind]) -> Result<PayoffQuote, Refusal> {
        let policy: Policy<String> = serde_json::from_value(policy).unwrap();
        policy.quote_payoff(&PayoffAsk {
            requestor: &"Dave".into(),
            currency: Currency::BAL,
            owed: Amount::whole(100),
            offered,
            in_payoffs: Amount::whole(50),
            to_requestor: Amount::whole(50),
        })
    }

    fn credit(policy: Value) -> PayoffQuote {
        quote(policy, &[PayoffKind::Credit]).unwrap()
    }

    #[test]
    fn credit_waits_for_the_owner_without_a_budget_and_a_rate() {
        let offer = AskOwner(PayoffRate::Offer);
        assert_eq!(credit(json!({})), offer);
        assert_eq!(credit(json!({ "lender": lender() })), offer);
        assert_eq!(credit(json!({ "old_lender": {} })), offer);
        assert_eq!(credit(json!({ "old_lender": { "budget": "150" } })), offer);
        assert_eq!(credit(json!({ "old_lender": { "rate": "6" } })), AskOwner(SIX));
        assert_eq!(credit(json!({ "old_lender": { "budget": "150", "rate": "6" } })), Credit(SIX));
    }

    #[test]
    fn each_bound_holds_whichever_policy_names_it() {
        let bounds = [
            ("budget", json!("149.999999999999")),
            ("cap", json!("149")),
            ("who", json!(["Bob"])),
            ("currency", json!("USD")),
        ];
        assert_eq!(credit(json!({ "old_lender": {}, "lender": lender() })), Credit(SIX));
        for (name, bound) in bounds {
            for role in ["old_lender", "lender"] {
                let mut policy = json!({ "old_lender": {}, "lender": lender() });
                policy[role][name] = bound.clone();
                assert_eq!(credit(policy), AskOwner(SIX), "{name} of {role}");
            }
        }
    }

    #[test]
    fn a_budget_in_another_currency_is_not_inherited() {
        let mut policy = json!({ "old_lender": { "currency": "BAL" }, "lender": lender() });
        policy["lender"]["currency"] = json!("JPY");
        assert_eq!(credit(policy), AskOwner(SIX));
    }

    #[test]
    fn tokens_stand_in_for_credit_that_would_wait() {
        let both = [PayoffKind::Credit, PayoffKind::Tokens];
        let policy = json!({ "old_lender": { "payoffs": ["credit", "tokens"] } });
        assert_eq!(quote(policy, &both), Ok(Tokens));
        let policy = json!({ "old_lender": {} });
        assert_eq!(quote(policy, &both[1..]), Err(Refusal::NoCommonPayoff));
    }
}
