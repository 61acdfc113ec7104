//! A number with what stands round it, such as `-€1,200.50`, `5 EUR` or `7.5% p.a.`

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Figure<'a> {
    /// From the first digit to the last, with any groups and decimals as they are typed.
    pub digits: &'a str,
    pub is_negative: bool,
    before: &'a str,
    after: &'a str,
}

fn bare(unit: &str) -> &str {
    unit.trim_matches([' ', '+', '-', '(', ')'])
}

impl<'a> Figure<'a> {
    /// Of [folded](crate::fold_number) text. As in accounts, a dash is zero, and brackets mean minus.
    pub fn of(text: &'a str) -> Option<Self> {
        let is_digit = |c: char| c.is_ascii_digit();
        let Some((first, last)) = text.find(is_digit).zip(text.rfind(is_digit)) else {
            let (before, after) = text.split_once('-')?;
            let (before, after) = (bare(before), bare(after));
            return Some(Self { digits: "0", is_negative: false, before, after });
        };
        // The point of ".5" is the number's, and that of "Rs.5" is the sign's.
        let unmarked = text[..first].strip_suffix(['.', ',']);
        let before = unmarked.filter(|it| !it.ends_with(char::is_alphabetic));
        let before = before.unwrap_or(&text[..first]);
        // "1.200,-" has no cents, and its comma still tells what the point is.
        let after = &text[last + 1..];
        let end = last + 1 + usize::from(after.starts_with(".-") || after.starts_with(",-"));
        let after = after.strip_prefix(['.', ',']).map_or(after, |it| it.trim_start_matches('-'));
        let is_in_brackets = before.contains('(') && !before.contains(')');
        Some(Self {
            digits: &text[before.len()..end],
            is_negative: is_in_brackets || before.contains('-') || after.contains('-'),
            before: bare(before),
            after: bare(after),
        })
    }

    /// What stands before it and after it, where anything does.
    pub fn units(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        [self.before, self.after].into_iter().filter(|unit| !unit.is_empty())
    }
}

#[test]
fn a_figure_is_parted_from_its_units_and_its_sign() {
    let cases = [
        ("1.2e-3", "1.2e-3"),
        ("+€1,200.50", "1,200.50 €"),
        ("1 200,5 EUR", "1 200,5 EUR"),
        ("$.5 CAD", ".5 $ CAD"),
        ("Rs.5", "5 Rs."),
        ("Fr. 5.-", "5. Fr."),
        ("1.200,- €", "1.200, €"),
        ("5 (EUR)", "5 EUR"),
        ("7.5 % p.a.", "7.5 % p.a."),
        ("€   -", "0 €"),
        ("-€5", "-5 €"),
        ("€ (5)", "-5 €"),
        ("5-", "-5"),
    ];
    for (text, expected) in cases {
        let figure = Figure::of(text).unwrap();
        let number = format!("{}{}", if figure.is_negative { "-" } else { "" }, figure.digits);
        let parts: Vec<_> = [&*number].into_iter().chain(figure.units()).collect();
        assert_eq!(parts.join(" "), expected, "{text}");
    }
    assert_eq!(["", "n/a", "€"].map(Figure::of), [None; 3]);
}
