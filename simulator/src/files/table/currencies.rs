//! Which currency each spelling in a table stands for.

use crate::files::{MAX_WARNINGS, codes, quoted};
use ballast_primitives::{Currency, MoneyError};
use ballast_text::{currency_of, fold, fold_case, is_sign_of};
use std::collections::{BTreeMap, BTreeSet, HashMap};

pub(in crate::files) struct Currencies {
    /// For the spellings that are read as another.
    aliases: BTreeMap<Currency, Currency>,
    /// The network's, by what they have in common with their other spellings.
    in_use: HashMap<String, Currency>,
    exact: BTreeSet<Currency>,
}

/// What `eur`, `EUR.` and `€` have in common, or else `kWh` and `KWH`.
fn family(currency: Currency) -> String {
    let code = currency.to_string();
    currency_of(&code).map_or_else(|| fold_case(&code), |known| known.to_string())
}

fn as_typed(cell: &str) -> Result<Currency, MoneyError> {
    codes::read(&fold(cell))
}

impl Currencies {
    /// `cells` are the spellings in the table, in their order, and `in_use` those of a network that it is for.
    ///
    /// A known currency that is spelt in several ways is one, under its code. A lone spelling stays.
    pub fn new(cells: &[String], in_use: &BTreeSet<Currency>, ignore_case: bool) -> Self {
        let mut families = HashMap::<_, Vec<_>>::new();
        for cell in cells.iter().filter(|cell| !codes::is_hex(cell)) {
            if let Ok(currency) = as_typed(cell) {
                families.entry(family(currency)).or_default().push(currency);
            }
        }
        let mut aliases = BTreeMap::new();
        for spellings in families.values().filter(|all| all.iter().any(|it| *it != all[0])) {
            let known = currency_of(&spellings[0].to_string());
            if let Some(one) = known.or(ignore_case.then_some(spellings[0])) {
                aliases.extend(spellings.iter().filter(|it| **it != one).map(|it| (*it, one)));
            }
        }
        let families = in_use.iter().rev().map(|currency| (family(*currency), *currency));
        Self { aliases, in_use: families.collect(), exact: in_use.clone() }
    }

    fn resolve(&self, typed: Currency) -> Currency {
        if self.exact.contains(&typed) {
            return typed;
        }
        let in_use = (!self.in_use.is_empty()).then(|| self.in_use.get(&family(typed))).flatten();
        in_use.or(self.aliases.get(&typed)).copied().unwrap_or(typed)
    }

    /// A code in hex is exact.
    pub fn read(&self, cell: &str) -> Result<Currency, MoneyError> {
        as_typed(cell).map(|typed| if codes::is_hex(cell) { typed } else { self.resolve(typed) })
    }

    /// The currency that all of a row's `signs` fit, and `usual` if that is one.
    pub(super) fn by_signs(&self, signs: &[&str], usual: Currency) -> Option<Currency> {
        let meant = signs.iter().filter_map(|sign| currency_of(sign)).map(|it| self.resolve(it));
        [usual].into_iter().chain(meant).find(|it| signs.iter().all(|sign| is_sign_of(sign, *it)))
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let changed = self.aliases.keys().filter(|typed| self.resolve(**typed) != **typed);
        changed.take(MAX_WARNINGS).map(|typed| {
            format!(
                "the currency {} is read as {}",
                quoted(&typed.to_string()),
                self.resolve(*typed)
            )
        })
    }
}
