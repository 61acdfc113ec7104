//! `init`.

use super::Data;
use crate::{input::read_small, output::Out};
use anyhow::{Context, Result, ensure};
use ballast_protocol::{Key, Routing};
use ballast_service::{Address, Folder, KeyFile, Scheme, Secret, Settings, free_port};
use serde_json::json;
use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};
use zeroize::Zeroizing;

const DEV_NAMES: [&str; 6] = ["Alice", "Bob", "Charlie", "Dave", "Eve", "Ferdie"];

/// Make a data folder with an encrypted key and a config.toml.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast init --chain ws://127.0.0.1:9944 --peer 127.0.0.1:30400\n  ballast init --import phrase.txt --password-file /etc/ballast/password\n  ballast init --data alice --dev Alice"
)]
pub struct Init {
    /// Take a phrase, hex seed or secret URI from this file, or with - from standard input
    /// [default: make a new phrase].
    #[arg(long, value_name = "FILE")]
    import: Option<PathBuf>,
    /// Use a well-known key, with no password. It works on dev chains only.
    #[arg(long, value_name = "NAME", value_parser = DEV_NAMES, ignore_case = true, conflicts_with_all = ["import", "password_file", "scheme"])]
    dev: Option<String>,
    /// [default: sr25519]
    #[arg(long, value_name = "sr25519|ed25519|ecdsa", value_parser = |text: &str| serde_json::from_value::<Scheme>(text.into()))]
    scheme: Option<Scheme>,
    /// Read the key's password from this file, now and at each start [default: ask].
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// A node's WebSocket URL.
    #[arg(long, value_name = "URL", default_value_t = Settings::default().chain)]
    chain: String,
    /// Where other peers connect [default: a free port on loopback].
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// A peer to connect to first. May be given more than once.
    #[arg(long, value_name = "HOST:PORT")]
    peer: Vec<Address>,
    /// The overlays to take part in.
    #[arg(long, value_name = "prefix|chord|auto", default_value_t)]
    routing: Routing,
    #[command(flatten)]
    data: Data,
}

pub fn ask_password(prompt: &str) -> Result<Zeroizing<String>> {
    rpassword::prompt_password(prompt)
        .map(Into::into)
        .context("cannot ask for the password here; use a password file")
}

/// For a command that signs by itself, with no peer.
pub fn open_key(folder: &Folder) -> Result<Key> {
    folder.secret(|| ask_password("The key's password: "))?.key()
}

fn secret_text(path: &Path) -> Result<Zeroizing<String>> {
    let bytes = Zeroizing::new(read_small(path)?);
    Ok(std::str::from_utf8(&bytes)
        .with_context(|| format!("{} is not UTF-8", path.display()))?
        .to_owned()
        .into())
}

/// Its first line.
pub fn password_in(file: &Path) -> Result<Zeroizing<String>> {
    Ok(secret_text(file)?.lines().next().unwrap_or_default().to_owned().into())
}

impl Init {
    fn password(&self) -> Result<Zeroizing<String>> {
        let Some(file) = &self.password_file else {
            let password = ask_password("A password for the key: ")?;
            ensure!(password == ask_password("Once more: ")?, "the passwords differ");
            return Ok(password);
        };
        password_in(file)
    }

    pub fn run(self, out: Out) -> Result<()> {
        let (path, scheme, mut settings) =
            (self.data.path()?, self.scheme.unwrap_or_default(), Settings::default());
        let dev = self.dev.as_ref().and_then(|wanted| {
            DEV_NAMES.into_iter().find(|name| name.eq_ignore_ascii_case(wanted))
        });
        let secret = match (dev, &self.import) {
            (Some(name), _) => Secret::dev(name),
            (_, Some(file)) => Secret {
                scheme,
                uri: secret_text(file)?.trim_start_matches('\u{feff}').trim().to_owned().into(),
            },
            _ => Secret::generate(scheme),
        };
        let account = secret.key()?.account();
        let password = if dev.is_some() { Zeroizing::default() } else { self.password()? };
        for name in DEV_NAMES.into_iter().filter(|_| dev.is_some()) {
            settings.names.insert(name.into(), Secret::dev(name).key()?.account());
        }
        settings.listen = self.listen.map_or_else(free_port, Ok)?;
        settings.password_file = self.password_file.map(std::path::absolute).transpose()?;
        (settings.chain, settings.peers, settings.routing) = (self.chain, self.peer, self.routing);
        let listen =
            Folder::create(&path, settings, &KeyFile::seal(&secret, &password)?)?.settings.listen;

        let phrase = (dev.is_none() && self.import.is_none()).then_some(secret.uri.as_str());
        out.show(&json!({ "account": account, "data": path, "listen": listen, "phrase": phrase }), || {
            let phrase = phrase.map(|phrase| format!("\nWrite this phrase down. It is the key, and is not shown again:\n  {phrase}\n"));
            format!("Account: {account}\nFolder:  {}\nListens: {listen}\n{}\nStart it with `ballast peer run`.", path.display(), phrase.unwrap_or_default())
        })
    }
}
