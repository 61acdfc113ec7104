//! Results go to standard output, as text or JSON. Progress goes to standard error.

pub use ballast_text::{about, plain, shell_word, short, time};

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use qrcode::{EcLevel, QrCode, render::unicode::Dense1x2};
use serde::Serialize;
use serde_json::Value;
use std::{
    fmt::Display,
    io::{ErrorKind, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

/// The rows of a table that a person is shown. JSON has them all.
pub const MAX_ROWS: usize = 20;

#[derive(Clone, Copy)]
pub struct Out {
    pub json: bool,
}

impl Out {
    /// The keys of each object are sorted.
    pub fn show(self, json: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        self.show_in_order(&serde_json::to_value(json)?, text)
    }

    /// The keys are in the order of the fields.
    pub fn show_in_order(self, json: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.json { print(&serde_json::to_string_pretty(json)?) } else { say(&text()) }
    }
}

/// Prints text for a person.
pub fn say(text: &str) -> Result<()> {
    print(&plain_lines(text))
}

/// A reader that has seen enough, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(error).context("cannot write the output")
        }
        _ => Ok(()),
    }
}

pub fn note(line: impl Display) {
    _ = writeln!(std::io::stderr(), "{}", plain_lines(&line.to_string()));
}

/// Any line may hold somebody's text, such as a currency's code.
fn plain_lines(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(plain).collect();
    lines.join("\n")
}

/// The name that a variant with no fields has in JSON.
pub fn word(variant: impl Serialize) -> String {
    match serde_json::json!(variant) {
        Value::String(name) => name,
        other => other.to_string(),
    }
}

/// Rows past `most` are counted and not shown.
pub fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
    most: usize,
) -> String {
    let (mut table, mut rows) = (comfy_table::Table::new(), rows.into_iter());
    table.load_preset(comfy_table::presets::NOTHING).set_header(header);
    table.add_rows(rows.by_ref().take(most).map(|row| row.map(|cell| plain(&cell))));
    match rows.count() {
        0 => format!("{}\n", table.trim_fmt()),
        more => format!("{}\n and {more} more\n", table.trim_fmt()),
    }
}

/// Black on white whatever the terminal's own colours are, since not every scanner reads the reverse.
pub fn qr_code(text: &str) -> Result<String> {
    let code = QrCode::with_error_correction_level(text, EcLevel::L)
        .map_err(|error| anyhow!("cannot draw a QR code: {error}"))?;
    let picture = code.render::<Dense1x2>().build();
    Ok(picture.lines().map(|line| format!("\x1b[30;107m{line}\x1b[0m\n")).collect())
}

/// On standard error, if that is a terminal.
pub fn progress_bar(what: &'static str, length: usize) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len}, {eta} left");
    ProgressBar::new(length as u64)
        .with_style(style.expect("the template is well formed"))
        .with_message(what)
        .with_finish(ProgressFinish::AndClear)
}

/// A file that appears whole or not at all. Making it shows early that it can be written.
pub struct Draft {
    file: tempfile::NamedTempFile,
    path: PathBuf,
}

impl Draft {
    pub fn new(path: &Path) -> Result<Self> {
        ensure!(
            !path.exists() || path.is_file(),
            "cannot write {}: it is no regular file",
            path.display()
        );
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let file = tempfile::Builder::new()
            .permissions(PermissionsExt::from_mode(0o666))
            .tempfile_in(folder);
        Ok(Self {
            file: file.with_context(|| format!("cannot write {}", path.display()))?,
            path: path.into(),
        })
    }

    pub fn finish(mut self, content: &[u8]) -> Result<()> {
        let written =
            self.file.write_all(content).and_then(|()| Ok(self.file.persist(&self.path)?));
        written.map(drop).with_context(|| format!("cannot write {}", self.path.display()))
    }
}
