//! A credit network seen whole, as no peer ever sees it.

use crate::{Error, seeded};
use ballast_primitives::{Amount, Currency, Day, Rate, Terms};
use ballast_protocol::{Barrier, Sum};
use ballast_text::{fold, fold_case};
use petgraph::unionfind::UnionFind;
use rand::Rng;
use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet, HashMap},
};

/// An account, by its place in [`Network::names`].
pub type Account = u32;

/// One link. With neither limit nor debt it is exhausted, and only makes its parties neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row {
    pub borrower: Account,
    pub lender: Account,
    pub currency: Currency,
    pub limit: Amount,
    pub owed: Amount,
    pub rate: Option<Rate>,
}

impl Row {
    pub fn new(borrower: Account, lender: Account, terms: Terms) -> Self {
        Self {
            borrower,
            lender,
            currency: terms.currency,
            limit: terms.limit,
            owed: terms.owed,
            rate: Some(terms.rate),
        }
    }

    pub fn terms(&self, as_of: Day) -> Terms {
        Terms {
            currency: self.currency,
            limit: self.limit,
            owed: self.owed,
            rate: self.rate.unwrap_or_default(),
            as_of,
        }
    }

    pub fn size(&self) -> Amount {
        self.limit.max(self.owed)
    }

    pub fn yearly_interest(&self) -> Amount {
        self.owed.yearly_interest(self.rate.unwrap_or_default())
    }
}

/// What one account has set on its links with another in one currency, as on a trust line of the XRP Ledger.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Restriction {
    /// It passes no payment on between two accounts for which it has this.
    pub no_ripple: bool,
    /// What the other sends it must be a payment between these two alone.
    pub frozen: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Network {
    /// Each as it was first spelt.
    names: Vec<String>,
    /// By [`Self::key`].
    index: HashMap<String, Account>,
    ignores_case: bool,
    pub rows: Vec<Row>,
    /// By who has set it, and for whom.
    restrictions: BTreeMap<(Account, Account, Currency), Restriction>,
}

impl Network {
    /// An empty one, in which names that differ only in case are one account.
    pub fn ignoring_case() -> Self {
        Self { ignores_case: true, ..Self::default() }
    }

    /// A network that grows by preferential attachment, with as many links to an account as
    /// Ripple has. Two in five have debt.
    pub fn random(accounts: u32, currency: Currency, seed: u64) -> Self {
        let (mut network, rng) = (Self::default(), &mut seeded(seed, "network"));
        let mut ends = vec![network.add_account("0")];
        for number in 1..accounts {
            let (account, known) = (network.add_account(&number.to_string()), ends.len());
            for _ in 0..rng.gen_range(1..=2) {
                let other = ends[rng.gen_range(0..known)];
                let (borrower, lender) =
                    if rng.gen_bool(0.8) { (account, other) } else { (other, account) };
                let limit = rng.gen_range(Amount::whole(10).units()..Amount::whole(1000).units());
                let owed =
                    Amount::capped(if rng.gen_bool(0.4) { rng.gen_range(1..=limit) } else { 0 });
                network.rows.push(Row {
                    borrower,
                    lender,
                    currency,
                    limit: Amount::capped(limit),
                    owed,
                    rate: None,
                });
                ends.extend([account, other]);
            }
        }
        network.draw_rates(seed);
        network
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn name(&self, account: Account) -> &str {
        &self.names[account as usize]
    }

    pub fn accounts(&self) -> std::ops::Range<Account> {
        0..self.names.len() as Account
    }

    /// What all spellings of one name have in common.
    fn key<'a>(&self, name: &'a str) -> Cow<'a, str> {
        if self.ignores_case { fold_case(name).into() } else { fold(name) }
    }

    pub fn account(&self, name: &str) -> Option<Account> {
        self.index.get(&*self.key(name)).copied()
    }

    pub fn find(&self, name: &str) -> Result<Account, Error> {
        self.account(name).ok_or_else(|| {
            let hint = ballast_text::did_you_mean(name, self.names.iter().map(String::as_str));
            Error::UnknownAccount { name: name.into(), hint }
        })
    }

    /// The account of this name, which is added if it is new.
    pub fn add_account(&mut self, name: &str) -> Account {
        self.account(name).unwrap_or_else(|| {
            self.index.insert(self.key(name).into_owned(), self.accounts().end);
            self.names.push(name.into());
            self.accounts().end - 1
        })
    }

    pub fn currencies(&self) -> BTreeSet<Currency> {
        let mut all = BTreeSet::new();
        all.extend(self.rows.iter().map(|row| row.currency));
        all
    }

    /// Adds to what `by` has set on its links with `other`.
    pub fn restrict(&mut self, by: Account, other: Account, currency: Currency, more: Restriction) {
        if more != Restriction::default() {
            let restriction = self.restrictions.entry((by, other, currency)).or_default();
            restriction.no_ripple |= more.no_ripple;
            restriction.frozen |= more.frozen;
        }
    }

    pub fn restriction(&self, by: Account, other: Account, currency: Currency) -> Restriction {
        self.restrictions.get(&(by, other, currency)).copied().unwrap_or_default()
    }

    /// Each with who has set it, for whom, and in what currency.
    pub fn restrictions(
        &self,
    ) -> impl Iterator<Item = ((Account, Account, Currency), Restriction)> {
        self.restrictions.iter().map(|(line, restriction)| (*line, *restriction))
    }

    /// What the restrictions of both parties mean to `relay`, on its links with `neighbour`.
    pub(crate) fn barrier(
        &self,
        relay: Account,
        neighbour: Account,
        currency: Currency,
    ) -> Barrier {
        let own = self.restriction(relay, neighbour, currency);
        Barrier {
            no_ripple: own.no_ripple,
            stops_incoming: own.frozen,
            stops_outgoing: self.restriction(neighbour, relay, currency).frozen,
        }
    }

    /// The rows that are not exhausted.
    pub fn links(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| !row.size().is_zero())
    }

    /// Takes on `rows`, keeping the order of those that stay. Returns those that went and came.
    pub fn replace_rows(&mut self, rows: Vec<Row>) -> (Vec<Row>, Vec<Row>) {
        let mut fresh = BTreeMap::<_, usize>::new();
        rows.into_iter().for_each(|row| *fresh.entry(row).or_default() += 1);
        let stays = |row: &Row| {
            fresh.get_mut(row).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
        };
        let (kept, closed) = self.rows.iter().copied().partition(stays);
        let opened: Vec<_> =
            fresh.into_iter().flat_map(|(row, count)| std::iter::repeat_n(row, count)).collect();
        self.rows = [kept, opened.clone()].concat();
        (closed, opened)
    }

    /// Gives each link that has no rate one from 2% to 20%, and returns how many those were.
    pub fn draw_rates(&mut self, seed: u64) -> usize {
        let (rng, drawn) =
            (&mut seeded(seed, "rates"), self.links().filter(|row| row.rate.is_none()).count());
        for row in &mut self.rows {
            row.rate.get_or_insert_with(|| Rate::capped(25 * rng.gen_range(8..=80)));
        }
        drawn
    }

    /// `wanted` if a link has it, or else the one that most links of `account` have, or most of all.
    pub fn currency(
        &self,
        wanted: Option<Currency>,
        account: Option<Account>,
    ) -> Result<Currency, Error> {
        let mut counts = BTreeMap::<_, (usize, usize)>::new();
        for row in &self.rows {
            let (own, all) = counts.entry(row.currency).or_default();
            *own += usize::from(
                account.is_some_and(|account| [row.borrower, row.lender].contains(&account)),
            );
            *all += 1;
        }
        let commonest =
            counts.iter().max_by_key(|(_, count)| **count).map(|(currency, _)| *currency);
        let typed = wanted.or(commonest).unwrap_or(Currency::USD);
        let currency = ballast_text::currency(typed, counts.keys().copied()).unwrap_or(typed);
        counts.get(&currency).map(|_| currency).ok_or(Error::UnknownCurrency(currency))
    }

    /// Each account's neighbours, in order and once each.
    pub fn neighbours(&self) -> Vec<Vec<Account>> {
        let mut all = vec![Vec::new(); self.names.len()];
        for row in &self.rows {
            all[row.borrower as usize].push(row.lender);
            all[row.lender as usize].push(row.borrower);
        }
        for neighbours in &mut all {
            neighbours.sort_unstable();
            neighbours.dedup();
        }
        all
    }

    /// Whether links lead from each account to every other.
    pub fn is_in_one_piece(&self) -> bool {
        let mut pieces = UnionFind::new(self.names.len());
        let joins = self.rows.iter().filter(|row| pieces.union(row.borrower, row.lender)).count();
        joins + 1 >= self.names.len()
    }

    /// For each account, the sum of what `share` gives borrower and lender of each link.
    pub fn totals(&self, currency: Option<Currency>, share: impl Fn(&Row) -> [Sum; 2]) -> Vec<Sum> {
        let mut totals = vec![Sum::default(); self.names.len()];
        for row in
            self.rows.iter().filter(|row| currency.is_none_or(|currency| currency == row.currency))
        {
            for (account, amount) in [row.borrower, row.lender].into_iter().zip(share(row)) {
                totals[account as usize] += amount;
            }
        }
        totals
    }

    /// What each account can pay its neighbours: its unused credit, and what it is owed.
    pub fn spendable(&self, currency: Option<Currency>) -> Vec<Sum> {
        self.totals(currency, |row| [row.limit.saturating_sub(row.owed).into(), row.owed.into()])
    }

    /// Each account's claims less its debts.
    pub fn positions(&self, currency: Currency) -> Vec<Sum> {
        self.totals(Some(currency), |row| [Sum::default() - row.owed, row.owed.into()])
    }

    /// The accounts with a link in `currency`: those that can pay least first, and of those the
    /// deepest in debt.
    pub fn most_depleted(&self, currency: Option<Currency>) -> Vec<Account> {
        let (spendable, debts) = (
            self.spendable(currency),
            self.totals(currency, |row| [row.owed.into(), Sum::default()]),
        );
        let linked = self.totals(currency, |_| [Amount::whole(1).into(); 2]);
        let mut accounts: Vec<_> =
            self.accounts().filter(|account| linked[*account as usize] > Sum::default()).collect();
        accounts.sort_by_key(|account| {
            (spendable[*account as usize], std::cmp::Reverse(debts[*account as usize]))
        });
        accounts
    }

    /// The account with the most neighbours, `other_than` aside.
    pub fn best_landmark(&self, other_than: Account) -> Option<Account> {
        let neighbours = self.neighbours();
        self.accounts()
            .rev()
            .filter(|account| *account != other_than)
            .max_by_key(|account| neighbours[*account as usize].len())
    }
}
