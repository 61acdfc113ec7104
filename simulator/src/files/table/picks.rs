//! `--columns`: the user's word on which column is for what.

use super::{
    grid::MAX_COLUMNS,
    roles::{Role, Shape, label},
};
use crate::files::quoted;
use ballast_text::did_you_mean;
use std::{collections::BTreeMap, fmt, str::FromStr};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Pick {
    /// From 0.
    Place(usize),
    Name(String),
    /// No column is for this, whatever its name.
    Nothing,
}

pub(super) type Picks = BTreeMap<Role, Pick>;

/// Such as `borrower=1,lender=Bank,rate=none`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns(Picks);

impl Columns {
    /// Those for a table of this shape. A currency alone is the network's.
    pub(super) fn picks(all: &[Self], shape: &Shape) -> Picks {
        let has = |role: &Role| shape.roles().any(|own| own == *role);
        let is_for_it = |columns: &&Self| {
            let mut telling = columns.0.keys().filter(|role| **role != Role::Currency).peekable();
            if telling.peek().is_none() { has(&Role::Borrower) } else { telling.any(has) }
        };
        let picks = all.iter().filter(is_for_it).flat_map(|columns| columns.0.clone());
        picks.filter(|(role, _)| has(role)).collect()
    }
}

fn role(typed: &str) -> Result<Role, String> {
    Role::ALL.into_iter().find(|role| label(role.name()) == label(typed)).ok_or_else(|| {
        let names = Role::ALL.map(Role::name);
        let hint = Some(did_you_mean(typed, names)).filter(|hint| !hint.is_empty());
        let hint = hint.unwrap_or(format!("; there are {}", names.join(", ")));
        format!("{} is nothing that a column can be for{hint}", quoted(typed))
    })
}

fn pick(typed: &str) -> Result<Pick, String> {
    match (typed, typed.parse::<usize>()) {
        ("none", _) => Ok(Pick::Nothing),
        (_, Ok(number @ 1..=MAX_COLUMNS)) => Ok(Pick::Place(number - 1)),
        ("", _) | (_, Ok(_)) => {
            Err(format!("a column has a name, or a number from 1 to {MAX_COLUMNS}"))
        }
        (name, Err(_)) => Ok(Pick::Name(name.into())),
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut picks = Picks::new();
        for pair in text.split(',') {
            let Some((key, value)) = pair.split_once('=') else {
                return Err(format!("{} is not like borrower=1 or borrower=NAME", quoted(pair)));
            };
            let role = role(key)?;
            if picks.insert(role, pick(value.trim())?).is_some() {
                return Err(format!("{} is given twice", role.name()));
            }
        }
        Ok(Self(picks))
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let pair = |(role, pick): (&Role, &Pick)| match pick {
            Pick::Place(place) => format!("{}={}", role.name(), place + 1),
            Pick::Name(name) => format!("{}={name}", role.name()),
            Pick::Nothing => format!("{}=none", role.name()),
        };
        f.write_str(&self.0.iter().map(pair).collect::<Vec<_>>().join(","))
    }
}

#[test]
fn columns_read_back_as_they_are_shown_and_bad_ones_are_refused() {
    let typed = "borrower=1,lender=Our bank,rate=none";
    assert_eq!(typed.parse::<Columns>().unwrap().to_string(), typed);
    let cases = [
        ("borower=1", "did you mean \"borrower\"?"),
        ("owed=0", "a number from 1 to 1024"),
        ("owed", "is not like borrower=1"),
        ("owed=1,Owed=2", "owed is given twice"),
    ];
    for (typed, cause) in cases {
        let error = typed.parse::<Columns>().unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
