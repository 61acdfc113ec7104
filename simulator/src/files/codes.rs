//! The XRP Ledger's currency codes of 160 bits, each as a currency of its own.
//!
//! The ledger has `USD` in bytes 12 to 14, and a [`Currency`] has it in the first three. So another code
//! of the ledger's, one that starts with those letters, would be the same currency. It gets a mark.

use ballast_primitives::{Currency, MoneyError};

const MARK: char = '~';

fn bits_of(text: &str) -> Option<[u8; 20]> {
    (text.len() == 40).then(|| hex::decode(text).ok()?.try_into().ok())?
}

pub(super) fn is_hex(code: &str) -> bool {
    bits_of(code).is_some()
}

/// The letters of a code in the ledger's standard form.
fn standard_letters(bits: &[u8; 20]) -> Option<&str> {
    let letters = &bits[12..15];
    let is_standard = bits[..12] == [0; 12] && bits[15..] == [0; 5];
    let is_plain = letters.iter().all(u8::is_ascii_graphic);
    std::str::from_utf8(letters).ok().filter(|_| is_standard && is_plain)
}

/// How many marks follow, if it is three letters and then nothing else.
fn marks(code: &str) -> Option<usize> {
    let (letters, rest) = code.split_at_checked(3)?;
    (letters.is_ascii() && rest.chars().all(|c| c == MARK)).then_some(rest.len())
}

/// Of three letters, of 40 hex digits, or of any text that a currency can have.
pub(super) fn read(code: &str) -> Result<Currency, MoneyError> {
    let Some(bits) = bits_of(code) else { return code.parse() };
    if let Some(letters) = standard_letters(&bits) {
        return letters.parse();
    }
    let currency: Currency = code.parse()?;
    match marks(&currency.to_string()) {
        // So does one that has marks already, or it would be taken for the one with fewer.
        Some(_) => format!("{currency}{MARK}").parse(),
        None => Ok(currency),
    }
}

/// Whether [`read`] has had to give it a mark.
pub(super) fn is_marked(currency: Currency) -> bool {
    marks(&currency.to_string()).is_some_and(|count| count > 0)
}

/// The 40 hex digits that [`read`] makes `currency` of.
pub(super) fn in_hex(currency: Currency) -> String {
    let code = currency.to_string();
    let digits = match marks(&code) {
        Some(0) => "00".repeat(12) + &hex::encode_upper(code),
        Some(_) => hex::encode_upper(&code[..code.len() - 1]),
        None if is_hex(&code) => code,
        None => hex::encode_upper(code),
    };
    format!("{digits:0<40}")
}

#[test]
fn codes_that_differ_on_the_ledger_differ_here() {
    let cases = [
        ("0000000000000000000000005553440000000000", "USD"),
        ("0000000000000000000000007573640000000000", "usd"),
        ("5553440000000000000000000000000000000000", "USD~"),
        ("5553447E00000000000000000000000000000000", "USD~~"),
        ("534F4C4F00000000000000000000000000000000", "SOLO"),
        ("E282AC0000000000000000000000000000000000", "€"),
        ("000000000000000000000000E282AC0000000000", "000000000000000000000000E282AC0000000000"),
        ("015841551A748AD2C1F76FF6ECB0CCCD00000000", "015841551A748AD2C1F76FF6ECB0CCCD00000000"),
    ];
    for (digits, shown) in cases {
        let currency = read(&digits.to_lowercase()).unwrap();
        assert_eq!((in_hex(currency), currency.to_string()), (digits.into(), shown.into()));
    }
}
