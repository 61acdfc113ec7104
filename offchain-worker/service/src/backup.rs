//! One encrypted file with all that a data folder must not lose.
//!
//! It is [`MAGIC`], a version, a salt and a nonce, and then the SCALE of the files' names and contents under
//! the cipher of a [key file](crate::KeyFile), with that header as associated data.

use crate::{
    Folder, SettingsApiClient, clock::wall_ms, folder::read_versioned, key_file::cipher,
    write_private,
};
use anyhow::{Context, Result, bail, ensure};
use chacha20poly1305::AeadInPlace;
use codec::{Decode, DecodeAll, Encode};
use serde::{Deserialize, Serialize};
use std::{
    fs,
    io::{ErrorKind, Read},
    path::{Path, PathBuf},
};

const MAGIC: [u8; 14] = *b"ballast-backup";
const VERSION: u8 = 1;

/// It is held in memory twice.
const MAX_BYTES: u64 = 2 << 30;

const DATABASE: &str = "peer.redb";
const KEY: &str = "key.json";
/// The key comes last, since a folder with a key counts as whole.
const FILES: [&str; 9] = [
    DATABASE,
    Folder::CONFIG,
    "policy.toml",
    "contacts.json",
    "hooks.json",
    "invitations.json",
    Folder::TOKEN,
    Folder::METRICS_TOKEN,
    KEY,
];

/// Where a running peer puts a copy of its database.
pub(crate) const SNAPSHOT: &str = "snapshot.redb";
const LAST: &str = "last-backup.json";

#[derive(Encode, Decode)]
struct Header {
    magic: [u8; 14],
    version: u8,
    salt: [u8; 16],
    nonce: [u8; 24],
}

#[derive(Encode, Decode)]
pub struct Backup {
    /// By the machine's clock.
    pub time_ms: u64,
    files: Vec<(String, Vec<u8>)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastBackup {
    version: u32,
    pub time_ms: u64,
    pub file: PathBuf,
}

fn read_bounded(path: &Path) -> std::io::Result<Vec<u8>> {
    let file = fs::File::open(path)?;
    let mut bytes = Vec::new();
    if file.metadata()?.len() > MAX_BYTES
        || file.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES
    {
        return Err(std::io::Error::other("it has more than 2 GiB"));
    }
    Ok(bytes)
}

fn is_backup(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == MAGIC
}

impl Backup {
    fn seal(&self, password: &str) -> Result<Vec<u8>> {
        ensure!(!password.is_empty(), "a backup needs a password");
        let header =
            Header { magic: MAGIC, version: VERSION, salt: rand::random(), nonce: rand::random() };
        let mut bytes = self.encode();
        let sealed = cipher(password, &header.salt)?.encrypt_in_place(
            &header.nonce.into(),
            &header.encode(),
            &mut bytes,
        );
        sealed.ok().context("cannot encrypt the backup")?;
        bytes.splice(..0, header.encode());
        ensure!(
            bytes.len() as u64 <= MAX_BYTES,
            "the folder has more than 2 GiB; stop the peer and copy it"
        );
        Ok(bytes)
    }

    /// `password` is asked for only if the file is a backup.
    pub fn read<P: AsRef<str>>(path: &Path, password: impl FnOnce() -> Result<P>) -> Result<Self> {
        let place = || format!("cannot restore {}", path.display());
        let bytes = read_bounded(path).with_context(place)?;
        Self::open(bytes, password).with_context(place)
    }

    fn open<P: AsRef<str>>(
        mut bytes: Vec<u8>,
        password: impl FnOnce() -> Result<P>,
    ) -> Result<Self> {
        let version = bytes
            .strip_prefix(&MAGIC)
            .and_then(<[u8]>::first)
            .context("it is no backup of Ballast")?;
        ensure!(
            *version == VERSION,
            "it has format version {version}, and this program reads {VERSION}"
        );
        let header = Header::decode(&mut &bytes[..]).ok().context("it is cut short")?;
        bytes.drain(..header.encoded_size());
        let opened = cipher(password()?.as_ref(), &header.salt)?.decrypt_in_place(
            &header.nonce.into(),
            &header.encode(),
            &mut bytes,
        );
        opened.ok().context("the password is wrong, or the file is damaged")?;
        let backup = Self::decode_all(&mut &bytes[..])?;
        if let Some((name, _)) =
            backup.files.iter().find(|(name, _)| !FILES.contains(&name.as_str()))
        {
            bail!("it has the file {name:?}, which this program does not know");
        }
        ensure!(backup.content(KEY).and(backup.content(Folder::CONFIG)).is_some(), "it has no key");
        Ok(backup)
    }

    fn content(&self, wanted: &str) -> Option<&[u8]> {
        self.files.iter().find(|(name, _)| name == wanted).map(|(_, content)| &content[..])
    }

    /// It replaces no file, so newer books are never lost. One that is interrupted can be run again.
    pub fn restore(&self, path: &Path) -> Result<Folder> {
        let is_in_the_way = |name: &str| {
            let there = path.join(name);
            there.exists()
                && (name == KEY || read_bounded(&there).ok().as_deref() != self.content(name))
        };
        if let Some(name) = FILES.into_iter().rev().find(|name| is_in_the_way(name)) {
            bail!(
                "{} has a {name}, and its books may be newer than the backup; restore into another folder",
                path.display()
            );
        }
        crate::folder::create_private(path)?;
        for name in FILES {
            if let Some(content) = self.content(name) {
                write_private(&path.join(name), content)?;
            }
        }
        Folder::open(&path.join(Folder::CONFIG))
    }
}

impl Folder {
    /// Whether or not its peer runs. It replaces an earlier backup at `to`, and no other file.
    pub async fn back_up(&self, to: &Path, password: &str) -> Result<LastBackup> {
        ensure!(!to.exists() || is_backup(to), "{} exists, and is no backup", to.display());
        let _editing = self.lock_for_edit()?;
        let backup = if self.is_in_use() {
            let copied = self.connect().await?.snapshot().await;
            copied.context(
                "the peer has made no copy of its database; with one of release 1, stop it first",
            )?;
            let backup = self.gather(SNAPSHOT);
            _ = fs::remove_file(self.file(SNAPSHOT));
            backup?
        } else {
            let _stopped = self.lock()?;
            self.gather(DATABASE)?
        };
        write_private(to, &backup.seal(password)?)?;
        let last =
            LastBackup { version: 1, time_ms: backup.time_ms, file: std::path::absolute(to)? };
        write_private(&self.file(LAST), &serde_json::to_vec_pretty(&last)?)?;
        Ok(last)
    }

    fn gather(&self, database: &str) -> Result<Backup> {
        let mut files = Vec::new();
        for name in FILES {
            let path = self.file(if name == DATABASE { database } else { name });
            match read_bounded(&path) {
                Ok(content) => files.push((name.into(), content)),
                Err(error) if error.kind() == ErrorKind::NotFound && !path.ends_with(SNAPSHOT) => {}
                Err(error) => {
                    return Err(error).with_context(|| format!("cannot read {}", path.display()));
                }
            }
        }
        Ok(Backup { time_ms: wall_ms(), files })
    }

    pub fn last_backup(&self) -> Result<Option<LastBackup>> {
        read_versioned(&self.file(LAST), 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(names: &[&str]) -> Vec<u8> {
        let files = names.iter().map(|name| (name.to_string(), Vec::new())).collect();
        Backup { time_ms: 7, files }.seal("right").unwrap()
    }

    fn refusal(bytes: Vec<u8>, password: &str) -> String {
        Backup::open(bytes, || Ok(password)).err().unwrap().to_string()
    }

    #[test]
    fn only_a_whole_backup_opens_and_only_with_its_password() {
        let whole = sealed(&[KEY, Folder::CONFIG]);
        assert_eq!(Backup::open(whole.clone(), || Ok("right")).unwrap().time_ms, 7);
        assert!(refusal(whole.clone(), "wrong").contains("password is wrong"));
        for (place, cause) in
            [(0, "no backup"), (14, "format version 0"), (20, "damaged"), (60, "damaged")]
        {
            let mut changed = whole.clone();
            changed[place] ^= 1;
            assert!(refusal(changed, "right").contains(cause), "{place}");
        }
        assert!(refusal(whole[..30].into(), "right").contains("cut short"));
        assert!(refusal(whole[..whole.len() - 1].into(), "right").contains("damaged"));
    }

    #[test]
    fn a_restore_replaces_no_books_and_takes_up_its_own_files() {
        let files = [DATABASE, Folder::CONFIG, KEY].map(|name| (name.into(), Vec::new())).into();
        let (backup, folder) = (Backup { time_ms: 7, files }, tempfile::tempdir().unwrap());
        let database = folder.path().join(DATABASE);
        fs::write(&database, "newer").unwrap();
        assert!(backup.restore(folder.path()).unwrap_err().to_string().contains("has a peer.redb"));
        assert_eq!(fs::read(&database).unwrap(), b"newer");
        fs::write(&database, "").unwrap();
        backup.restore(folder.path()).unwrap();
    }

    #[test]
    fn no_name_in_a_backup_leads_out_of_the_folder() {
        assert!(refusal(sealed(&[KEY, Folder::CONFIG, "../x"]), "right").contains("does not know"));
    }
}
