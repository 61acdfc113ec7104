//! The values of a policy file, spelt in any way that has one meaning.

use super::keys::{Key, Takes};
use crate::saved::Spot;
use anyhow::{Context, Result, ensure};
use ballast_primitives::{Currency, MoneyError};
use ballast_text::{Figure, fold, fold_case, fold_number, is_sign_of};
use toml_edit::{Array, Value};

/// The lists of Ballast's own words. All others have names.
const WORD_LISTS: [&str; 2] = ["payoffs", "remedies"];

const GROUPS: [&str; 2] = ["anybody", "neighbours"];

pub(super) fn respell(spot: &Spot) -> Result<Option<Value>> {
    let Some(key) = Key::of(spot.section, spot.key) else { return Ok(None) };
    let has_words = WORD_LISTS.contains(&spot.key);
    let typed = match spot.value {
        Value::String(text) => text.value().clone(),
        // By its digits, since a float has lost some.
        Value::Integer(_) | Value::Float(_) => spot.source.replace('_', ""),
        Value::Array(list) if has_words => return Ok(words(list)),
        _ => return Ok(None),
    };
    let typed = match key.takes {
        Takes::Amount => without_sign(&typed, spot)?,
        Takes::List if has_words => fold_case(&typed),
        Takes::ListOrGroup if GROUPS.contains(&&*fold_case(&typed)) => fold_case(&typed),
        Takes::List | Takes::ListOrGroup => {
            // It could mean nobody, or that the key is left out, and so anybody.
            ensure!(!fold(&typed).is_empty(), "it is empty; write [] for nobody, or take it out");
            return Ok(Some(Value::from_iter([typed])));
        }
        Takes::Count => fold_number(&typed).into(),
        Takes::Rate | Takes::RateOrOffer if fold_case(&typed) != "offer" => typed,
        Takes::Rate | Takes::RateOrOffer | Takes::YesOrNo => fold_case(&typed),
        Takes::Currency | Takes::Name => return Ok(None),
    };
    key.read(&typed, &[]).map(Some)
}

fn words(list: &Array) -> Option<Value> {
    let words: Option<Array> = list.iter().map(|word| word.as_str().map(fold_case)).collect();
    words.map(Value::from)
}

/// That of the amount at `spot`. A relay's are in that of each link.
fn currency(spot: &Spot) -> Option<Currency> {
    match (spot.section, spot.key) {
        ("landmark", _) | ("autopilot", "fees") => Some(Currency::BAL),
        _ => spot.beside.get("currency")?.as_str()?.parse().ok(),
    }
}

fn without_sign(typed: &str, spot: &Spot) -> Result<String> {
    let typed = fold_number(typed);
    let figure = Figure::of(&typed).filter(|_| typed.contains(|c: char| c.is_ascii_digit()));
    let figure = figure.ok_or(MoneyError::NotANumber)?;
    ensure!(!figure.is_negative, MoneyError::Negative);
    for sign in figure.units() {
        let currency = currency(spot).with_context(|| match spot.section {
            "relay" => format!("this amount holds in any currency; take {sign:?} out"),
            _ => format!("this amount has {sign:?}, so its section needs a `currency`"),
        })?;
        ensure!(is_sign_of(sign, currency), "this amount is in {currency}, and not in {sign:?}");
    }
    Ok(figure.digits.into())
}
