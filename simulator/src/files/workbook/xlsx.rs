//! Excel's workbooks, through calamine.

use super::{
    MAX_SHEETS, damaged, digits,
    sheet::{Budget, Sheet},
    too_many_sheets,
};
use crate::files::table::Content;
use ballast_text::is_sign;
use calamine::{DataRef, NumberFormat, Reader, SheetType, SheetVisible, Xlsx};
use std::io::Cursor;

type Book<'a> = Xlsx<Cursor<&'a [u8]>>;

/// The built-in formats with the currency of whoever opens the file. calamine gives those a `$`.
const LOCAL_CURRENCY: [u32; 6] = [5, 6, 7, 8, 42, 44];

/// What a format shows beside a number.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
enum Unit {
    #[default]
    Nothing,
    /// The number is shown times 100.
    Percent,
    Sign(String),
}

impl Unit {
    fn of(format: &NumberFormat) -> Self {
        let is_local = format.format_id.is_some_and(|id| LOCAL_CURRENCY.contains(&id));
        match Self::of_code(&format.format_code) {
            Self::Sign(sign) if is_local && sign == "$" => Self::Nothing,
            unit => unit,
        }
    }

    /// By the first section of a code, which is for positive numbers.
    fn of_code(code: &str) -> Self {
        let mut shown = String::new();
        let mut is_scaled = false;
        let mut rest = code.chars();
        while let Some(c) = rest.next() {
            match c {
                // A comma after the last digit shows thousands, of a number that is stored whole.
                ',' | '0' | '#' => is_scaled = c == ',',
                ';' => break,
                '%' => return Self::Percent,
                '"' => shown.extend(rest.by_ref().take_while(|c| *c != '"')),
                '\\' => shown.extend(rest.next()),
                // The next character only gives a width, or fills the cell.
                '_' | '*' => _ = rest.next(),
                '[' => {
                    // A colour, a condition, or `[$SIGN-LOCALE]`.
                    let inside: String = rest.by_ref().take_while(|c| *c != ']').collect();
                    shown.extend(inside.strip_prefix('$').and_then(|it| it.split('-').next()));
                }
                c if c == '$' || !c.is_ascii() => shown.push(c),
                _ => {}
            }
        }
        let shown = shown.trim();
        let is_word = !is_scaled && shown.contains(|c: char| c.is_alphabetic() || c == '%');
        if is_sign(shown) || is_word { Self::Sign(shown.into()) } else { Self::Nothing }
    }

    fn show(&self, value: f64) -> String {
        match self {
            Self::Nothing => digits(value, 0),
            Self::Percent => digits(value, 2) + "%",
            Self::Sign(sign) => format!("{} {sign}", digits(value, 0)),
        }
    }
}

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Sheet>, String> {
    let mut book = Book::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut listed = book.sheets_metadata().to_vec();
    listed.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    if listed.len() > MAX_SHEETS {
        return Err(too_many_sheets());
    }
    let mut budget = Budget::new();
    let mut sheets = Vec::new();
    for calamine::Sheet { name, visible, .. } in listed {
        let mut sheet = Sheet::new(name, visible != SheetVisible::Visible);
        if read_values(&mut book, &mut sheet, &mut budget)? {
            read_unsaved(&mut book, &mut sheet)?;
        }
        for area in book.merge_cells_by_sheet_name(&sheet.name).map_err(damaged)? {
            sheet.merge(place(area.start), area.end.0 as usize);
        }
        sheets.push(sheet.finish());
    }
    Ok(sheets)
}

fn place((row, column): (u32, u32)) -> (usize, usize) {
    (row as usize, column as usize)
}

/// Returns whether any cell is there with no value.
fn read_values(book: &mut Book, sheet: &mut Sheet, budget: &mut Budget) -> Result<bool, String> {
    let mut cells = book.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
    let formats = cells.styles().iter().map(|style| style.number_format.as_ref());
    let units: Vec<_> = formats.map(|format| format.map(Unit::of).unwrap_or_default()).collect();
    let mut has_empty = false;
    while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
        let unit = units.get(style).unwrap_or(&Unit::Nothing);
        let (text, content) = match cell.get_value() {
            DataRef::Empty => {
                has_empty = true;
                (String::new(), Content::Text)
            }
            DataRef::Int(value) => (unit.show(*value as f64), Content::Number),
            DataRef::Float(value) => (unit.show(*value), Content::Number),
            DataRef::String(text) => (text.clone(), Content::Text),
            DataRef::SharedString(text) => (text.to_string(), Content::Text),
            DataRef::Bool(value) => (value.to_string().to_uppercase(), Content::Text),
            DataRef::Error(error) => (error.to_string(), Content::Error),
            DataRef::DateTime(date) => (digits(date.as_f64(), 0), Content::Date),
            DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                (text.clone(), Content::Date)
            }
        };
        budget.spend(&text, 1)?;
        sheet.fill(place(cell.get_position()), &text, content)?;
    }
    Ok(has_empty)
}

/// A program that writes a formula often leaves its result to the first spreadsheet that opens it.
fn read_unsaved(book: &mut Book, sheet: &mut Sheet) -> Result<(), String> {
    let mut cells = book.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
        if cell.formula.is_some() && cell.value == DataRef::Empty {
            sheet.fill(place(cell.pos), "=", Content::Unsaved)?;
        }
    }
    Ok(())
}

#[test]
fn a_format_gives_its_percent_or_its_currency() {
    let cases = [
        ("0.0%", "7.5%"),
        (r#"0.000"%""#, "0.075 %"),
        (r"0.000\%", "0.075 %"),
        ("#,##0.00\\ [$€-407];[Red]-#,##0.00", "0.075 €"),
        (r#"_-"£"* #,##0.00_-"#, "0.075 £"),
        ("[$CHF] 0.00", "0.075 CHF"),
        ("$#,##0_)", "0.075 $"),
        ("#,##0.00 _€", "0.075"),
        (r#"[$-409]#,##0,"k""#, "0.075"),
        ("[$R-1C09]#,##0", "0.075 R"),
        (r#"0 "k€""#, "0.075 k€"),
        ("General", "0.075"),
    ];
    for (code, shown) in cases {
        assert_eq!(Unit::of_code(code).show(0.075), shown, "{code}");
    }
}
