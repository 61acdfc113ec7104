//! The name that somebody has just missed.

/// Longer text is no slip of a name, and comparing it would be slow.
const MAX_BYTES: usize = 256;

/// The one of `known` that is a slip or two from `typed`, whatever the case.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if typed.len() > MAX_BYTES {
        return None;
    }
    let typed = typed.trim().to_lowercase();
    let most_slips = if typed.chars().count() < 5 { 1 } else { 2 };
    let slips = |name: &str| strsim::osa_distance(&typed, &name.to_lowercase());
    let (slips, name) = known.into_iter().map(|name| (slips(name), name)).min()?;
    (slips <= most_slips).then_some(name)
}

/// The end of an error about `typed`, which is empty if no name is near.
pub fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(typed, known).map(|name| format!("; did you mean {name:?}?")).unwrap_or_default()
}

#[test]
fn a_slip_finds_its_name_and_another_name_finds_none() {
    let meant = |typed| nearest(typed, ["Alice", "Bob", "Charlie", "Zoë"]);
    let cases = [("alice", "Alice"), ("Alcie", "Alice"), ("Charly", "Charlie"), ("Zoe", "Zoë")];
    for (typed, name) in cases {
        assert_eq!(meant(typed), Some(name));
    }
    assert_eq!(["Eve", "Dave", ""].map(meant), [None; 3]);
}
