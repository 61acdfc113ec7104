//! How a command ends: done, failed, or not yet known.

use crate::output::note;
use std::{fmt, process::ExitCode};

/// The exit code when a command may still take effect. Clap has taken 2 for bad arguments.
const NOT_YET_KNOWN: u8 = 3;

/// What is still open, and what to do about it.
#[derive(Debug)]
pub struct NotYetKnown(pub String);

impl fmt::Display for NotYetKnown {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for NotYetKnown {}

pub fn with(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    let (label, code) = if error.is::<NotYetKnown>() {
        ("not yet known", NOT_YET_KNOWN.into())
    } else {
        ("error", ExitCode::FAILURE)
    };
    note(format_args!("{label}: {error:#}"));
    if error.is::<NotYetKnown>() && std::env::args_os().any(|argument| argument == "--again") {
        note("To take this try up, leave out --again. With it, the command does it once more.");
    }
    code
}
