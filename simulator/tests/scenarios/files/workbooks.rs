//! `.xlsx` and `.ods`, which these tests write part by part.

use super::*;
use std::io::{Cursor, Write};
use zip::{ZipWriter, write::SimpleFileOptions};

#[derive(Clone, Copy)]
enum Cell<'a> {
    Text(&'a str),
    Number(f64),
    Percent(f64),
    Euros(f64),
    Date,
    /// With no result.
    Formula,
}
use Cell::*;

type Rows<'a> = Vec<Vec<Cell<'a>>>;
type Book = fn(&[(&str, Rows)]) -> Vec<u8>;

const KINDS: [Book; 2] = [xlsx, ods];

fn archive(parts: impl IntoIterator<Item = (impl ToString, impl AsRef<[u8]>)>) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        zip.start_file(name.to_string(), SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_ref()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn xlsx_sheet(rows: &Rows) -> String {
    let mut xml = String::from("<worksheet><sheetData>");
    for (number, row) in (1..).zip(rows) {
        xml += &format!("<row r='{number}'>");
        for (letter, cell) in ('A'..).zip(row) {
            let rest = match cell {
                Text(text) => format!("t='inlineStr'><is><t>{text}</t></is>"),
                Number(value) => format!("s='0'><v>{value}</v>"),
                Percent(value) => format!("s='1'><v>{value}</v>"),
                Euros(value) => format!("s='2'><v>{value}</v>"),
                Date => "s='3'><v>46149</v>".into(),
                Formula => "s='0'><f>1+1</f>".into(),
            };
            xml += &format!("<c r='{letter}{number}' {rest}</c>");
        }
        xml += "</row>";
    }
    xml + "</sheetData></worksheet>"
}

fn xlsx(sheets: &[(&str, Rows)]) -> Vec<u8> {
    const KIND: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    const STYLES: &str = "<styleSheet><numFmts><numFmt numFmtId='164' formatCode='#,##0.00 [$€-407]'/></numFmts>\
        <cellXfs><xf numFmtId='0'/><xf numFmtId='10'/><xf numFmtId='164'/><xf numFmtId='14'/></cellXfs></styleSheet>";
    let (mut listed, mut related, mut parts) = (String::new(), String::new(), Vec::new());
    for (id, (name, rows)) in (1..).zip(sheets) {
        listed += &format!("<sheet name='{name}' sheetId='{id}' r:id='r{id}'/>");
        related += &format!(
            "<Relationship Id='r{id}' Type='{KIND}/worksheet' Target='worksheets/{id}.xml'/>"
        );
        parts.push((format!("xl/worksheets/{id}.xml"), xlsx_sheet(rows)));
    }
    let root =
        format!("<Relationship Id='r' Type='{KIND}/officeDocument' Target='xl/workbook.xml'/>");
    let common = [
        ("[Content_Types].xml", "<Types/>".into()),
        ("_rels/.rels", format!("<Relationships>{root}</Relationships>")),
        (
            "xl/workbook.xml",
            format!("<workbook xmlns:r='{KIND}'><sheets>{listed}</sheets></workbook>"),
        ),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{related}</Relationships>")),
        ("xl/styles.xml", STYLES.into()),
    ];
    archive(common.map(|(name, xml)| (name.to_owned(), xml)).into_iter().chain(parts))
}

fn ods_of(tables: &str) -> Vec<u8> {
    let body =
        format!("<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>");
    archive([("content.xml", format!("<office:document-content>{body}</office:document-content>"))])
}

fn ods_cell(cell: &Cell) -> String {
    let number = |kind, value| format!("office:value-type='{kind}' office:value='{value}'");
    // What is shown for a number is rounded, and so must not be read.
    let (attributes, shown) = match cell {
        Text(text) => ("office:value-type='string'".into(), *text),
        Number(value) => (number("float", value), "0"),
        Percent(value) => (number("percentage", value), "0%"),
        Euros(value) => (number("currency", value) + " office:currency='EUR'", "0 €"),
        Date => ("office:value-type='date'".into(), "7 May"),
        Formula => return "<table:table-cell table:formula='of:=1+1'/>".into(),
    };
    format!("<table:table-cell {attributes}><text:p>{shown}</text:p></table:table-cell>")
}

fn ods(sheets: &[(&str, Rows)]) -> Vec<u8> {
    let mut xml = String::new();
    for (name, rows) in sheets {
        xml += &format!("<table:table table:name='{name}'>");
        for row in rows {
            let cells: String = row.iter().map(ods_cell).collect();
            xml += &format!("<table:table-row>{cells}</table:table-row>");
        }
        xml += "</table:table>";
    }
    ods_of(&xml)
}

fn texts(row: &str) -> Vec<Cell<'_>> {
    row.split(',').map(Text).collect()
}

/// [`CLEAN`], with `owed` in cell D4.
fn clean_with(owed: Cell) -> Rows {
    vec![
        texts("Our links"),
        Vec::new(),
        texts("Debtor,Creditor,Limit,Owed,Rate"),
        vec![Text("Zoë"), Text("Bank"), Euros(1_234_567.5), owed, Percent(0.05)],
        vec![Text("Bank"), Text("Ann"), Euros(1000.0), Number(0.0), Percent(0.045)],
        vec![Text("Total"), Text(""), Euros(1_235_567.5)],
    ]
}

fn clean() -> Rows<'static> {
    clean_with(Number(0.25))
}

#[test]
fn a_workbook_reads_as_its_cells_are_shown_with_all_their_digits() {
    for book in KINDS {
        for owed in [Number(0.25), Number(0.35 - 0.1), Text("0,25"), Text("€0.25")] {
            let warnings = assert_is_clean(book(&[("Links", clean_with(owed))]));
            assert_says(warnings, &["line 6 is skipped: it is a total, and the rows add up to it"]);
        }
    }
}

#[test]
fn a_cell_that_has_no_amount_is_refused_by_its_name() {
    for book in KINDS {
        for (owed, cause) in
            [(Date, "as a date"), (Formula, "no saved result"), (Percent(0.5), "\"%\"")]
        {
            let error = read(book(&[("Links", clean_with(owed))])).unwrap_err();
            assert_says(error, &["line 4: ", cause, "(cell D4)"]);
        }
    }
}

#[test]
fn the_sheet_with_a_table_is_found_and_of_two_one_must_be_named() {
    for book in KINDS {
        let cover = ("Cover", vec![texts("Books of 2026")]);
        let warnings = assert_is_clean(book(&[cover.clone(), ("May", clean())]));
        assert_says(warnings, &["only the sheet \"May\" is read"]);

        let bytes = book(&[cover, ("May", clean()), ("June", clean_with(Number(9.0)))]);
        assert_says(read(&bytes).unwrap_err(), &["\"May\", \"June\"", "--sheet"]);
        let owed = |sheet: &str| {
            let options = Options { sheet: Some(sheet.into()), ..Options::default() };
            read_with(options, &bytes).map(|(network, _)| network.rows[0].owed.to_string())
        };
        assert_eq!(["june", "2"].map(|sheet| owed(sheet).unwrap()), ["9", "0.25"]);
        assert_says(owed("July").unwrap_err(), &["no sheet \"July\"", "\"June\""]);
    }
}

#[test]
fn one_workbook_can_have_the_network_and_its_payments() {
    for book in KINDS {
        let payments = vec![texts("From,To,Amount"), vec![Text("Zoë"), Text("Ann"), Euros(2.5)]];
        let bytes = book(&[("Links", clean()), ("Payments", payments)]);
        let network = read(&bytes).unwrap().0;
        let rows = files::read_payments(&bytes[..], &network, &Options::default(), 9).unwrap().rows;
        let [row] = rows[..] else { panic!("{rows:?}") };
        assert_eq!(
            format!("{} {} {} {}", row.payer, row.payee, row.amount, row.currency),
            "0 2 2.5 EUR"
        );
    }
}

/// With the size that its directory gives for its only part.
fn claiming(mut bytes: Vec<u8>, size: u32) -> Vec<u8> {
    let entry = bytes.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap();
    bytes[entry + 24..entry + 28].copy_from_slice(&size.to_le_bytes());
    bytes
}

#[test]
fn one_that_unpacks_past_the_limit_is_refused_whatever_it_claims() {
    let repeated = "<table:table><table:table-row table:number-rows-repeated='1000000'>\
        <table:table-cell table:number-columns-repeated='1000'><text:p>a</text:p></table:table-cell>\
        </table:table-row></table:table>";
    let cases = [
        (claiming(ods_of(""), 300 << 20), "unpacks to more than 256 MiB"),
        (claiming(ods_of(&" ".repeat(1 << 20)), 1000), "the workbook is damaged"),
        (ods_of(repeated), "unpacks to more than 256 MiB"),
        (ods_of(&"<table:table/>".repeat(257)), "more than 256 sheets"),
        (archive([("links.csv", CLEAN)]), "neither .xlsx nor .ods"),
    ];
    for (bytes, cause) in cases {
        assert_says(read(bytes).unwrap_err(), &[cause]);
    }
}

#[test]
fn one_that_is_cut_short_is_refused() {
    for book in KINDS {
        let bytes = book(&[("Links", clean())]);
        for length in (4..bytes.len()).step_by(37) {
            assert_says(read(&bytes[..length]).unwrap_err(), &["the workbook is damaged"]);
        }
    }
}
