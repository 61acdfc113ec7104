//! TOML files as people save them: in any encoding, through a chat, with keys in capitals.
//!
//! A file that is valid as it stands is read as it stands, so no rule here changes what one means.

use anyhow::{Context, Result, anyhow, ensure};
use ballast_protocol::MAX_DOCUMENT_BYTES;
use ballast_text::{Decoded, line_after, plain_toml};
use serde::de::DeserializeOwned;
use std::{io::Read, ops::Range, path::Path};
use toml_edit::{DocumentMut, ImDocument, Item, Key, TableLike, Value};

/// The sections whose keys are people's names.
const NAMED: [&str; 2] = ["names", "accounts"];

/// The text of a file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Saved {
    /// With `\n` for every line end.
    pub text: String,
    /// A word for its owner, if its encoding is only a guess.
    pub doubt: Option<String>,
}

impl Saved {
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        ensure!(bytes.len() <= MAX_DOCUMENT_BYTES, "it is larger than 4 MiB");
        let Decoded { text, guessed_at } = ballast_text::decode(bytes, None)
            .map_err(|error| anyhow!("{error}; save the file as UTF-8"))?;
        let doubt = guessed_at.map(|line| {
            format!("line {line} is not UTF-8, and is read as windows-1252; save the file as UTF-8")
        });
        Ok(Self { text, doubt })
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_DOCUMENT_BYTES as u64 + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read {}", path.display()))?;
        Self::decode(&bytes).with_context(|| format!("in {}", path.display()))
    }
}

/// One value in a file.
pub(crate) struct Spot<'a> {
    /// The name of the innermost section, which is empty at the top.
    pub section: &'a str,
    pub key: &'a str,
    pub value: &'a Value,
    /// As it stands in the file.
    pub source: &'a str,
    /// All that its section has.
    pub beside: &'a dyn TableLike,
}

/// Gives a value its strict spelling, or nothing to leave it as it is.
pub(crate) type Respell = fn(&Spot) -> Result<Option<Value>>;

/// What `text` says, and a strict spelling of it with the same lines and comments.
pub(crate) fn parse<T: DeserializeOwned>(text: &str, respell: Respell) -> Result<(T, String)> {
    if let Ok(value) = toml::from_str(text) {
        return Ok((value, text.into()));
    }
    let tidy = tidy(text, respell)?;
    Ok((toml::from_str(&tidy)?, tidy))
}

fn tidy(text: &str, respell: Respell) -> Result<String> {
    let mut text = with_small_keys(text)?;
    let document = ImDocument::parse(text.clone())?;
    let mut changes = Vec::new();
    find_changes(document.raw(), "", document.as_table(), respell, &mut changes)?;
    changes.sort_by_key(|(span, _)| span.start);

    let mut copied = 0;
    text.clear();
    for (span, value) in changes {
        let old = &document.raw()[span.clone()];
        text += &document.raw()[copied..span.start];
        text += &value.to_string();
        text.extend(old.matches('\n'));
        copied = span.end;
    }
    Ok(text + &document.raw()[copied..])
}

/// `text` as valid TOML, with its keys in small letters.
pub(crate) fn with_small_keys(text: &str) -> Result<String> {
    let text = plain_toml(text);
    let mut document: DocumentMut = text.parse().map_err(|error| with_remedy(&text, &error))?;
    for (key, item) in lower_keys(document.as_table_mut())? {
        match item.as_table_like_mut() {
            Some(people) if NAMED.contains(&key.as_str()) => {
                people.iter_mut().try_for_each(|(_, item)| lower_all_keys(item))?;
            }
            _ => lower_all_keys(item)?,
        }
    }
    Ok(document.to_string())
}

fn with_remedy(text: &str, error: &toml_edit::TomlError) -> anyhow::Error {
    let before = error.span().and_then(|span| text.as_bytes().get(..span.start));
    let line = before.and_then(|before| text.lines().nth(line_after(before) - 1));
    let remedy = match line.unwrap_or_default().trim() {
        line if line.is_empty() || line.starts_with('[') => "",
        line if !line.contains('=') => "if that line is a title or a note, start it with #",
        line if !line.contains(['"', '\'']) => "put the value in quotes",
        _ => "",
    };
    anyhow!("{}", format!("{error}{remedy}").trim_end())
}

/// The parser bounds how deep this goes.
fn lower_all_keys(item: &mut Item) -> Result<()> {
    let Some(table) = item.as_table_like_mut() else { return Ok(()) };
    lower_keys(table)?.try_for_each(|(_, item)| lower_all_keys(item))
}

/// Returns what `table` then has.
fn lower_keys(table: &mut dyn TableLike) -> Result<impl Iterator<Item = (String, &mut Item)>> {
    let take = |(key, item): (toml_edit::KeyMut, &mut Item)| {
        let small = Key::new(key.to_lowercase().replace([' ', '-'], "_"))
            .with_leaf_decor(key.leaf_decor().clone())
            .with_dotted_decor(key.dotted_decor().clone());
        (small, std::mem::take(item))
    };
    let entries: Vec<_> = table.iter_mut().map(take).collect();
    table.clear();
    for (key, item) in entries {
        ensure!(!table.contains_key(&key), "{:?} is there in two spellings; keep one", key.get());
        table.entry_format(&key).or_insert(item);
    }
    Ok(table.iter_mut().map(|(key, item)| (key.get().to_owned(), item)))
}

fn find_changes(
    text: &str,
    section: &str,
    table: &dyn TableLike,
    respell: Respell,
    changes: &mut Vec<(Range<usize>, Value)>,
) -> Result<()> {
    for (key, item) in table.iter() {
        if let Some(inner) = item.as_table_like() {
            find_changes(text, key, inner, respell, changes)?;
        } else if let Some((value, span)) = item.as_value().zip(item.span()) {
            let spot = Spot { section, key, value, source: &text[span.clone()], beside: table };
            let line = || line_after(&text.as_bytes()[..span.start]);
            let strict = respell(&spot).with_context(|| format!("line {}, {key}", line()))?;
            changes.extend(strict.map(|strict| (span, strict)));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_become_small_and_names_and_comments_stay() {
        let typed = "# Mine\nChain = 'X' # Far\n\n[NAMES]\nBob = 'A'\nbob = 'B'\n\n[Accounts.Zoe.Old-Lender]\n# Low\nCap = '1'\n[Accounts.Al]\nRelay = { Fee = '2' }\n";
        let small = "# Mine\nchain = 'X' # Far\n\n[names]\nBob = 'A'\nbob = 'B'\n\n[accounts.Zoe.old_lender]\n# Low\ncap = '1'\n[accounts.Al]\nrelay = { fee = '2' }\n";
        assert_eq!(with_small_keys(typed).unwrap(), small);
    }

    #[test]
    fn what_cannot_be_read_is_refused_with_its_remedy() {
        let cases = [
            ("My policy\n[relay]", "start it with #"),
            ("[relay]\nshare = 7.5%", "put the value in quotes"),
            ("[relay]\nfee = '1'\nFEE = '2'", "\"fee\" is there in two spellings; keep one"),
        ];
        for (typed, remedy) in cases {
            let error = with_small_keys(typed).unwrap_err().to_string();
            assert!(error.ends_with(remedy), "{error}");
        }
    }
}
