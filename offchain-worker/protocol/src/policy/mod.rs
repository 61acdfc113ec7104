//! What a peer agrees to without asking its owner. A role with no policy takes on no new risk.

mod autopilot;
mod payoff;
mod relay;

pub use autopilot::{AutopilotPolicy, Group, Remedy, Who};
pub use payoff::{OldLenderPolicy, PayoffAsk, PayoffKind, PayoffQuote, PayoffRate};
pub use relay::RelayPolicy;

use crate::refusal::{Refusal, require};
use ballast_primitives::{AccountId, Amount, Currency, Rate, Terms};
use serde::{Deserialize, Serialize};

/// A policy for each role. `A` names accounts, so that a file can use names for them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy<A = AccountId> {
    pub borrower: Option<BorrowerPolicy<A>>,
    pub old_lender: Option<OldLenderPolicy<A>>,
    pub lender: Option<LenderPolicy<A>>,
    pub landmark: Option<LandmarkPolicy>,
    pub relay: Option<RelayPolicy<A>>,
    pub autopilot: Option<AutopilotPolicy<A>>,
}

impl<A> Default for Policy<A> {
    fn default() -> Self {
        Self {
            borrower: None,
            old_lender: None,
            lender: None,
            landmark: None,
            relay: None,
            autopilot: None,
        }
    }
}

impl<A> Policy<A> {
    /// The same policy, with accounts named as `find` says.
    pub fn resolve<B, E>(self, mut find: impl FnMut(A) -> Result<B, E>) -> Result<Policy<B>, E> {
        let mut all = |names: Option<Vec<A>>| {
            names.map(|names| names.into_iter().map(&mut find).collect()).transpose()
        };
        let borrower = match self.borrower {
            Some(BorrowerPolicy { min_saving, trusted, higher_limits }) => {
                Some(BorrowerPolicy { min_saving, trusted: all(trusted)?, higher_limits })
            }
            None => None,
        };
        let lender = match self.lender {
            Some(LenderPolicy { currency, budget, cap, min_rate, who }) => {
                Some(LenderPolicy { currency, budget, cap, min_rate, who: all(who)? })
            }
            None => None,
        };
        let old_lender = match self.old_lender {
            Some(OldLenderPolicy { payoffs, rate, currency, budget, cap, who }) => {
                Some(OldLenderPolicy { payoffs, rate, currency, budget, cap, who: all(who)? })
            }
            None => None,
        };
        let relay = match self.relay {
            Some(RelayPolicy { fee, share, who, max_rate_loss, max_locked }) => {
                Some(RelayPolicy { fee, share, who: all(who)?, max_rate_loss, max_locked })
            }
            None => None,
        };
        let autopilot = self.autopilot.map(|autopilot| autopilot.resolve(find)).transpose()?;
        Ok(Policy { borrower, old_lender, lender, landmark: self.landmark, relay, autopilot })
    }

    /// The currency of each role that names one.
    pub fn currencies(&self) -> impl Iterator<Item = Currency> {
        let old_lender = self.old_lender.as_ref().and_then(|role| role.currency);
        let lender = self.lender.as_ref().map(|role| role.currency);
        let autopilot = self.autopilot.as_ref().map(|role| role.currency);
        [old_lender, lender, autopilot].into_iter().flatten()
    }

    /// This policy, with `other`'s for the roles that it lacks.
    pub fn or(self, other: Self) -> Self {
        Self {
            borrower: self.borrower.or(other.borrower),
            old_lender: self.old_lender.or(other.old_lender),
            lender: self.lender.or(other.lender),
            landmark: self.landmark.or(other.landmark),
            relay: self.relay.or(other.relay),
            autopilot: self.autopilot.or(other.autopilot),
        }
    }
}

fn allows<A: PartialEq>(list: &Option<Vec<A>>, account: &A) -> bool {
    list.as_ref().is_none_or(|list| list.contains(account))
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BorrowerPolicy<A = AccountId> {
    /// The percentage points by which an offer must undercut a link. It must always be lower.
    #[serde(default)]
    pub min_saving: Rate,
    /// The only accounts to move a link to.
    pub trusted: Option<Vec<A>>,
    /// Whether to accept more credit that a lender offers, at no higher rate.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub higher_limits: bool,
}

impl<A> Default for BorrowerPolicy<A> {
    fn default() -> Self {
        Self { min_saving: Rate::ZERO, trusted: None, higher_limits: false }
    }
}

impl<A: PartialEq> BorrowerPolicy<A> {
    /// Whether to move a link with `terms` to `requestor`, at `rate`.
    pub fn takes(&self, requestor: &A, rate: Rate, terms: &Terms) -> bool {
        let saving = terms.rate.bps().saturating_sub(rate.bps());
        allows(&self.trusted, requestor) && saving >= self.min_saving.bps().max(1)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LenderPolicy<A = AccountId> {
    pub currency: Currency,
    /// The most to have open in bailout loans, and in the payoffs that replace them.
    pub budget: Amount,
    /// The most to lend one account, over all links. If absent only the budget counts.
    pub cap: Option<Amount>,
    /// The rate to quote.
    pub min_rate: Rate,
    /// The only accounts to lend to.
    pub who: Option<Vec<A>>,
}

impl<A: PartialEq> LenderPolicy<A> {
    /// The most to lend `borrower`, with `in_loans` of the budget taken and `to_borrower` of its cap.
    pub fn room(
        &self,
        borrower: &A,
        currency: Currency,
        in_loans: Amount,
        to_borrower: Amount,
    ) -> Result<Amount, Refusal> {
        require(currency == self.currency && allows(&self.who, borrower), Refusal::NotWanted)?;
        let room = self
            .budget
            .saturating_sub(in_loans)
            .min(self.cap.unwrap_or(Amount::MAX).saturating_sub(to_borrower));
        require(!room.is_zero(), Refusal::NoBudget)?;
        Ok(room)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LandmarkPolicy {
    /// In the chain's token, for each loan that takes effect.
    pub fee: Amount,
    /// How often to name fresh lenders.
    pub rounds: u8,
    /// How long the temporary link stays at most: the paper's `tr`.
    pub seconds: u16,
}

impl Default for LandmarkPolicy {
    fn default() -> Self {
        Self { fee: Amount::whole(1), rounds: 4, seconds: 300 }
    }
}
