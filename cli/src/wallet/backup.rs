//! `backup` and `restore`.

use super::{
    Data,
    init::{ask_password, password_in},
};
use crate::output::{Out, note, time};
use anyhow::{Result, ensure};
use ballast_service::{Backup as Copy, Folder};
use serde_json::json;
use std::path::PathBuf;
use zeroize::Zeroizing;

/// Write an encrypted copy of the data folder, whether or not its peer runs.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast backup /media/stick/ballast.backup")]
pub struct Backup {
    /// An earlier backup there is replaced.
    file: PathBuf,
    /// Encrypt it with the first line of this file [default: with the key's password].
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    data: Data,
}

/// Make a data folder from a backup. Never run both it and the original.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast restore /media/stick/ballast.backup")]
pub struct Restore {
    file: PathBuf,
    /// Read the backup's password from this file [default: ask].
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    data: Data,
}

impl Backup {
    /// The key's is tried on the key, so that no slip of a finger makes a backup that nothing opens.
    fn password(&self, folder: &Folder) -> Result<Zeroizing<String>> {
        if let Some(file) = &self.password_file {
            return password_in(file);
        }
        let key = folder.key_file()?;
        ensure!(
            key.needs_password,
            "this key has no password, so give the backup one with --password-file"
        );
        let password =
            folder.password()?.map_or_else(|| ask_password("The key's password: "), Ok)?;
        key.open(&password)?;
        Ok(password)
    }

    pub async fn run(self, out: Out) -> Result<()> {
        let folder = self.data.folder()?;
        let made = folder.back_up(&self.file, &self.password(&folder)?).await?;
        out.show(&json!({ "file": made.file, "time_ms": made.time_ms }), || {
            format!(
                "Wrote {}. Keep it on another device, and its password elsewhere.",
                made.file.display()
            )
        })
    }
}

impl Restore {
    pub fn run(self, out: Out) -> Result<()> {
        let password = || match &self.password_file {
            Some(file) => password_in(file),
            None => ask_password("The backup's password: "),
        };
        let (backup, path) = (Copy::read(&self.file, password)?, self.data.path()?);
        let folder = backup.restore(&path)?;
        if let Err(error) = folder.password() {
            note(format_args!(
                "warning: {error:#}; put it back, or take `password_file` out of config.toml"
            ));
        }
        let account = folder.key_file()?.account;
        out.show(&json!({ "account": account, "data": path, "time_ms": backup.time_ms }), || {
            format!(
                "Account: {account}\nFolder:  {}\nAs of:   {}\n\nMake sure that no other copy runs. Then start it with `ballast peer run`: it asks your neighbours for what is newer.",
                path.display(),
                time(backup.time_ms),
            )
        })
    }
}
