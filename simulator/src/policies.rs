//! The policies of all accounts of a network.

use crate::{Account, Error, Network, Sum, plan::suit};
use ballast_primitives::{Amount, Currency, Rate};
use ballast_protocol::{
    AutopilotPolicy, BorrowerPolicy, Group, LenderPolicy, OldLenderPolicy, PayoffKind, PayoffRate,
    Policy, Remedy, Who,
};
use std::{collections::BTreeMap, num::NonZeroU16};

/// What a lender quotes where no file says otherwise.
const LOAN_RATE: Rate = Rate::capped(800);
/// What a prudent lender wants on top of its highest rate, to lend to a stranger.
const PREMIUM_BPS: u16 = 200;
/// What a prudent borrower wants to save, to move a link.
const MIN_SAVING: Rate = Rate::capped(50);
/// The tokens that an autopilot has for fees.
const AUTOPILOT_FEES: Amount = Amount::whole(20);

/// On which terms one account lends to strangers, in loans and again in credit payoffs.
#[derive(Clone, Copy, Debug)]
struct Lending {
    budget: Amount,
    rate: Rate,
}

/// Where a file sets no policy for a role, an account introduces lenders for one token and relays
/// for no fee. It borrows and lends as [`Self::new`] or [`Self::prudent`] says.
#[derive(Clone, Debug)]
pub struct Policies {
    all: Policy<Account>,
    accounts: BTreeMap<Account, Policy<Account>>,
    currency: Currency,
    lending: Vec<Lending>,
    /// What one stranger gets at most, if accounts are prudent.
    cap: Option<Amount>,
}

impl Policies {
    /// An account borrows at any lower rate. It has two budgets, each the size of its own links: one for
    /// credit payoffs at the offer's rate, and one for loans at 8%.
    pub fn new(network: &Network, currency: Currency) -> Self {
        let all = Policy {
            borrower: Some(Default::default()),
            landmark: Some(Default::default()),
            relay: Some(Default::default()),
            ..Policy::default()
        };
        let sizes = network.totals(Some(currency), |row| [row.size().into(); 2]).into_iter();
        let lending =
            sizes.map(|size| Lending { budget: size.capped(), rate: LOAN_RATE }).collect();
        Self { all, accounts: BTreeMap::new(), currency, lending, cap: None }
    }

    /// Each account looks after its own interest. It accepts higher limits, and moves a link only to save
    /// half a point. It takes
    /// tokens for a debt if it can, and lends to strangers only at two points above its highest rate, up
    /// to a quarter of what it can pay itself. One stranger gets no more than the debt that nine in ten
    /// of the network's debts stay within.
    pub fn prudent(network: &Network, currency: Currency) -> Self {
        let links = || network.links().filter(|row| row.currency == currency);
        let mut rates = vec![LOAN_RATE; network.accounts().len()];
        for row in links() {
            let highest = &mut rates[row.lender as usize];
            *highest = row.rate.unwrap_or_default().max(*highest);
        }
        let lending = |(means, highest): (Sum, Rate)| Lending {
            budget: Amount::capped(means.capped().units() / 4),
            rate: Rate::capped(highest.bps() + PREMIUM_BPS),
        };
        let mut debts: Vec<_> = links().map(|row| row.owed).filter(|it| !it.is_zero()).collect();
        if debts.is_empty() {
            debts.extend(links().map(|row| row.limit));
        }

        let mut policies = Self::new(network, currency);
        policies.lending =
            network.spendable(Some(currency)).into_iter().zip(rates).map(lending).collect();
        policies.cap = Some(ninth_tenth(debts));
        policies.all.borrower =
            Some(BorrowerPolicy { min_saving: MIN_SAVING, trusted: None, higher_limits: true });
        policies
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

    /// Gives each account an autopilot with `credit` for the whole run, and no remedy but `remedies`.
    ///
    /// Unless a file says otherwise it has 20 tokens for fees, offers half the median rate to anybody,
    /// pays what any lender asks, and has the account with most neighbours as its landmark.
    pub fn give_autopilots(&mut self, network: &Network, credit: Amount, remedies: &[Remedy]) {
        self.all.autopilot.get_or_insert_with(|| AutopilotPolicy {
            fees: AUTOPILOT_FEES,
            rate: Some(suit(network, self.currency).0.rate),
            max_rate: self.lending.iter().map(|lending| lending.rate).max(),
            landmark: network.best_landmark(Account::MAX),
            ..AutopilotPolicy::new(self.currency, Who::All(Group::Anybody), credit)
        });
        for policy in self.accounts.values_mut().chain([&mut self.all]) {
            if let Some(autopilot) = &mut policy.autopilot {
                autopilot.credit = credit;
                autopilot.cap = credit;
                autopilot.period_days = NonZeroU16::MAX;
                autopilot.remedies.retain(|remedy| remedies.contains(remedy));
            }
        }
    }

    pub fn remove_autopilots(&mut self) {
        for policy in self.accounts.values_mut().chain([&mut self.all]) {
            policy.autopilot = None;
        }
    }

    pub fn has_autopilots(&self) -> bool {
        self.accounts.values().chain([&self.all]).any(|policy| policy.autopilot.is_some())
    }

    /// The most that one stranger is lent, if accounts are prudent.
    pub fn cap(&self) -> Option<Amount> {
        self.cap
    }

    pub fn of(&self, account: Account) -> Policy<Account> {
        let nothing = Lending { budget: Amount::ZERO, rate: LOAN_RATE };
        let Lending { budget, rate } =
            self.lending.get(account as usize).copied().unwrap_or(nothing);
        let lender = LenderPolicy {
            currency: self.currency,
            budget,
            cap: self.cap,
            min_rate: rate,
            who: None,
        };
        let mut old_lender = OldLenderPolicy {
            rate: Some(PayoffRate::Offer),
            currency: Some(self.currency),
            budget: Some(budget),
            cap: self.cap,
            ..OldLenderPolicy::default()
        };
        if self.cap.is_some() {
            old_lender.payoffs = vec![PayoffKind::Tokens, PayoffKind::Credit];
            old_lender.rate = Some(PayoffRate::Fixed(rate));
        }
        let budgets =
            Policy { lender: Some(lender), old_lender: Some(old_lender), ..Policy::default() };
        let own = self.accounts.get(&account).cloned().unwrap_or_default();
        own.or(self.all.clone()).or(budgets)
    }
}

/// The amount that nine in ten of `amounts` stay within.
pub(crate) fn ninth_tenth(mut amounts: Vec<Amount>) -> Amount {
    amounts.sort_unstable();
    amounts.get(amounts.len() * 9 / 10).copied().unwrap_or_default()
}
