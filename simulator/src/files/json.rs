//! What can be told of JSON without parsing it.

use super::{MAX_TITLE_LINES, Notes, ReadError, at, quoted};
use ballast_text::{is_fence, line_after};

const MAX_NESTING: usize = 64;

pub(super) fn is_json(bytes: &[u8]) -> bool {
    // Byte-order marks and the zeros of UTF-16 aside.
    let mut marks = bytes.iter().take(4096).filter(|byte| byte.is_ascii_graphic());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), _) | (Some(b'['), Some(b'{' | b'[' | b']') | None)
    )
}

/// The JSON below a title or in a Markdown fence, with each line at its number.
pub(super) fn unwrapped(text: &str, notes: &mut Notes) -> Option<String> {
    let mut above = Vec::new();
    let mut rest = text;
    while !(rest.trim_start_matches([' ', '\t']).starts_with(['{', '['])
        && is_json(rest.as_bytes()))
    {
        let (line, below) = rest.split_once('\n').filter(|_| above.len() < MAX_TITLE_LINES)?;
        above.push(line);
        rest = below;
    }
    for (number, line) in (1..).zip(&above).filter(|(_, line)| !line.trim().is_empty()) {
        notes.skip(|| number, &format!("{} stands above the JSON", quoted(line)));
    }
    let closed = rest.trim_end().rsplit_once('\n').filter(|(_, last)| is_fence(last));
    Some("\n".repeat(above.len()) + closed.map_or(rest, |(json, _)| json))
}

pub(super) fn check_nesting(text: &[u8]) -> Result<(), ReadError> {
    let mut depth = 0usize;
    let mut in_string = false;
    let mut escaped = false;
    for (offset, byte) in text.iter().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_string,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string && depth == MAX_NESTING => {
                let cause = format!("the JSON is nested deeper than {MAX_NESTING} levels");
                return Err(at(line_after(&text[..offset]))(cause));
            }
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}
