//! From bytes to text, or to the sheets of a workbook.

use super::{
    MAX_BYTES, Notes, ReadError, at,
    json::{check_nesting, is_json},
    workbook::Workbook,
};
use ballast_text::{DecodeError, Decoded, decode, line_after};
use std::io::Read;

/// Of any line but one of JSON, which often has a single line.
pub(super) const MAX_LINE_BYTES: usize = 1 << 20;

const ZIP: &[u8] = b"PK\x03\x04";

/// How other files start, and what to do with them.
const NOT_READ: [(&[u8], &str); 3] = [
    (b"\x1f\x8b", "this is a gzip archive; unpack it"),
    (b"%PDF-", "this is a PDF; export the table as CSV or as a workbook"),
    (
        b"\xd0\xcf\x11\xe0",
        "this is an .xls workbook, or one with a password; save it as .xlsx with none, or as CSV",
    ),
];

pub(super) enum Source {
    /// With `\n` for every line end.
    Text(String),
    Workbook(Workbook),
}

pub(super) fn load(
    input: impl Read,
    label: Option<&str>,
    notes: &mut Notes,
) -> Result<Source, ReadError> {
    let bytes = read_bounded(input)?;
    if bytes.starts_with(ZIP) {
        return Ok(Source::Workbook(Workbook::open(&bytes)?));
    }
    if let Some((_, advice)) = NOT_READ.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(advice.to_string().into());
    }
    let Decoded { text, guessed_at } = decode(&bytes, label).map_err(|error| match error {
        DecodeError::UnknownLabel(_) => format!("--encoding: {error}").into(),
        DecodeError::Invalid { line, encoding } => {
            at(line)(format!("this is not valid {encoding}; name the encoding with --encoding"))
        }
    })?;
    if let Some(line) = guessed_at {
        notes.warnings.push(format!(
            "line {line} is not UTF-8, so the file is read as windows-1252; if names look wrong, use --encoding"
        ));
    }
    Ok(Source::Text(text))
}

/// Reads in steps of one longest line, so that a longer one, or deep nesting at the start, is
/// refused before the rest is read.
fn read_bounded(mut input: impl Read) -> Result<Vec<u8>, ReadError> {
    let mut bytes = Vec::new();
    let mut line_start = 0;
    let mut has_lines = true;
    loop {
        let known = bytes.len();
        let room = if has_lines { line_start + MAX_LINE_BYTES + 1 - known } else { MAX_LINE_BYTES };
        if room == 0 {
            let cause = format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20);
            return Err(at(line_after(&bytes))(cause));
        }
        let read = input.by_ref().take(room as u64).read_to_end(&mut bytes);
        if read.map_err(|error| error.to_string())? == 0 {
            return Ok(bytes);
        }
        if bytes.len() as u64 > MAX_BYTES {
            return Err(ReadError::too_large());
        }
        has_lines = !is_json(&bytes) && !bytes.starts_with(ZIP);
        if has_lines {
            if let Some(end) = bytes[known..].iter().rposition(|byte| b"\r\n".contains(byte)) {
                line_start = known + end + 1;
            }
        } else if known == 0 && std::str::from_utf8(&bytes).is_ok() && !bytes.contains(&0) {
            check_nesting(&bytes)?;
        }
    }
}
