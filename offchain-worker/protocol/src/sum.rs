//! A total or a difference of amounts, which may pass the largest amount or be below zero.

use ballast_primitives::{Amount, MoneyError, decimal};
use codec::{Decode, Encode};

/// Text in JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub struct Sum(i128);

impl Sum {
    pub fn units(self) -> i128 {
        self.0
    }

    pub fn is_zero(self) -> bool {
        self.0 == 0
    }

    pub fn capped(self) -> Amount {
        Amount::capped(self.0.max(0).unsigned_abs())
    }
}

impl From<Amount> for Sum {
    fn from(amount: Amount) -> Self {
        Self(amount.units() as i128)
    }
}

// It takes 10^8 of the largest amounts to saturate, and no file or book has so many links.
impl<T: Into<Sum>> std::ops::Add<T> for Sum {
    type Output = Self;

    fn add(self, other: T) -> Self {
        Self(self.0.saturating_add(other.into().0))
    }
}

impl<T: Into<Sum>> std::ops::AddAssign<T> for Sum {
    fn add_assign(&mut self, other: T) {
        *self = *self + other;
    }
}

impl<T: Into<Sum>> std::ops::Sub<T> for Sum {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        Self(self.0.saturating_sub(other.into().0))
    }
}

impl std::ops::Neg for Sum {
    type Output = Self;

    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

impl<T: Into<Sum>> std::iter::Sum<T> for Sum {
    fn sum<I: Iterator<Item = T>>(amounts: I) -> Self {
        amounts.fold(Self(0), |sum, amount| sum + amount)
    }
}

impl std::fmt::Display for Sum {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        write!(f, "{sign}{}", decimal::display(self.0.unsigned_abs(), Amount::DECIMALS))
    }
}

impl serde::Serialize for Sum {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl std::str::FromStr for Sum {
    type Err = MoneyError;

    fn from_str(text: &str) -> Result<Self, MoneyError> {
        let number = decimal::parse(text, Amount::DECIMALS).ok_or(MoneyError::NotANumber)?;
        if number.rounded {
            return Err(MoneyError::TooPrecise(Amount::DECIMALS));
        }
        let size = Self(number.units.try_into().or(Err(MoneyError::AmountTooLarge))?);
        Ok(if number.negative { -size } else { size })
    }
}

impl<'de> serde::Deserialize<'de> for Sum {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

#[test]
fn a_sum_reads_back_below_zero_and_past_the_largest_amount() {
    let large: Sum = [Amount::MAX, Amount::MAX, Amount::capped(1)].into_iter().sum();
    assert_eq!((-large).to_string(), "-2000000000000000000.000000000001");
    for sum in [large, -large, Sum::default()] {
        assert_eq!(sum.to_string().parse(), Ok(sum));
    }
}
