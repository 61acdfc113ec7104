//! One spelling for all text that looks the same.

use icu_normalizer::ComposingNormalizerBorrowed;
use icu_properties::{
    CodePointMapData, CodePointSetData,
    props::{DefaultIgnorableCodePoint, GeneralCategory},
};
use std::borrow::Cow;

const NFKC: ComposingNormalizerBorrowed = ComposingNormalizerBorrowed::new_nfkc();

pub(crate) fn is_invisible(c: char) -> bool {
    c.is_control() && !c.is_whitespace()
        || CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c)
}

/// Undoes what a word processor makes of a key. NFKC leaves these alone.
fn as_typed(c: char) -> char {
    match c {
        '‘' | '’' | 'ʼ' | '´' => '\'',
        '“' | '”' | '„' => '"',
        '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
        // The blank of Braille.
        '\u{2800}' => ' ',
        c => c,
    }
}

/// With its spaces still as many as they were.
pub(crate) fn fold_letters(text: &str) -> String {
    // First, or a mark between a letter and its accent would keep the two apart.
    let visible: String = text.chars().filter(|c| !is_invisible(*c)).map(as_typed).collect();
    NFKC.normalize(&visible).chars().map(as_typed).collect()
}

fn is_folded_ascii(text: &str) -> bool {
    text.split(' ').all(|word| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic()))
}

/// `text` in Unicode's compatibility form, with no invisible marks, and one plain space between words.
///
/// It is for comparing. People are shown what they typed.
pub fn fold(text: &str) -> Cow<'_, str> {
    if text.is_empty() || is_folded_ascii(text) {
        return text.into();
    }
    fold_letters(text).split_whitespace().collect::<Vec<_>>().join(" ").into()
}

/// As [`fold`], and in small letters.
pub fn fold_case(text: &str) -> String {
    // By way of capitals, so that "Straße" is "STRASSE".
    fold(&fold(text).to_uppercase().to_lowercase()).into_owned()
}

/// As [`fold`], but no two numbers come to look like one: `5²` does not become 52, nor do two lines join.
pub fn fold_number(text: &str) -> Cow<'_, str> {
    let is_raised =
        |c| CodePointMapData::<GeneralCategory>::new().get(c) == GeneralCategory::OtherNumber;
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) || text.chars().any(is_raised) {
        return text.trim().into();
    }
    fold_letters(text).trim().to_owned().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_looks_the_same_is_the_same() {
        let spellings = [
            "Cafe\u{301} O'Sud-1",
            "Cafe\u{34f}\u{301} O’Sud–1",
            "Café\u{a0}O´Sud\u{2011}１",
            " Ｃａｆé \u{3000}\tO'Sud-1\u{202f}",
            "\u{feff}\u{200e}Ca\u{ad}fé\u{200b} O'\u{2060}Sud-1\u{fe0f}\u{1a}",
        ];
        for spelling in spellings {
            assert_eq!(fold(spelling), "Café O'Sud-1", "{spelling:?}");
        }
    }

    #[test]
    fn case_and_accents_keep_names_apart() {
        assert_eq!(["Zoë", "zoë", "Zoe"].map(fold), ["Zoë", "zoë", "Zoe"]);
        assert_eq!(["STRASSE É", "Straße e\u{301}"].map(fold_case), ["strasse é"; 2]);
    }

    #[test]
    fn folding_twice_changes_nothing() {
        for c in ('\0'..='\u{33ff}').chain('\u{fb00}'..='\u{ffff}') {
            let once = fold(&format!("a{c}b")).into_owned();
            assert_eq!(fold(&once), once, "{c:?}");
        }
    }

    #[test]
    fn a_footnote_or_a_second_line_is_no_digit() {
        assert_eq!(fold_number("\u{200e}１\u{a0}２００．５ "), "1 200.5");
        assert_eq!(["5²", "1½", "5\n100"].map(fold_number), ["5²", "1½", "5\n100"]);
    }
}
