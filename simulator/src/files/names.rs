//! Warns of names that are read as they are typed, and were probably not meant so.

use super::{MAX_WARNINGS, quoted};
use ballast_text::fold_case;
use std::collections::HashMap;

pub(super) const SPREADSHEET_ERRORS: [&str; 6] =
    ["#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NULL!"];

/// What is left of a name without its case, its spaces, and what a chat puts round it.
fn core(name: &str) -> String {
    fold_case(name).trim_end_matches('.').replace([' ', '*', '`', '"'], "")
}

fn alike(first: &str, second: &str) -> String {
    let remedy = match fold_case(first) == fold_case(second) {
        true => "--ignore-case makes them one",
        false => "if they are one, spell them the same",
    };
    format!("{} and {} look alike, and are kept apart; {remedy}", quoted(first), quoted(second))
}

fn oddity(name: &str) -> Option<String> {
    let doubt = match name {
        _ if SPREADSHEET_ERRORS.contains(&name) => "is a spreadsheet's error",
        _ if name.starts_with("# ") => "starts like a comment",
        _ if name.contains('\n') => "has several lines, perhaps through a stray quote",
        _ => return None,
    };
    Some(format!("{} {doubt}, and is read as a name", quoted(name)))
}

pub(super) fn doubts(names: &[String]) -> Vec<String> {
    let mut seen = HashMap::new();
    let doubts = names.iter().flat_map(|name| {
        let twin = seen.insert(core(name), name);
        twin.map(|twin| alike(twin, name)).into_iter().chain(oddity(name))
    });
    doubts.take(MAX_WARNINGS).collect()
}
