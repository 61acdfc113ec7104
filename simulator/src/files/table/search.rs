//! Finds the table in a file: its separator or its sheet, and where it starts.

use super::{
    Table,
    grid::{Grid, Line, Separator},
    kinds::has_data,
    layout::{Layout, Titles},
    picks::{Columns, Pick, Picks},
    roles::{Role, Shape},
};
use crate::files::{
    Options, ReadError, at, quoted,
    workbook::{Sheet, Workbook},
};
use ballast_text::{fold_case, is_fence, is_sign};

/// Words in a title by which the amounts may not be what they seem.
const SCALES: [&str; 10] =
    ["thousand", "million", "tausend", " mio", "in cents", "000s", "'000", "k€", "k$", "k£"];

pub(in crate::files) struct Search {
    shape: &'static Shape,
    picks: Picks,
}

/// Those with a delimiter, and those with spaces. Any sentence has words, so those come last.
fn grids(text: &str) -> [Vec<Grid<'_>>; 2] {
    let grid = |separator| Grid::Text(text, separator);
    [
        Separator::BYTES.map(Separator::Byte).map(grid).into(),
        [Separator::Gaps, Separator::Spaces].map(grid).into(),
    ]
}

fn list<'a>(sheets: impl IntoIterator<Item = &'a Sheet>) -> String {
    sheets.into_iter().take(20).map(|sheet| quoted(&sheet.name)).collect::<Vec<_>>().join(", ")
}

impl Search {
    pub fn new(shape: &'static Shape, options: &Options) -> Self {
        Self { shape, picks: Columns::picks(&options.columns, shape) }
    }

    pub fn has_picks(&self) -> bool {
        !self.picks.is_empty()
    }

    /// Whether the numbers in `--columns` are all that it takes.
    fn needs_no_header(&self) -> bool {
        self.shape.is_met(|role| matches!(self.picks.get(&role), Some(Pick::Place(_))))
            && !self.picks.values().any(|pick| matches!(pick, Pick::Name(_)))
    }

    pub fn in_text<'a>(&self, text: &'a str) -> Result<Option<Table<'a>>, ReadError> {
        let [delimited, spaced] = grids(text);
        if self.needs_no_header() {
            // The first of those that make most rows. Commas are last of the delimiters, being in numbers too.
            let all = spaced.into_iter().rev().chain(delimited);
            let best = all.max_by_key(|grid| self.rows_of_data(&grid.top()).count());
            return best.map_or(Ok(None), |grid| self.in_grid(grid));
        }
        for grids in [delimited, spaced] {
            let header = |grid: Grid<'a>| Some((self.header(&grid.top())?.number, grid));
            if let Some((_, grid)) = grids.into_iter().filter_map(header).min_by_key(|it| it.0) {
                return self.in_grid(grid);
            }
        }
        Ok(None)
    }

    /// A `format` with no header, whose rows have a word for each of `roles`.
    pub fn in_words<'a>(
        &self,
        text: &'a str,
        roles: &[Role],
        format: &'static str,
    ) -> Option<Table<'a>> {
        let picks = roles.iter().copied().zip((0..).map(Pick::Place)).collect();
        let grid = Grid::Text(text, Separator::Spaces);
        let search = Self { shape: self.shape, picks };
        let top = grid.top();
        let first = search.rows_of_data(&top).find(|line| line.cells.len() == roles.len())?;
        let layout = Titles::none(roles.len(), self.shape, &search.picks).layout().ok()?;
        let start = top.first().unwrap_or(first).number;
        (!self.has_picks()).then_some(Table { grid, layout, start, header: None, format })
    }

    pub fn is_in_sheet(&self, book: &Workbook, name: &str) -> bool {
        book.sheet(name).is_some_and(|sheet| !matches!(self.in_grid(Grid::Sheet(sheet)), Ok(None)))
    }

    /// In the sheet that is `wanted`, or else in the only visible one that has such a table.
    pub fn in_workbook<'a>(
        &self,
        book: &'a Workbook,
        wanted: Option<&str>,
    ) -> Result<Table<'a>, ReadError> {
        let sheets: Vec<_> = match wanted {
            Some(name) => vec![book.sheet(name).ok_or_else(|| {
                format!("--sheet: there is no sheet {}, only {}", quoted(name), list(&book.sheets))
            })?],
            None => book.sheets.iter().filter(|sheet| !sheet.is_hidden).collect(),
        };
        let search =
            |sheet: &&'a Sheet| Some((*sheet, self.in_grid(Grid::Sheet(sheet)).transpose()?));
        let mut found: Vec<_> = sheets.iter().filter_map(search).collect();
        if found.len() > 1 {
            let names = list(found.iter().map(|(sheet, _)| *sheet));
            return Err(format!(
                "the sheets {names} each have such a table; say which with --sheet"
            )
            .into());
        }
        let Some((sheet, table)) = found.pop() else {
            let mut error = self.failure(sheets.into_iter().map(Grid::Sheet));
            error.cause += &format!("; --sheet takes one of {}", list(&book.sheets));
            return Err(error);
        };
        let mut table = Table { format: book.format, ..table? };
        if book.sheets.len() > 1 && wanted.is_none() {
            table
                .layout
                .warnings
                .insert(0, format!("only the sheet {} is read", quoted(&sheet.name)));
        }
        Ok(table)
    }

    fn header<'a, 'b>(&self, top: &'a [Line<'b>]) -> Option<&'a Line<'b>> {
        top.iter().find(|line| Titles::new(line, self.shape, &self.picks).is_header())
    }

    /// By the numbers in `--columns` alone.
    fn rows_of_data<'a, 'b>(&self, top: &'a [Line<'b>]) -> impl Iterator<Item = &'a Line<'b>> {
        top.iter().filter(|line| {
            let titles = Titles::none(line.cells.len(), self.shape, &self.picks);
            titles.is_header() && titles.layout().is_ok_and(|layout| has_data(&layout, line))
        })
    }

    fn in_grid<'a>(&self, grid: Grid<'a>) -> Result<Option<Table<'a>>, ReadError> {
        let top = grid.top();
        let (header, first) = if self.needs_no_header() {
            let Some(first) = self.rows_of_data(&top).next() else { return Ok(None) };
            let mut above = top.iter().rev().skip_while(|line| line.number >= first.number);
            (above.find(|line| self.names_its_columns(line)), first)
        } else {
            let Some(header) = self.header(&top) else { return Ok(None) };
            (Some(header), header)
        };
        let titles = match header {
            Some(header) => Titles::new(header, self.shape, &self.picks),
            None => Titles::none(first.cells.len(), self.shape, &self.picks),
        };
        let start = header.or(top.first()).unwrap_or(first).number;
        let mut layout = titles.layout().map_err(at(start))?;
        let above = top.iter().take_while(|line| line.number < start);
        let doubts: Vec<_> = above.filter_map(|line| doubt_above(&layout, line)).collect();
        layout.warnings.extend(doubts);
        let format = if let Grid::Text(_, Separator::Byte(b'\t')) = grid { "TSV" } else { "CSV" };
        Ok(Some(Table { grid, layout, start, header: header.map(|line| line.number), format }))
    }

    /// Whether a line has a word, and no number, over each of the numbered columns.
    fn names_its_columns(&self, line: &Line) -> bool {
        self.picks.iter().all(|(role, pick)| {
            let Pick::Place(place) = pick else { return true };
            let text = line.cells.get(*place).map_or("", |cell| &cell.text);
            let is_bad_number = role.is_amount() && text.starts_with(|c: char| c.is_ascii_digit());
            text.contains(char::is_alphabetic) && !is_bad_number
        })
    }

    pub fn failure_in(&self, text: &str) -> ReadError {
        self.failure(grids(text).into_iter().flatten())
    }

    /// Says what is missing in the line that is most like a header.
    fn failure<'a>(&self, grids: impl Iterator<Item = Grid<'a>>) -> ReadError {
        let Shape { needs, example, .. } = self.shape;
        let likeness = |line: &Line| {
            let titles = Titles::new(line, self.shape, &self.picks);
            let known = self.shape.roles().filter(|role| titles.has(*role)).count();
            (known, line.filled().count().min(3), std::cmp::Reverse(line.number))
        };
        let lines = grids.filter_map(|grid| grid.top().into_iter().max_by_key(likeness));
        let lines: Vec<_> = lines.collect();
        let Some(line) = lines.iter().rev().max_by_key(|line| likeness(line)) else {
            return format!("no header with the columns {needs}").into();
        };
        let cells: Vec<_> = line.filled().take(8).map(quoted).collect();
        let cells = cells.join(", ");
        at(line.number)(match Titles::new(line, self.shape, &self.picks).lacks() {
            Some((role, _)) => {
                format!("what --columns gives for {} is not among {cells}", role.name())
            }
            None if self.needs_no_header() => {
                format!(
                    "no row has two names and an amount where --columns says; this one has {cells}"
                )
            }
            None => format!(
                "no header with the columns {needs}, only {cells}; say which is which, as with --columns {example}"
            ),
        })
    }
}

/// By its sign, or by its code in capitals.
fn names_currency(title: &str) -> bool {
    let mut words = title.split([' ', '(', ')', '[', ']', ',', '.', ':']);
    words.any(|word| word == word.to_uppercase() && is_sign(word))
}

/// A title is skipped with no word, unless it may matter.
fn doubt_above(layout: &Layout, line: &Line) -> Option<String> {
    let text = line.text();
    let doubt = if is_fence(&text) {
        "it is a Markdown fence".into()
    } else if has_data(layout, line) {
        format!("{} looks like data, but stands above the header", quoted(&text))
    } else if SCALES.iter().any(|scale| fold_case(&text).contains(scale)) {
        format!("whatever {} says, the amounts are read as they stand", quoted(&text))
    } else if !layout.columns.contains_key(&Role::Currency) && names_currency(&text) {
        format!("{} sets no currency; --currency does", quoted(&text))
    } else {
        return None;
    };
    Some(format!("line {} is skipped: {doubt}", line.number))
}
