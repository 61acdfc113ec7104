//! The policies of all accounts of a network.

use crate::{Account, Error, Network, Sum};
use ballast_primitives::{Currency, Rate};
use ballast_protocol::{LenderPolicy, OldLenderPolicy, PayoffRate, Policy};
use std::collections::BTreeMap;

/// What a lender quotes where no file says otherwise.
const LOAN_RATE: Rate = Rate::capped(800);

/// Where a file sets no policy for a role, an account borrows at any lower rate, introduces
/// lenders for one token, and relays for no fee. It has two budgets, each the size of its own links:
/// one for credit payoffs at the offer's rate, and one for loans at 8%.
#[derive(Clone, Debug)]
pub struct Policies {
    all: Policy<Account>,
    accounts: BTreeMap<Account, Policy<Account>>,
    currency: Currency,
    sizes: Vec<Sum>,
}

impl Policies {
    pub fn new(network: &Network, currency: Currency) -> Self {
        let all = Policy {
            borrower: Some(Default::default()),
            landmark: Some(Default::default()),
            relay: Some(Default::default()),
            ..Policy::default()
        };
        let sizes = network.totals(Some(currency), |row| [row.size().into(); 2]);
        Self { all, accounts: BTreeMap::new(), currency, sizes }
    }

    /// Sets the roles that `policy` has, for the account `name` or else for all.
    pub fn set(
        &mut self,
        network: &Network,
        name: Option<&str>,
        policy: Policy<String>,
    ) -> Result<(), Error> {
        let present = match name {
            Some(name) => self.accounts.entry(network.find(name)?).or_default(),
            None => &mut self.all,
        };
        *present = policy.resolve(|name| network.find(&name))?.or(present.clone());
        Ok(())
    }

    pub fn of(&self, account: Account) -> Policy<Account> {
        let budget = self.sizes.get(account as usize).copied().unwrap_or_default().capped();
        let lender = LenderPolicy {
            currency: self.currency,
            budget,
            cap: None,
            min_rate: LOAN_RATE,
            who: None,
        };
        let old_lender = OldLenderPolicy {
            rate: Some(PayoffRate::Offer),
            currency: Some(self.currency),
            budget: Some(budget),
            ..OldLenderPolicy::default()
        };
        let budgets =
            Policy { lender: Some(lender), old_lender: Some(old_lender), ..Policy::default() };
        let own = self.accounts.get(&account).cloned().unwrap_or_default();
        own.or(self.all.clone()).or(budgets)
    }
}
