//! From the bytes of a file to its text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decoded {
    /// With `\n` for every line end, and no byte-order mark.
    pub text: String,
    /// The first line that is not UTF-8, if windows-1252 is only a guess.
    pub guessed_at: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("{0:?} is no known encoding")]
    UnknownLabel(String),
    #[error("line {line} is not valid {encoding}")]
    Invalid { line: usize, encoding: &'static str },
}

/// The number of the line that comes after `before`, whatever the line ends.
pub fn line_after(before: &[u8]) -> usize {
    let count = |end| before.iter().filter(|byte| **byte == end).count();
    1 + count(b'\n').max(count(b'\r'))
}

/// A byte-order mark counts before a `label` of the WHATWG Encoding Standard.
pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<Decoded, DecodeError> {
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes()).ok_or(DecodeError::UnknownLabel(label.into()))
    });
    let (bytes, (encoding, guessed_at)) = match (Encoding::for_bom(bytes), named.transpose()?) {
        (Some((marked, length)), _) => (&bytes[length..], (marked, None)),
        (None, Some(named)) => (bytes, (named, None)),
        (None, None) => (bytes, guess(bytes)),
    };
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(bytes) else {
        let lossy = encoding.decode_without_bom_handling(bytes).0;
        let line = line_after(lossy.split('\u{fffd}').next().unwrap_or_default().as_bytes());
        return Err(DecodeError::Invalid { line, encoding: encoding.name() });
    };
    let text = if text.contains('\r') { with_newlines(&text) } else { text.into_owned() };
    Ok(Decoded { text, guessed_at })
}

/// In one copy, since a file may take a quarter of the memory that there is.
fn with_newlines(text: &str) -> String {
    let mut parts = text.split('\r');
    let mut unix = String::with_capacity(text.len());
    unix.extend(parts.next());
    for part in parts {
        unix.push('\n');
        unix.push_str(part.strip_prefix('\n').unwrap_or(part));
    }
    unix
}

fn guess(bytes: &[u8]) -> (&'static Encoding, Option<usize>) {
    let zeros =
        |first| bytes.iter().take(1024).skip(first).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0), zeros(1), std::str::from_utf8(bytes)) {
        (even, odd, _) if odd > even + 1 => (UTF_16LE, None),
        (even, odd, _) if even > odd + 1 => (UTF_16BE, None),
        (.., Ok(_)) => (UTF_8, None),
        // A code page would garble the characters that are valid, so let the damage be reported.
        (.., Err(_)) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => (UTF_8, None),
        (.., Err(error)) => (WINDOWS_1252, Some(line_after(&bytes[..error.valid_up_to()]))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unicode_is_recognised_and_every_line_end_is_one() {
        let typed = "a = 1\r\nZoë\r\rb\n";
        let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| {
            format!("{mark}{typed}").encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        let files = [
            format!("\u{feff}{typed}").into_bytes(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("", u16::to_be_bytes),
        ];
        for bytes in files {
            let expected = Decoded { text: "a = 1\nZoë\n\nb\n".into(), guessed_at: None };
            assert_eq!(decode(&bytes, None), Ok(expected));
        }
    }

    #[test]
    fn a_guess_and_damage_have_their_line() {
        assert_eq!(decode(b"a\rZo\xeb", None).unwrap().guessed_at, Some(2));
        let damaged = decode(b"Zo\xc3\xab\n\nZo\xeb", None).unwrap_err();
        assert_eq!(damaged.to_string(), "line 3 is not valid UTF-8");
    }
}
