//! Amounts, rates and currencies. All three are text in JSON.

use crate::decimal;
use alloc::string::String;
use codec::{Decode, DecodeWithMemTracking, Encode, Input, MaxEncodedLen};
use core::{fmt, str::FromStr};
use scale_info::TypeInfo;

/// Why a text is no amount, rate or currency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MoneyError {
    #[error("not a decimal number")]
    NotANumber,
    #[error("must not be negative")]
    Negative,
    #[error("more than {0} decimals")]
    TooPrecise(u8),
    #[error("above the largest amount, 10^18")]
    AmountTooLarge,
    #[error("a rate is at most 100% a year")]
    RateTooHigh,
    #[error("a currency is a code of 1 to 20 bytes without spaces, or 40 hex digits")]
    BadCurrency,
}

fn exact(text: &str, decimals: u8) -> Result<u128, MoneyError> {
    match decimal::parse(text, decimals).ok_or(MoneyError::NotANumber)? {
        number if number.negative => Err(MoneyError::Negative),
        number if number.rounded => Err(MoneyError::TooPrecise(decimals)),
        number => Ok(number.units),
    }
}

/// A sum of money with 12 decimals, never above [`Amount::MAX`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(Encode, MaxEncodedLen, TypeInfo)]
pub struct Amount(u128);

impl Amount {
    pub const DECIMALS: u8 = 12;
    pub const ZERO: Self = Self(0);
    /// 10^18 whole units.
    pub const MAX: Self = Self(10u128.pow(30));

    /// An amount of whole units.
    pub const fn whole(count: u32) -> Self {
        Self(count as u128 * 10u128.pow(Self::DECIMALS as u32))
    }

    /// An amount of `units × 10^-12`, unless that is above the maximum.
    pub fn from_units(units: u128) -> Option<Self> {
        (units <= Self::MAX.0).then_some(Self(units))
    }

    /// An amount of `units × 10^-12`, or the maximum.
    pub const fn capped(units: u128) -> Self {
        if units < Self::MAX.0 { Self(units) } else { Self::MAX }
    }

    pub const fn units(self) -> u128 {
        self.0
    }

    pub const fn is_zero(self) -> bool {
        self.0 == 0
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        Self::from_units(self.0.checked_add(other.0)?)
    }

    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }

    pub fn saturating_add(self, other: Self) -> Self {
        self.checked_add(other).unwrap_or(Self::MAX)
    }

    pub fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    /// The sum of `amounts`, unless that is above the maximum.
    pub fn checked_sum(amounts: impl IntoIterator<Item = Self>) -> Option<Self> {
        amounts.into_iter().try_fold(Self::ZERO, Self::checked_add)
    }

    /// This debt after `days`: compounded daily (actual/365), rounded down each day, saturating.
    pub fn accrued(self, rate: Rate, days: u16) -> Self {
        let mut owed = self;
        for _ in 0..days {
            // At most 10^30 × 10^4, far below `u128::MAX`.
            let interest = Self(owed.0 * u128::from(rate.0) / (365 * 10_000));
            if interest.is_zero() || owed == Self::MAX {
                break;
            }
            owed = owed.saturating_add(interest);
        }
        owed
    }

    /// The interest that this debt gathers in 365 days.
    pub fn yearly_interest(self, rate: Rate) -> Self {
        self.accrued(rate, 365).saturating_sub(self)
    }
}

impl FromStr for Amount {
    type Err = MoneyError;

    fn from_str(text: &str) -> Result<Self, MoneyError> {
        Self::from_units(exact(text, Self::DECIMALS)?).ok_or(MoneyError::AmountTooLarge)
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        decimal::display(self.0, Self::DECIMALS).fmt(f)
    }
}

impl Decode for Amount {
    fn decode<I: Input>(input: &mut I) -> Result<Self, codec::Error> {
        Self::from_units(u128::decode(input)?).ok_or("amount above 10^18".into())
    }
}

impl DecodeWithMemTracking for Amount {}

/// Interest in basis points a year, 0 to 10,000. As text it is a percentage.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(Encode, MaxEncodedLen, TypeInfo)]
pub struct Rate(u16);

impl Rate {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(10_000);

    /// The rate of so many basis points, unless that is above 100%.
    pub fn from_bps(bps: u16) -> Option<Self> {
        (bps <= Self::MAX.0).then_some(Self(bps))
    }

    /// The rate of so many basis points, or 100%.
    pub const fn capped(bps: u16) -> Self {
        if bps < Self::MAX.0 { Self(bps) } else { Self::MAX }
    }

    pub const fn bps(self) -> u16 {
        self.0
    }
}

impl FromStr for Rate {
    type Err = MoneyError;

    fn from_str(text: &str) -> Result<Self, MoneyError> {
        let bps = exact(text.strip_suffix('%').unwrap_or(text), 2)?;
        u16::try_from(bps).ok().and_then(Self::from_bps).ok_or(MoneyError::RateTooHigh)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        decimal::display(self.0.into(), 2).fmt(f)
    }
}

impl Decode for Rate {
    fn decode<I: Input>(input: &mut I) -> Result<Self, codec::Error> {
        Self::from_bps(u16::decode(input)?).ok_or("rate above 100%".into())
    }
}

impl DecodeWithMemTracking for Rate {}

/// A currency code, padded with zeros to the 160 bits that the XRP Ledger uses.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(Encode, Decode, DecodeWithMemTracking, MaxEncodedLen, TypeInfo)]
pub struct Currency([u8; 20]);

impl Currency {
    /// The chain's token.
    pub const BAL: Self = Self(*b"BAL\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0");
    pub const USD: Self = Self(*b"USD\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0");

    fn code(&self) -> Option<&str> {
        let code = core::str::from_utf8(&self.0).ok()?.trim_end_matches('\0');
        let plain = code.chars().all(|c| !c.is_control() && !c.is_whitespace());
        (plain && !code.is_empty()).then_some(code)
    }
}

impl FromStr for Currency {
    type Err = MoneyError;

    fn from_str(text: &str) -> Result<Self, MoneyError> {
        if text.len() == 40 && text.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            let bits = sp_core::bytes::from_hex(text).ok().and_then(|bits| bits.try_into().ok());
            return bits.map(Self).ok_or(MoneyError::BadCurrency);
        }
        let mut currency = Self([0; 20]);
        let code = currency.0.get_mut(..text.len()).ok_or(MoneyError::BadCurrency)?;
        code.copy_from_slice(text.as_bytes());
        (currency.code() == Some(text)).then_some(currency).ok_or(MoneyError::BadCurrency)
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.code() {
            Some(code) => f.write_str(code),
            None => self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}")),
        }
    }
}

macro_rules! as_text {
    ($($name:ident),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let text = String::deserialize(from)?;
                let refuse = |error| serde::de::Error::custom(format_args!("\"{text:.50}\": {error}"));
                text.parse().map_err(refuse)
            }
        }
    )*};
}

as_text!(Amount, Rate, Currency);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_survive_json_to_the_last_digit() {
        let json = "\"724671995901270068.484407779219\"";
        let amount: Amount = serde_json::from_str(json).unwrap();
        assert_eq!(serde_json::to_string(&amount).unwrap(), json);
    }

    #[test]
    fn bad_text_names_its_cause() {
        assert_eq!("-1".parse::<Amount>(), Err(MoneyError::Negative));
        assert_eq!("1e-13".parse::<Amount>(), Err(MoneyError::TooPrecise(12)));
        assert_eq!("1.1e18".parse::<Amount>(), Err(MoneyError::AmountTooLarge));
        assert_eq!("100.01".parse::<Rate>(), Err(MoneyError::RateTooHigh));
        assert_eq!("U D".parse::<Currency>(), Err(MoneyError::BadCurrency));
    }

    #[test]
    fn values_out_of_range_do_not_decode() {
        assert!(Amount::decode(&mut &u128::MAX.encode()[..]).is_err());
        assert!(Rate::decode(&mut &10_001u16.encode()[..]).is_err());
    }

    #[test]
    fn interest_compounds_daily_and_saturates() {
        let rate = Rate::capped(3650);
        assert_eq!(Amount::whole(1000).accrued(rate, 2).to_string(), "1002.001");
        assert_eq!(Amount::whole(1000).accrued(Rate::MAX, u16::MAX), Amount::MAX);
        assert_eq!(Amount(999).accrued(rate, 1000), Amount(999));
    }

    #[test]
    fn currencies_read_back() {
        for text in ["USD", "€", "0158415500000000C1F76FF6ECB0BAC600000000"] {
            assert_eq!(text.parse::<Currency>().unwrap().to_string(), text);
        }
    }
}
