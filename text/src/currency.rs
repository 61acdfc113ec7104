//! Which currency somebody means by a code.

use ballast_primitives::Currency;
use std::collections::BTreeSet;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{typed} can be {first} or {second}, which are two currencies; type it as its links have it"
)]
pub struct AmbiguousCurrency {
    typed: Currency,
    first: Currency,
    second: Currency,
}

/// The known currency that differs from `typed` only in case, or else `typed`.
///
/// Known are those `in_use`, then the chain's token and the codes of ISO 4217. So a link in `bal` from
/// before this rule can still be named.
pub fn currency(
    typed: Currency,
    in_use: impl IntoIterator<Item = Currency>,
) -> Result<Currency, AmbiguousCurrency> {
    let in_use: BTreeSet<_> = in_use.into_iter().collect();
    if in_use.contains(&typed) {
        return Ok(typed);
    }
    let capitals = typed.to_string().to_uppercase();
    if let Some(standard) = standard(&capitals) {
        return Ok(standard);
    }
    let mut alike = in_use.into_iter().filter(|it| it.to_string().to_uppercase() == capitals);
    match (alike.next(), alike.next()) {
        (Some(first), Some(second)) => Err(AmbiguousCurrency { typed, first, second }),
        (only, _) => Ok(only.unwrap_or(typed)),
    }
}

pub(crate) fn standard(code: &str) -> Option<Currency> {
    let currency = code.parse().ok()?;
    let is_known = currency == Currency::BAL || iso_currency::Currency::from_code(code).is_some();
    is_known.then_some(currency)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meant(typed: &str, in_use: &[&str]) -> String {
        let in_use = in_use.iter().map(|code| code.parse().unwrap());
        match currency(typed.parse().unwrap(), in_use) {
            Ok(currency) => currency.to_string(),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn a_known_code_is_known_in_any_case() {
        assert_eq!(meant("bal", &[]), "BAL");
        assert_eq!(meant("Eur", &["BAL"]), "EUR");
        assert_eq!(meant("KWH", &["kWh"]), "kWh");
    }

    #[test]
    fn a_new_code_is_taken_as_it_is_typed() {
        assert_eq!(meant("kWh", &["BAL"]), "kWh");
    }

    #[test]
    fn links_that_exist_keep_their_code_and_take_no_other() {
        assert_eq!(meant("bal", &["BAL", "bal"]), "bal");
        assert_eq!(meant("BAL", &["bal"]), "BAL");
        assert!(meant("HOURS", &["Hours", "hours"]).starts_with("HOURS can be Hours or hours"));
    }
}
