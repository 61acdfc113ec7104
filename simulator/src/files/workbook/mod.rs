//! `.xlsx` and `.ods`: each cell as the text that a person reads in it, but with all its decimals.

mod ods;
mod sheet;
mod xlsx;

pub(super) use sheet::Sheet;

use super::MAX_BYTES;
use ballast_text::fold_case;
use std::io::{Cursor, Read};
use zip::ZipArchive;

const MAX_PARTS: usize = 10_000;
const MAX_SHEETS: usize = 256;
/// A style takes a hundred times its text in memory.
const MAX_STYLES_BYTES: u64 = 8 << 20;

/// What starts each entry of an archive's directory.
const ENTRY: &[u8] = b"PK\x01\x02";

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

pub(super) struct Workbook {
    pub format: &'static str,
    pub sheets: Vec<Sheet>,
}

fn damaged(error: impl std::fmt::Display) -> String {
    let cause: String = error.to_string().chars().take(200).collect();
    format!("the workbook is damaged: {}", ballast_text::plain(&cause))
}

fn too_large() -> String {
    format!(
        "the workbook unpacks to more than {} MiB, which is the most that is read",
        MAX_BYTES >> 20
    )
}

fn too_many_sheets() -> String {
    format!("the workbook has more than {MAX_SHEETS} sheets")
}

impl Workbook {
    pub fn open(bytes: &[u8]) -> Result<Self, String> {
        if bytes.windows(ENTRY.len()).filter(|window| *window == ENTRY).nth(MAX_PARTS).is_some() {
            return Err(format!("the archive has more than {MAX_PARTS} parts"));
        }
        let mut archive = Archive::new(Cursor::new(bytes)).map_err(damaged)?;
        check_sizes(&mut archive)?;
        let has = |part| archive.index_for_name(part).is_some();
        if has(ods::CONTENT) {
            Ok(Self { format: "ODS", sheets: ods::read(&mut archive)? })
        } else if has("[Content_Types].xml") && !has("word/document.xml") && !has("xl/workbook.bin")
        {
            Ok(Self { format: "XLSX", sheets: xlsx::read(bytes)? })
        } else {
            Err("this archive is neither .xlsx nor .ods; unpack it, or save it as one of those"
                .into())
        }
    }

    /// By its name, or else by its number from 1.
    pub fn sheet(&self, wanted: &str) -> Option<&Sheet> {
        let named = self.sheets.iter().find(|sheet| fold_case(&sheet.name) == fold_case(wanted));
        named.or_else(|| self.sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?))
    }
}

/// By what the archive says, and then by unpacking it, since it may lie.
fn check_sizes(archive: &mut Archive) -> Result<(), String> {
    let mut total = 0u64;
    for index in 0..archive.len() {
        total = total.saturating_add(archive.by_index_raw(index).map_err(damaged)?.size());
    }
    if total > MAX_BYTES {
        return Err(too_large());
    }
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let size = part.size();
        if size > MAX_STYLES_BYTES && part.name_raw().to_ascii_lowercase().ends_with(b"styles.xml")
        {
            return Err(format!(
                "the workbook has more than {} MiB of styles",
                MAX_STYLES_BYTES >> 20
            ));
        }
        if std::io::copy(&mut part.take(size + 1), &mut std::io::sink()).map_err(damaged)? > size {
            return Err(damaged("a part unpacks to more than it says"));
        }
    }
    Ok(())
}

/// A cell's number times `10^shift`, to the 15 digits that a spreadsheet keeps.
///
/// A workbook stores binary fractions. This goes by their digits, so that 0.07 is 7 and not a hair more.
fn digits(value: f64, shift: i32) -> String {
    if shift == 0 && value.fract() == 0.0 {
        return value.to_string();
    }
    let scientific = format!("{value:.14e}");
    let shifted = scientific.split_once('e').and_then(|(mantissa, exponent)| {
        format!("{mantissa}e{}", exponent.parse::<i32>().ok()? + shift).parse::<f64>().ok()
    });
    shifted.map_or(scientific, |shifted| shifted.to_string())
}

#[test]
fn a_number_has_the_digits_that_a_spreadsheet_shows() {
    assert_eq!(
        [0.1 + 0.2, 1200.5, 1e18].map(|it| digits(it, 0)),
        ["0.3", "1200.5", "1000000000000000000"]
    );
    assert_eq!([0.07, 0.075, 1.0, 0.0].map(|it| digits(it, 2)), ["7", "7.5", "100", "0"]);
}
