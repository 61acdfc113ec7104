//! Exact conversion between decimal text and scaled integers.

use core::fmt;

/// The longest number that is read, in bytes.
pub const MAX_LENGTH: usize = 400;

/// The largest exponent that is read. A 64-bit float ends at 308.
pub const MAX_EXPONENT: i32 = 400;

/// A number, scaled by a power of ten and rounded half to even.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scaled {
    /// Whether the text has a minus sign and is not zero.
    pub negative: bool,
    /// The magnitude, saturating at `u128::MAX`.
    pub units: u128,
    /// Whether digits other than zero were dropped.
    pub rounded: bool,
}

/// Reads `[sign] digits [. digits] [e exponent]` in units of `10^-decimals`.
pub fn parse(text: &str, decimals: u8) -> Option<Scaled> {
    if text.len() > MAX_LENGTH {
        return None;
    }
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
        None => (unsigned, 0),
    };
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = || whole.bytes().chain(fraction.bytes());
    if digits().next().is_none()
        || !digits().all(|digit| digit.is_ascii_digit())
        || !(-MAX_EXPONENT..=MAX_EXPONENT).contains(&exponent)
    {
        return None;
    }

    let kept = whole.len() as i32 + exponent + i32::from(decimals);
    let (mut units, mut first_dropped, mut rest_dropped) = (0u128, 0, false);
    for (index, digit) in (0..).zip(digits().map(|digit| digit - b'0')) {
        match index - kept {
            ..0 => units = units.saturating_mul(10).saturating_add(digit.into()),
            0 => first_dropped = digit,
            1.. => rest_dropped |= digit != 0,
        }
    }
    for _ in digits().count() as i32..kept {
        units = units.saturating_mul(10);
    }
    let up = first_dropped > 5 || (first_dropped == 5 && (rest_dropped || units % 2 == 1));
    let rounded = first_dropped != 0 || rest_dropped;
    let negative = text.starts_with('-') && (units != 0 || rounded);
    Some(Scaled { negative, units: units.saturating_add(up.into()), rounded })
}

/// Shows a count of `10^-decimals` without trailing zeros.
pub fn display(units: u128, decimals: u8) -> impl fmt::Display {
    let scale = 10u128.pow(decimals.into());
    let text = alloc::format!("{}.{:02$}", units / scale, units % scale, decimals.into());
    alloc::string::String::from(text.trim_end_matches('0').trim_end_matches('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_half_to_even() {
        for (text, units) in
            [("0.125", 12), ("0.135", 14), ("0.1251", 13), ("5e-3", 0), ("6E-3", 1), ("9e-81", 0)]
        {
            assert_eq!(parse(text, 2), Some(Scaled { negative: false, units, rounded: true }));
        }
    }

    #[test]
    fn reads_the_spellings_of_java() {
        assert_eq!(parse("-0.0", 2), Some(Scaled::default()));
        assert_eq!(parse("-1.1E3", 2).map(|n| (n.negative, n.units)), Some((true, 110_000)));
        assert_eq!(parse("1.1E41", 12).map(|n| n.units), Some(u128::MAX));
    }

    #[test]
    fn refuses_what_is_no_number() {
        for text in ["", ".", "-", "1e", "e1", "1.2.3", "--1", "NaN", "1 0", "1e999999999", "٣"] {
            assert_eq!(parse(text, 12), None, "{text}");
        }
    }

    #[test]
    fn shows_no_trailing_zeros() {
        let shown = [0, 1000, 1050, 5].map(|units| display(units, 2).to_string());
        assert_eq!(shown, ["0", "10", "10.5", "0.05"]);
    }
}
