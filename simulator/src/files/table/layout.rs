//! Which column of a table is for what.

use super::{
    grid::{Cell, Line, MAX_COLUMNS, says_none},
    picks::{Pick, Picks},
    roles::{Guess, Role, Shape, bare_unit, label},
};
use crate::files::quoted;
use ballast_text::{fold_case, from_cell, is_sign, nearest};
use std::collections::BTreeMap;

#[derive(Clone, Debug)]
pub(super) struct Column {
    pub place: usize,
    /// Empty with no header.
    pub title: String,
    /// From the title, and later from a row of units.
    pub unit: String,
    /// Whether `--columns` names it.
    pub is_picked: bool,
}

#[derive(Clone)]
pub(super) struct Layout {
    pub shape: &'static Shape,
    pub columns: BTreeMap<Role, Column>,
    /// How many cells a row has.
    pub width: usize,
    pub warnings: Vec<String>,
}

/// A line that may be a header.
pub(super) struct Titles<'a> {
    shape: &'static Shape,
    picks: &'a Picks,
    width: usize,
    titles: Vec<(&'a str, Option<Guess>)>,
}

impl<'a> Titles<'a> {
    pub fn new(line: &'a Line, shape: &'static Shape, picks: &'a Picks) -> Self {
        let cells = line.cells.iter().take(MAX_COLUMNS);
        let titles = cells.map(|cell| (&*cell.text, Guess::of(&cell.text, shape))).collect();
        Self { shape, picks, width: line.cells.len(), titles }
    }

    /// For a table with no header.
    pub fn none(width: usize, shape: &'static Shape, picks: &'a Picks) -> Self {
        Self { shape, picks, width, titles: vec![("", None); width.min(MAX_COLUMNS)] }
    }

    fn picked(&self, pick: &Pick) -> Vec<usize> {
        let places = 0..self.titles.len();
        match pick {
            Pick::Place(wanted) => places.filter(|place| place == wanted).collect(),
            Pick::Name(name) => {
                let name = fold_case(name);
                places.filter(|place| fold_case(self.titles[*place].0) == name).collect()
            }
            Pick::Nothing => Vec::new(),
        }
    }

    /// The columns that nothing is picked for, and whose names are the role's.
    fn named(&self, role: Role, is_vague: bool) -> Vec<usize> {
        let guesses = self.titles.iter().map(|(_, guess)| guess.as_ref());
        let fitting = guesses.enumerate().filter(|(_, guess)| {
            guess.is_some_and(|guess| (guess.role, guess.is_vague) == (role, is_vague))
        });
        let is_free =
            |place: &usize| !self.picks.values().any(|it| self.picked(it).contains(place));
        fitting.map(|(place, _)| place).filter(is_free).collect()
    }

    fn candidates(&self, role: Role) -> Vec<usize> {
        match self.picks.get(&role) {
            Some(pick) => self.picked(pick),
            None => Some(self.named(role, false))
                .filter(|places| !places.is_empty())
                .unwrap_or_else(|| self.named(role, true)),
        }
    }

    pub fn has(&self, role: Role) -> bool {
        !self.candidates(role).is_empty()
    }

    /// The first of the picks that it has no column for.
    pub fn lacks(&self) -> Option<(Role, &'a Pick)> {
        let lacking = |(role, pick): &(&Role, &Pick)| **pick != Pick::Nothing && !self.has(**role);
        self.picks.iter().find(lacking).map(|(role, pick)| (*role, pick))
    }

    pub fn is_header(&self) -> bool {
        self.shape.is_met(|role| self.has(role)) && self.lacks().is_none()
    }

    fn show(&self, place: usize) -> String {
        format!("{} (column {})", quoted(self.titles[place].0), place + 1)
    }

    fn column(&self, role: Role, place: usize) -> Column {
        let (title, guess) = &self.titles[place];
        let unit = match guess {
            Some(guess) if guess.role == role => guess.unit.clone(),
            _ => {
                let last_word =
                    title.rfind(' ').filter(|start| !title[*start..].contains(char::is_lowercase));
                let end =
                    title.rfind(['(', '[']).or(last_word).map(|start| bare_unit(&title[start..]));
                end.filter(|unit| role.is_amount() && is_sign(unit)).unwrap_or_default()
            }
        };
        Column { place, title: title.to_string(), unit, is_picked: self.picks.contains_key(&role) }
    }

    pub fn layout(&self) -> Result<Layout, String> {
        let mut columns = BTreeMap::new();
        for role in self.shape.roles() {
            match self.candidates(role)[..] {
                [] => {}
                [place] => _ = columns.insert(role, self.column(role, place)),
                [first, second, ..] => {
                    let name = role.name();
                    return Err(format!(
                        "there are two columns for {name}, {} and {}; say which, as with --columns {name}={}",
                        self.show(first),
                        self.show(second),
                        first + 1
                    ));
                }
            }
        }
        let warnings = self.taken(&columns).into_iter().chain(self.ignored(&columns)).collect();
        Ok(Layout { shape: self.shape, columns, width: self.width, warnings })
    }

    /// Says which column is taken for what, where that is not its own name.
    fn taken(&self, columns: &BTreeMap<Role, Column>) -> Option<String> {
        let is_news = |(role, column): &(&Role, &Column)| {
            !column.title.is_empty() && label(&column.title) != label(role.name())
        };
        let taken: Vec<_> = columns
            .iter()
            .filter(is_news)
            .map(|(role, column)| format!("{} for {}", quoted(&column.title), role.name()))
            .collect();
        (!taken.is_empty()).then(|| format!("columns are taken so: {}", taken.join(", ")))
    }

    /// Says which columns are left out that may have been meant for something.
    fn ignored(&self, columns: &BTreeMap<Role, Column>) -> Vec<String> {
        let is_left = |place: &usize| {
            !self.titles[*place].0.is_empty() && columns.values().all(|it| it.place != *place)
        };
        let left: Vec<_> = (0..self.titles.len()).filter(is_left).collect();
        let resembles = |place: &usize, role: Role| {
            let (title, guess) = &self.titles[*place];
            let title = label(title);
            let is_in_it = |name: &&str| name.len() > 3 && title.contains(&label(name));
            let is_near =
                role.names().iter().any(is_in_it) || nearest(&title, [role.name()]).is_some();
            guess.as_ref().map_or(is_near && !columns.contains_key(&role), |it| it.role == role)
        };
        let mut warnings = Vec::new();
        for role in self.shape.roles().filter(|role| !self.picks.contains_key(role)) {
            // With no debts a network is quite another, so any column may be the one.
            let any = left.first().filter(|_| role == Role::Owed && !columns.contains_key(&role));
            if let Some(place) = left.iter().find(|place| resembles(place, role)).or(any) {
                let name = role.name();
                warnings.push(format!(
                    "{} is ignored; to have it read as {name}, use --columns {name}={}",
                    self.show(*place),
                    place + 1
                ));
            }
        }
        warnings
    }
}

impl Layout {
    pub fn cell<'a>(&self, line: &'a Line, role: Role) -> Option<&'a Cell<'a>> {
        line.cells.get(self.columns.get(&role)?.place)
    }

    pub fn text<'a>(&self, line: &'a Line, role: Role) -> &'a str {
        self.cell(line, role).map_or("", |cell| &cell.text)
    }

    /// Empty if the row names none.
    pub fn currency_code<'a>(&self, line: &'a Line) -> &'a str {
        let cell = self.cell(line, Role::Currency).filter(|cell| !cell.is_empty());
        cell.filter(|cell| !says_none(&cell.text)).map_or("", |cell| from_cell(&cell.text))
    }

    /// The roles that have numbers.
    pub fn measured(&self) -> impl Iterator<Item = Role> {
        self.columns.keys().copied().filter(|role| role.is_amount() || *role == Role::Rate)
    }

    pub fn is_repeated_in(&self, line: &Line) -> bool {
        self.columns.iter().all(|(role, column)| {
            !column.title.is_empty()
                && fold_case(self.text(line, *role)) == fold_case(&column.title)
        })
    }

    /// From here on, the columns have the units in `line`.
    pub fn take_units(&mut self, line: &Line) -> Result<(), (Role, String)> {
        for role in self.measured().collect::<Vec<_>>() {
            let unit = bare_unit(self.text(line, role));
            let currency = self.text(line, Role::Currency);
            let Some(column) = self.columns.get_mut(&role) else { continue };
            if role.takes_unit(&unit) {
                column.unit = if unit.is_empty() { std::mem::take(&mut column.unit) } else { unit };
            } else if !column.is_picked && unit != bare_unit(currency) {
                let known = if role == Role::Rate { "percent a year" } else { "a currency" };
                let (name, number) = (role.name(), column.place + 1);
                return Err((
                    role,
                    format!(
                        "is a unit other than {known}; convert the column, or take its numbers as they are with --columns {name}={number}"
                    ),
                ));
            }
        }
        Ok(())
    }
}
