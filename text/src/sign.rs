//! What a currency's sign, name or code beside an amount stands for.

use crate::{currency::standard, fold};
use ballast_primitives::Currency;

/// What each means where nothing else is said. ISO 4217's own symbols do not tell that: thirty are `$`.
#[rustfmt::skip]
const USUAL: &[(&str, &[&str])] = &[
    ("AUD", &["A$", "AU$"]),  ("BRL", &["R$"]),          ("BTC", &["BTC", "₿"]),
    ("CAD", &["C$", "CA$"]),  ("CHF", &["FR", "SFR"]),   ("CNY", &["CN¥", "RMB", "元"]),
    ("CZK", &["KČ"]),         ("ETH", &["ETH"]),         ("EUR", &["€", "EURO", "EUROS"]),
    ("GBP", &["£"]),          ("HKD", &["HK$"]),         ("HUF", &["FT"]),
    ("ILS", &["₪"]),          ("INR", &["₹"]),           ("JPY", &["JP¥", "円"]),
    ("KRW", &["₩"]),          ("MXN", &["MX$"]),         ("NGN", &["₦"]),
    ("NZD", &["NZ$"]),        ("PHP", &["₱"]),           ("PLN", &["ZŁ"]),
    ("RUB", &["₽", "РУБ"]),   ("THB", &["฿"]),           ("TRY", &["₺", "TL"]),
    ("UAH", &["₴"]),          ("USD", &["$", "US$"]),    ("VND", &["₫"]),
    ("XRP", &["XRP"]),
];

/// Each is that of several currencies, and none of them is the usual one.
const SHARED: [&str; 3] = ["¥", "KR", "RS"];

/// Beside a number, these are rather thousands and millions than kyats or maloti.
const MULTIPLES: [&str; 2] = ["K", "M"];

fn capitals(sign: &str) -> String {
    fold(sign).trim_end_matches('.').to_uppercase()
}

/// The currency that a sign or a known code usually means, in any case.
pub fn currency_of(sign: &str) -> Option<Currency> {
    let sign = capitals(sign);
    match USUAL.iter().find(|(_, signs)| signs.contains(&sign.as_str())) {
        Some((code, _)) => code.parse().ok(),
        None => standard(&sign),
    }
}

/// Whether it is known as that of some currency.
pub fn is_sign(sign: &str) -> bool {
    currency_of(sign).is_some() || SHARED.contains(&capitals(sign).as_str())
}

/// Whether an amount of `currency` can have `sign` beside it.
pub fn is_sign_of(sign: &str, currency: Currency) -> bool {
    let (sign, code) = (capitals(sign), capitals(&currency.to_string()));
    let meant = currency_of(&code);
    if sign == code || meant.is_some() && currency_of(&sign) == meant {
        return true;
    }
    let Some(listed) = iso_currency::Currency::from_code(&code) else { return false };
    let symbol = capitals(&listed.symbol().symbol);
    match sign.as_str() {
        "$" => symbol.contains('$'),
        "RS" => symbol == sign || code == "INR",
        _ => symbol == sign && !MULTIPLES.contains(&sign.as_str()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sign_has_its_usual_meaning_or_none() {
        let meant = |sign| currency_of(sign).map(|it| it.to_string()).unwrap_or_default();
        assert_eq!(
            ["€", "eur.", "ＥＵＲ", "$", "zł", "bal"].map(meant).join(" "),
            "EUR EUR EUR USD PLN BAL"
        );
        assert_eq!(["¥", "kr", "k", "about"].map(meant).concat(), "");
        assert_eq!(["¥", "kr.", "k", "about"].map(is_sign), [true, true, false, false]);
    }

    #[test]
    fn a_sign_fits_each_currency_that_has_it() {
        let fits = |(sign, code): (&str, &str)| is_sign_of(sign, code.parse().unwrap());
        let right = [
            ("$", "CAD"),
            ("$", "HKD"),
            ("¥", "CNY"),
            ("kr.", "DKK"),
            ("EUR", "€"),
            ("KWH", "kWh"),
        ];
        let wrong = [("$", "EUR"), ("US$", "CAD"), ("€", "kWh"), ("k", "MMK"), ("%", "USD")];
        assert_eq!((right.map(fits), wrong.map(fits)), ([true; 6], [false; 5]));
    }
}
