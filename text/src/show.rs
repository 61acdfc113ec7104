//! Values as a person is shown them, and text that stays text wherever it goes.

use std::{
    fmt::Display,
    time::{Duration, UNIX_EPOCH},
};

/// Whether a character moves the cursor, or turns the text after it round.
pub fn acts_on_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Somebody's text, with nothing in it that a terminal would act on.
pub fn plain(text: &str) -> String {
    let shown =
        |c: char| if acts_on_terminal(c) { c.escape_default().to_string() } else { c.into() };
    text.chars().map(shown).collect()
}

/// One word of a POSIX shell's command.
pub fn shell_word(word: &str) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./=".contains(c));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// The start of an id, which commands take for the whole.
pub fn short(id: impl Display) -> String {
    id.to_string().chars().take(10).collect()
}

/// In UTC. A time past the year 9999, which somebody else may have written, is shown as that year's end.
pub fn time(unix_ms: u64) -> String {
    const LATEST_MS: u64 = 253_402_300_799_000;
    let time = UNIX_EPOCH + Duration::from_millis(unix_ms.min(LATEST_MS));
    humantime::format_rfc3339_seconds(time).to_string()
}

/// Interest to four decimals, cut and not rounded. JSON has all twelve.
pub fn about(amount: impl Display) -> String {
    let amount = amount.to_string();
    let cut = amount
        .find('.')
        .and_then(|point| amount.get(..point + 5))
        .filter(|cut| cut.contains(|c| ('1'..='9').contains(&c)));
    cut.map_or(amount.clone(), |cut| cut.trim_end_matches('0').trim_end_matches('.').into())
}

/// Also true of text with apostrophes before it, so that adding one can always be undone, and of long
/// dashes, which in a table stand for an empty cell.
fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '–', '—', '@', '\t', '\r'])
}

/// `text` as a CSV cell that no spreadsheet takes for a formula.
pub fn as_cell(text: &str) -> String {
    format!("{}{text}", if looks_like_formula(text) { "'" } else { "" })
}

pub fn from_cell(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| looks_like_formula(text)).unwrap_or(cell)
}

#[test]
fn any_time_can_be_shown() {
    assert_eq!([0, u64::MAX].map(time), ["1970-01-01T00:00:00Z", "9999-12-31T23:59:59Z"]);
}
