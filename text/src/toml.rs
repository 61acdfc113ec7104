//! TOML that has been through a word processor, a web page or a chat.

use crate::fold::{fold_letters, is_invisible};

/// Whether a line opens or closes a block of code in Markdown.
pub fn is_fence(line: &str) -> bool {
    let line = line.trim();
    let language = line.trim_start_matches(['`', '~']);
    line.len() - language.len() >= 3 && language.trim().chars().all(char::is_alphanumeric)
}

/// `text` with no fence, and with plain spaces, quotes and letters outside its strings and comments.
///
/// Each line keeps its number.
pub fn plain_toml(text: &str) -> String {
    // No key takes a string of several lines, so what has one is better left as it is.
    if text.contains("\"\"\"") || text.contains("'''") {
        return text.into();
    }
    let plain = |line| if is_fence(line) { String::new() } else { plain_line(line) };
    text.split('\n').map(plain).collect::<Vec<_>>().join("\n")
}

fn plain_line(line: &str) -> String {
    let mut plain = String::new();
    let mut rest = line.chars();
    while let Some(c) = rest.next() {
        match c {
            '#' => return plain + "#" + rest.as_str(),
            '"' => copy_string(&mut rest, &mut plain, '"', &['"']),
            '\'' => copy_string(&mut rest, &mut plain, '\'', &['\'']),
            '“' | '”' | '„' => copy_string(&mut rest, &mut plain, '"', &['"', '“', '”']),
            '‘' | '’' => copy_string(&mut rest, &mut plain, '\'', &['\'', '‘', '’']),
            c if is_invisible(c) => {}
            c if c.is_ascii() || c.is_numeric() && !('０'..='９').contains(&c) => plain.push(c),
            c if c.is_whitespace() => plain.push(' '),
            c => plain += &fold_letters(&c.to_string()),
        }
    }
    plain
}

/// Up to one of its `ends`, and between two of `quote`.
fn copy_string(rest: &mut std::str::Chars, plain: &mut String, quote: char, ends: &[char]) {
    plain.push(quote);
    while let Some(c) = rest.next() {
        if ends.contains(&c) {
            return plain.push(quote);
        }
        plain.push(c);
        if c == '\\' && quote == '"' {
            plain.extend(rest.next());
        }
    }
}

#[test]
fn only_what_is_outside_strings_and_comments_is_changed() {
    let typed = "```toml\n\u{feff}［relay］\nfee\u{a0}= “2” # it’s\u{a0}“fair”\nwho = [\"“A\\\"\u{a0}\", ‘B’]\nn = ５²\n```\n";
    let plain =
        "\n[relay]\nfee = \"2\" # it’s\u{a0}“fair”\nwho = [\"“A\\\"\u{a0}\", 'B']\nn = 5²\n\n";
    assert_eq!(plain_toml(typed), plain);
    assert_eq!(plain_toml(plain), plain);
}
