//! What can be told of JSON without parsing it.

use super::{ReadError, at, line_of};

const MAX_NESTING: usize = 64;

pub(super) fn is_json(bytes: &[u8]) -> bool {
    // Byte-order marks and the zeros of UTF-16 aside.
    let mut marks = bytes.iter().take(4096).filter(|byte| byte.is_ascii_graphic());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), _) | (Some(b'['), Some(b'{' | b'[' | b']') | None)
    )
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
                return Err(at(line_of(&text[..offset]))(cause));
            }
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}
