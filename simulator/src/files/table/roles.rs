//! What a column can be for, and the names that people give it.

use ballast_text::{fold, is_sign};

/// A longer cell is no column's name.
const MAX_TITLE_BYTES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::files) enum Role {
    Borrower,
    Lender,
    Limit,
    Owed,
    Rate,
    Currency,
    NoRippleBy,
    FrozenBy,
    Payer,
    Payee,
    Amount,
}

/// The columns of one kind of table.
pub(in crate::files) struct Shape {
    pub parties: [Role; 2],
    /// It needs one of these.
    pub amounts: &'static [Role],
    pub others: &'static [Role],
    /// For messages: the columns that it needs, and a value of `--columns`.
    pub needs: &'static str,
    pub example: &'static str,
}

impl Shape {
    pub fn roles(&self) -> impl Iterator<Item = Role> + use<> {
        self.parties.into_iter().chain(self.amounts.iter().chain(self.others).copied())
    }

    pub(super) fn is_met(&self, has: impl Fn(Role) -> bool) -> bool {
        self.parties.into_iter().all(&has) && self.amounts.iter().copied().any(&has)
    }
}

impl Role {
    pub(super) const ALL: [Self; 11] = [
        Self::Borrower,
        Self::Lender,
        Self::Limit,
        Self::Owed,
        Self::Rate,
        Self::Currency,
        Self::NoRippleBy,
        Self::FrozenBy,
        Self::Payer,
        Self::Payee,
        Self::Amount,
    ];

    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// Ballast's own is the first. "From" and "to" are no link's: credit goes one way, and debt the other.
    #[rustfmt::skip]
    pub(super) fn names(self) -> &'static [&'static str] {
        match self {
            Self::Borrower => &[
                "borrower", "debtor", "obligor", "owed by", "who owes", "borrower name", "debtor name",
                "schuldner", "débiteur", "emprunteur", "deudor",
            ],
            Self::Lender => &[
                "lender", "creditor", "owed to", "owes to", "lent by", "lender name", "creditor name",
                "gläubiger", "créancier", "prêteur", "acreedor",
            ],
            Self::Limit => &[
                "limit", "credit limit", "credit line", "line of credit", "limit amount", "max credit",
                "maximum credit", "trust limit", "kreditlimit", "limite", "límite", "plafond",
            ],
            Self::Owed => &[
                "owed", "amount owed", "owed amount", "owing", "amount owing", "debt", "debt amount",
                "outstanding", "amount outstanding", "outstanding amount", "outstanding balance",
                "balance owed", "balance due", "amount due", "drawn", "amount drawn", "drawn amount",
                "schuld", "dette", "deuda",
            ],
            Self::Rate => &[
                "rate", "interest rate", "rate of interest", "annual rate", "yearly rate",
                "annual interest rate", "apr", "zinssatz", "taux", "tasa",
            ],
            Self::Currency => &[
                "currency", "currency code", "ccy", "währung", "devise", "monnaie", "moneda",
            ],
            Self::NoRippleBy => &["no_ripple_by"],
            Self::FrozenBy => &["frozen_by"],
            Self::Payer => &["payer", "sender", "paid by", "from account", "payer name"],
            Self::Payee => &[
                "payee", "recipient", "receiver", "beneficiary", "paid to", "to account", "payee name",
            ],
            Self::Amount => &[
                "amount", "amount paid", "payment amount", "betrag", "montant", "importe",
            ],
        }
    }

    /// Names that can mean other things. They count only where no column has a plainer one.
    fn vague_names(self) -> &'static [&'static str] {
        match self {
            Self::Limit => &["credit", "max", "maximum", "ceiling", "capacity"],
            Self::Owed => {
                &["balance", "current balance", "amount", "principal", "used", "due", "saldo"]
            }
            Self::Rate => &["interest", "zins", "zinsen"],
            Self::Currency => &["cur", "curr", "unit", "asset"],
            Self::Payer => &["from", "source", "origin"],
            Self::Payee => &["to", "destination", "target"],
            Self::Amount => &["value", "sum", "payment", "paid"],
            Self::Borrower | Self::Lender | Self::NoRippleBy | Self::FrozenBy => &[],
        }
    }

    pub(super) fn is_amount(self) -> bool {
        matches!(self, Self::Limit | Self::Owed | Self::Amount)
    }

    /// Whether the column's numbers mean what they say, with this unit over them.
    pub(super) fn takes_unit(self, unit: &str) -> bool {
        match self {
            Self::Rate => is_yearly_percent(unit),
            _ => unit.is_empty() || !self.is_amount() || is_sign(unit),
        }
    }
}

fn is_yearly_percent(unit: &str) -> bool {
    const WORDS: [&str; 15] = [
        "pct", "percent", "per", "cent", "in", "a", "p", "pa", "y", "yr", "year", "yearly",
        "annum", "annual", "apr",
    ];
    let unit = unit.to_lowercase();
    let mut words = unit.split([' ', '%', '.', '/', ',']).filter(|word| !word.is_empty());
    words.all(|word| WORDS.contains(&word))
}

/// The letters and digits of a name, so that `Credit limit` is `credit_limit`.
pub(super) fn label(text: &str) -> String {
    fold(text).chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// `(in EUR)` is `EUR`, and a dash is nothing.
pub(super) fn bare_unit(text: &str) -> String {
    let text = fold(text);
    let unit = text.trim_matches([' ', '_', '-', '/', ',', ':', '*', '(', ')', '[', ']']);
    let has_word =
        unit.get(..3).is_some_and(|start| matches!(&*start.to_lowercase(), "in " | "in_"));
    if has_word { &unit[3..] } else { unit }.into()
}

/// What a column's name says that it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Guess {
    pub role: Role,
    pub is_vague: bool,
    pub unit: String,
}

impl Guess {
    /// By the longest start of `title` that is a known name, if what follows is a unit.
    pub fn of(title: &str, shape: &Shape) -> Option<Self> {
        if title.len() > MAX_TITLE_BYTES {
            return None;
        }
        let title = fold(title);
        let ends_word = |end: &usize| {
            title[..*end].ends_with(char::is_alphanumeric)
                && !title[*end..].starts_with(char::is_alphanumeric)
        };
        let ends = (1..=title.len()).rev().filter(|end| title.is_char_boundary(*end));
        ends.filter(ends_word).find_map(|end| {
            let (name, rest) = title.split_at(end);
            let (role, is_vague) = role_named(&label(name), shape)?;
            let unit = bare_unit(rest);
            let fits = match role.is_amount() || role == Role::Rate {
                true => role.takes_unit(&unit),
                false => label(rest).is_empty() || rest.trim_start().starts_with(['(', '[']),
            };
            fits.then_some(Self { role, is_vague, unit })
        })
    }
}

/// Also returns whether the name is a vague one.
fn role_named(label: &str, shape: &Shape) -> Option<(Role, bool)> {
    let is_it = |name: &&str| name.chars().filter(|c| c.is_alphanumeric()).eq(label.chars());
    shape.roles().find_map(|role| {
        let is_vague = role.vague_names().iter().any(is_it);
        (is_vague || role.names().iter().any(is_it)).then_some((role, is_vague))
    })
}

#[test]
fn a_title_gives_its_role_and_its_unit_or_nothing() {
    let guess = |title| {
        let guess = Guess::of(title, &crate::files::links::SHAPE);
        guess.map(|it| format!("{} {}", it.role.name(), it.unit)).unwrap_or_default()
    };
    let cases = [
        ("**Credit\nLimit**", "limit "),
        ("creditLimit", "limit "),
        ("Limit（in EUR）", "limit EUR"),
        ("owed_usd", "owed usd"),
        ("Amount owed €", "owed €"),
        ("Owed by", "borrower "),
        ("Interest rate (% p.a.)", "rate % p.a."),
        ("Lender (full name)", "lender full name"),
        ("Lender phone", ""),
        ("Limit (thousands)", ""),
        ("Limit (k€)", ""),
        ("Rate (% a month)", ""),
        ("Due date", ""),
    ];
    for (title, expected) in cases {
        assert_eq!(guess(title), expected, "{title}");
    }
}
