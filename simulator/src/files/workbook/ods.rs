//! OpenDocument's spreadsheets, through quick-xml.
//!
//! calamine reads these too, but drops what makes a cell a percentage or a currency, and fills in
//! repeated rows before anybody can count them: gigabytes, for a file of one kilobyte.

use super::{
    Archive, MAX_SHEETS, damaged, digits,
    sheet::{Budget, Sheet},
    too_many_sheets,
};
use crate::files::table::{Content, MAX_COLUMNS};
use ballast_text::{Figure, fold_number};
use quick_xml::{
    Reader, XmlVersion,
    escape::unescape,
    events::{BytesStart, Event},
};
use std::collections::HashSet;

pub(super) const CONTENT: &str = "content.xml";

/// What is in a sheet or a cell, and is not its text.
const ASIDES: [&str; 4] = ["office:annotation", "draw:frame", "draw:custom-shape", "table:shapes"];

struct Cell {
    column: usize,
    /// How many columns have it.
    repeats: usize,
    /// How many rows it is merged over.
    rows: usize,
    text: String,
    content: Content,
}

struct Document<'a> {
    xml: Reader<&'a [u8]>,
    budget: Budget,
}

fn attribute(element: &BytesStart, name: &str) -> Result<Option<String>, String> {
    let Some(found) = element.try_get_attribute(name).map_err(damaged)? else { return Ok(None) };
    Ok(Some(found.normalized_value(XmlVersion::Implicit1_0).map_err(damaged)?.into_owned()))
}

fn count(element: &BytesStart, name: &str) -> Result<usize, String> {
    attribute(element, name)?.map_or(Ok(1), |count| count.parse().map_err(damaged))
}

pub(super) fn read(archive: &mut Archive) -> Result<Vec<Sheet>, String> {
    let content = std::io::read_to_string(archive.by_name(CONTENT).map_err(damaged)?);
    let content =
        content.map_err(|_| "the workbook has a password, or is damaged; save it with none")?;
    let mut xml = Reader::from_str(&content);
    xml.config_mut().expand_empty_elements = true;
    Document { xml, budget: Budget::new() }.sheets()
}

impl<'a> Document<'a> {
    /// None at the end of the element `within`.
    fn next(&mut self, within: &str) -> Result<Option<Event<'a>>, String> {
        loop {
            match self.xml.read_event().map_err(damaged)? {
                Event::Start(start) if ASIDES.contains(&start.name().as_ref()) => {
                    self.xml.read_to_end(start.name()).map_err(damaged)?;
                }
                Event::End(end) if end.name().as_ref() == within => return Ok(None),
                Event::Eof => return Err(damaged(format!("{within} has no end"))),
                event => return Ok(Some(event)),
            }
        }
    }

    fn sheets(&mut self) -> Result<Vec<Sheet>, String> {
        let mut sheets = Vec::new();
        let mut style = None;
        let mut hiding_styles = HashSet::new();
        while let Some(event) = self.next("office:body")? {
            let Event::Start(element) = event else { continue };
            match element.name().as_ref() {
                "style:style" => style = attribute(&element, "style:name")?,
                "style:table-properties"
                    if attribute(&element, "table:display")?.is_some_and(|it| it == "false") =>
                {
                    hiding_styles.extend(style.take());
                }
                "table:table" if sheets.len() == MAX_SHEETS => return Err(too_many_sheets()),
                "table:table" => {
                    let name = attribute(&element, "table:name")?.unwrap_or_default();
                    let style = attribute(&element, "table:style-name")?;
                    let is_hidden = style.is_some_and(|style| hiding_styles.contains(&style));
                    sheets.push(self.sheet(Sheet::new(name, is_hidden))?);
                }
                _ => {}
            }
        }
        Ok(sheets)
    }

    fn sheet(&mut self, mut sheet: Sheet) -> Result<Sheet, String> {
        let mut next_row = 0usize;
        while let Some(event) = self.next("table:table")? {
            let Event::Start(element) = event else { continue };
            if element.name().as_ref() != "table:table-row" {
                continue;
            }
            let repeats = count(&element, "table:number-rows-repeated")?;
            let rows = next_row..next_row.saturating_add(repeats);
            next_row = rows.end;
            for cell in self.row()? {
                self.budget.spend(&cell.text, cell.repeats.saturating_mul(repeats))?;
                for row in rows.clone() {
                    for column in cell.column..cell.column + cell.repeats {
                        sheet.fill((row, column), &cell.text, cell.content)?;
                    }
                }
                let last_row = rows.start.saturating_add(cell.rows.saturating_sub(1));
                sheet.merge((rows.start, cell.column), last_row);
            }
        }
        Ok(sheet.finish())
    }

    /// Its filled cells.
    fn row(&mut self) -> Result<Vec<Cell>, String> {
        let mut cells = Vec::new();
        let mut column = 0;
        while let Some(event) = self.next("table:table-row")? {
            let Event::Start(element) = event else { continue };
            let repeats =
                count(&element, "table:number-columns-repeated")?.min(MAX_COLUMNS - column);
            let shown = self.text(element.name().as_ref())?;
            let (text, content) = value(&element, shown)?;
            let is_covered = element.name().as_ref() == "table:covered-table-cell";
            if repeats > 0 && !is_covered && !text.trim().is_empty() {
                let rows = count(&element, "table:number-rows-spanned")?;
                cells.push(Cell { column, repeats, rows, text, content });
            }
            column += repeats;
        }
        Ok(cells)
    }

    /// All up to the end of the element `within`.
    fn text(&mut self, within: &str) -> Result<String, String> {
        let mut text = String::new();
        while let Some(event) = self.next(within)? {
            match event {
                Event::Text(part) => text += &part.xml10_content(),
                Event::CData(part) => text += &part.xml10_content(),
                Event::GeneralRef(name) => {
                    text += &unescape(&format!("&{};", name.xml10_content())).map_err(damaged)?;
                }
                Event::Start(element) => match element.name().as_ref() {
                    "text:p" | "text:line-break" => text.push('\n'),
                    "text:s" | "text:tab" => text.push(' '),
                    _ => {}
                },
                _ => {}
            }
        }
        Ok(text)
    }
}

/// What a format of the user's own has put beside a number.
fn unit_in(shown: &str) -> String {
    let shown = fold_number(shown);
    let units = Figure::of(&shown).into_iter().flat_map(|figure| figure.units());
    units.collect::<Vec<_>>().join(" ")
}

/// What a cell holds, where `shown` may be rounded or in any language.
fn value(cell: &BytesStart, shown: String) -> Result<(String, Content), String> {
    let number = |shift| -> Result<String, String> {
        let stored = attribute(cell, "office:value")?.unwrap_or_default();
        Ok(digits(stored.parse().map_err(damaged)?, shift))
    };
    if attribute(cell, "calcext:value-type")?.is_some_and(|kind| kind == "error") {
        return Ok((shown, Content::Error));
    }
    Ok(match attribute(cell, "office:value-type")?.as_deref() {
        Some("float") => (format!("{} {}", number(0)?, unit_in(&shown)), Content::Number),
        Some("percentage") => (number(2)? + "%", Content::Number),
        Some("currency") => {
            let code = attribute(cell, "office:currency")?.unwrap_or_default();
            (format!("{} {code}", number(0)?), Content::Number)
        }
        Some("date" | "time") => (if shown.is_empty() { "?".into() } else { shown }, Content::Date),
        Some("error") => (shown, Content::Error),
        None if shown.is_empty() && attribute(cell, "table:formula")?.is_some() => {
            ("=".into(), Content::Unsaved)
        }
        _ => (attribute(cell, "office:string-value")?.unwrap_or(shown), Content::Text),
    })
}
