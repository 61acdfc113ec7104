//! Holds each total that a table gives against the rows that are read.

use super::roles::Role;
use ballast_primitives::{Amount, Currency, decimal};
use std::collections::BTreeMap;

/// What one row has in each column of amounts.
pub(super) type Amounts = Vec<(Role, u128)>;

/// A limit can be as large as one likes, so the sums saturate.
#[derive(Default)]
pub(super) struct Sums {
    all: BTreeMap<Role, u128>,
    since_last_total: BTreeMap<Role, u128>,
    by_currency: BTreeMap<Currency, BTreeMap<Role, u128>>,
    pub rows: usize,
}

impl Sums {
    pub fn add(&mut self, amounts: &Amounts, currency: Currency) {
        self.rows += 1;
        let own = self.by_currency.entry(currency).or_default();
        for sums in [&mut self.all, &mut self.since_last_total, own] {
            for (role, units) in amounts {
                let sum = sums.entry(*role).or_default();
                *sum = sum.saturating_add(*units);
            }
        }
    }

    /// How `total` differs, unless it is that of all rows so far, of those since the last total, or of
    /// one currency.
    pub fn difference(&self, total: &Amounts) -> Option<String> {
        let sum = |sums: &BTreeMap<Role, u128>, role| sums.get(role).copied().unwrap_or_default();
        let misses = |sums: &&BTreeMap<Role, u128>| {
            total.iter().filter(|(role, given)| sum(sums, role) != *given).count()
        };
        let groups = [&self.all, &self.since_last_total].into_iter();
        let nearest = groups.chain(self.by_currency.values().take(256)).min_by_key(misses)?;
        let (role, given) = total.iter().find(|(role, given)| sum(nearest, role) != *given)?;
        let [given, sum] =
            [*given, sum(nearest, role)].map(|it| decimal::display(it, Amount::DECIMALS));
        Some(format!(
            "the total differs: it has {given} for {}, and the rows add up to {sum}",
            role.name()
        ))
    }

    pub fn end_group(&mut self) {
        self.since_last_total.clear();
    }
}
