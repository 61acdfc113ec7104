//! From bytes to text.

use super::{
    MAX_BYTES, Notes, ReadError, at,
    json::{check_nesting, is_json},
    line_of,
};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::Read;

/// Of any line but one of JSON, which often has a single line.
pub(super) const MAX_LINE_BYTES: usize = 1 << 20;

/// The whole input, with `\n` for every line end.
pub(super) fn load(
    input: impl Read,
    label: Option<&str>,
    notes: &mut Notes,
) -> Result<String, ReadError> {
    let bytes = read_bounded(input)?;
    if bytes.starts_with(b"PK\x03\x04")
        || bytes.starts_with(b"\x1f\x8b")
        || bytes.starts_with(b"\xd0\xcf\x11\xe0")
    {
        return Err(String::from(
            "this is a spreadsheet or an archive; save it as CSV, or unpack it",
        )
        .into());
    }
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes())
            .ok_or(format!("--encoding: {label:?} is no known encoding"))
    });
    let (encoding, mark) = match (Encoding::for_bom(&bytes), named.transpose()?) {
        (Some(marked), _) => marked,
        (None, named) => (named.unwrap_or_else(|| guess(&bytes, notes)), 0),
    };
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])
    else {
        let lossy = encoding.decode_without_bom_handling(&bytes[mark..]).0;
        let line = line_of(lossy.split('\u{fffd}').next().unwrap_or_default().as_bytes());
        return Err(at(line)(format!(
            "this is not valid {}; name the encoding with --encoding",
            encoding.name()
        )));
    };
    Ok(if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into_owned()
    })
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
            return Err(at(line_of(&bytes))(cause));
        }
        let read = input.by_ref().take(room as u64).read_to_end(&mut bytes);
        if read.map_err(|error| error.to_string())? == 0 {
            return Ok(bytes);
        }
        if bytes.len() as u64 > MAX_BYTES {
            return Err(ReadError::too_large());
        }
        has_lines = !is_json(&bytes);
        if has_lines {
            if let Some(end) = bytes[known..].iter().rposition(|byte| b"\r\n".contains(byte)) {
                line_start = known + end + 1;
            }
        } else if known == 0 && std::str::from_utf8(&bytes).is_ok() && !bytes.contains(&0) {
            check_nesting(&bytes)?;
        }
    }
}

fn guess(bytes: &[u8], notes: &mut Notes) -> &'static Encoding {
    let zeros =
        |first| bytes.iter().take(1024).skip(first).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0), zeros(1), std::str::from_utf8(bytes)) {
        (even, odd, _) if odd > even + 1 => UTF_16LE,
        (even, odd, _) if even > odd + 1 => UTF_16BE,
        (.., Ok(_)) => UTF_8,
        // A code page would garble the characters that are valid, so let the damage be reported.
        (.., Err(_)) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => UTF_8,
        (.., Err(error)) => {
            let line = line_of(&bytes[..error.valid_up_to()]);
            notes.warnings.push(format!("line {line} is not UTF-8, so the file is read as windows-1252; if names look wrong, use --encoding"));
            WINDOWS_1252
        }
    }
}
