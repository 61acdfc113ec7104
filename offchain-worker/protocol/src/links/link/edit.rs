//! What a new state does to a link.
//!
//! Parties agree on an edit, and never on bare terms. The same edit can then be dated again, so no
//! date that the other party picks, by malice or by a wrong clock, moves any interest.

use crate::refusal::Refusal;
use ballast_primitives::{Amount, Rate, Terms};
use codec::{Decode, Encode};
use std::cmp::Ordering;

/// The terms that only both owners can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) struct Conditions {
    pub limit: Amount,
    pub rate: Rate,
}

impl Conditions {
    pub fn of(terms: &Terms) -> Self {
        Self { limit: terms.limit, rate: terms.rate }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) enum Edit {
    Draw(Amount),
    Repay(Amount),
    Set(Conditions),
}

impl Edit {
    /// The one edit that leads from `old` to `new`, interest aside. There is none if `new` goes
    /// back in time, changes nothing, or changes the debt together with anything else.
    pub fn between(old: &Terms, new: &Terms) -> Option<Self> {
        if new.currency != old.currency || new.as_of < old.as_of {
            return None;
        }
        let old = old.on(new.as_of);
        let keeps_conditions = Conditions::of(&old) == Conditions::of(new);
        match (new.owed.cmp(&old.owed), keeps_conditions) {
            (Ordering::Greater, true) => new.owed.checked_sub(old.owed).map(Self::Draw),
            (Ordering::Less, true) => old.owed.checked_sub(new.owed).map(Self::Repay),
            (Ordering::Equal, false) => Some(Self::Set(Conditions::of(new))),
            _ => None,
        }
    }

    pub fn apply(self, terms: Terms) -> Result<Terms, Refusal> {
        let edited = match self {
            Self::Draw(amount) => {
                let owed = terms.owed.checked_add(amount).filter(|owed| *owed <= terms.limit);
                Terms { owed: owed.ok_or(Refusal::OverLimit)?, ..terms }
            }
            Self::Repay(amount) => {
                Terms { owed: terms.owed.checked_sub(amount).ok_or(Refusal::OverDebt)?, ..terms }
            }
            Self::Set(Conditions { limit, rate }) => Terms { limit, rate, ..terms },
        };
        if edited == terms { Err(Refusal::NoChange) } else { Ok(edited) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::links::fixtures::{TERMS, TODAY, whole};
    use ballast_primitives::{Currency, Day};

    #[test]
    fn an_edit_is_found_again_on_any_later_day() {
        let conditions = Conditions { limit: whole(5), rate: Rate::ZERO };
        for edit in [Edit::Draw(whole(7)), Edit::Repay(whole(7)), Edit::Set(conditions)] {
            for day in [TERMS.as_of, TODAY] {
                let new = edit.apply(TERMS.on(day)).unwrap();
                assert_eq!(Edit::between(&TERMS, &new), Some(edit));
            }
        }
    }

    #[test]
    fn terms_that_do_two_things_or_none_are_no_edit() {
        let cases = [
            TERMS.on(TODAY),
            Terms { owed: whole(1), rate: Rate::MAX, ..TERMS },
            Terms { owed: whole(1), currency: Currency::USD, ..TERMS },
            Terms { owed: whole(1), as_of: Day(0), ..TERMS },
        ];
        for new in cases {
            assert_eq!(Edit::between(&TERMS, &new), None, "{new:?}");
        }
    }

    #[test]
    fn an_edit_keeps_the_debt_between_zero_and_the_limit() {
        assert_eq!(Edit::Draw(whole(901)).apply(TERMS), Err(Refusal::OverLimit));
        assert_eq!(Edit::Draw(Amount::MAX).apply(TERMS), Err(Refusal::OverLimit));
        assert_eq!(Edit::Repay(whole(101)).apply(TERMS), Err(Refusal::OverDebt));
        assert_eq!(Edit::Draw(Amount::ZERO).apply(TERMS), Err(Refusal::NoChange));
    }
}
