//! `init`.

use super::Data;
use crate::{
    input::read_small,
    output::{Out, about, note, say},
};
use anyhow::{Context, Result, ensure};
use ballast_primitives::{AccountId, Amount};
use ballast_protocol::{Key, Routing};
use ballast_service::{
    Address, Folder, KeyFile, Scheme, Secret, Settings, free_port, invitation::Invitation,
};
use serde_json::json;
use std::{
    net::{Ipv6Addr, SocketAddr},
    path::{Path, PathBuf},
};
use zeroize::Zeroizing;

const DEV_NAMES: [&str; 6] = ["Alice", "Bob", "Charlie", "Dave", "Eve", "Ferdie"];

/// Make a data folder with an encrypted key and a config.toml.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast init --join joinballast1…\n  ballast init --chain ws://127.0.0.1:9944 --peer 127.0.0.1:30400\n  ballast init --import phrase.txt --password-file /etc/ballast/password\n  ballast init --data alice --dev Alice"
)]
pub struct Init {
    /// A line from `ballast invite`, with the chain, a node, peers and perhaps tokens.
    #[arg(long, value_name = "LINE")]
    join: Option<String>,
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
    /// A node's WebSocket URL [default: the invitation's, or ws://127.0.0.1:9944].
    #[arg(long, value_name = "URL")]
    chain: Option<String>,
    /// Where other peers connect. [::] is every address, of IPv4 too [default: a free port on loopback, or
    /// with an invitation from another machine, on every address].
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Where others reach it, if that is a name or is forwarded [default: it finds out].
    #[arg(long, value_name = "HOST:PORT", value_parser = |text: &str| text.parse::<Address>()?.dialable())]
    advertise: Option<Address>,
    /// Where to serve the RPC, the page and the metrics [default: any port on loopback].
    #[arg(long, value_name = "IP:PORT")]
    rpc: Option<SocketAddr>,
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

    fn dev_name(&self) -> Option<&'static str> {
        let wanted = self.dev.as_ref()?;
        DEV_NAMES.into_iter().find(|name| name.eq_ignore_ascii_case(wanted))
    }

    fn secret(&self) -> Result<Secret> {
        let scheme = self.scheme.unwrap_or_default();
        Ok(match (self.dev_name(), &self.import) {
            (Some(name), _) => Secret::dev(name),
            (_, Some(file)) => Secret {
                scheme,
                uri: secret_text(file)?.trim_start_matches('\u{feff}').trim().to_owned().into(),
            },
            _ => Secret::generate(scheme),
        })
    }

    fn settings(&self, invitation: Option<&Invitation>) -> Result<Settings> {
        let mut settings = Settings::default();
        let mut listen = self.listen.map_or_else(free_port, Ok)?;
        settings.peers = self.peer.clone();
        if let Some(invitation) = invitation {
            (settings.chain, settings.genesis) =
                (invitation.node.clone(), Some(invitation.genesis));
            settings.peers.extend(invitation.peers.clone());
            if self.listen.is_none() && !settings.peers.iter().all(Address::is_loopback) {
                listen.set_ip(Ipv6Addr::UNSPECIFIED.into());
            }
        }
        if listen.ip().is_loopback() && !settings.peers.iter().all(Address::is_loopback) {
            note(
                "warning: a peer that listens on loopback dials no other machine. Give --listen [::]:30400.",
            );
        }
        for name in DEV_NAMES.into_iter().filter(|_| self.dev.is_some()) {
            settings.names.insert(name.into(), Secret::dev(name).key()?.account());
        }
        (settings.listen, settings.advertise) = (listen, self.advertise.clone());
        settings.chain = self.chain.clone().unwrap_or(settings.chain);
        settings.rpc = self.rpc.unwrap_or(settings.rpc);
        settings.password_file =
            self.password_file.as_ref().map(std::path::absolute).transpose()?;
        settings.routing = self.routing;
        Ok(settings)
    }

    pub async fn run(self, out: Out) -> Result<()> {
        let invitation: Option<Invitation> = self.join.as_deref().map(str::parse).transpose()?;
        let (path, secret) = (self.data.path()?, self.secret()?);
        let (account, settings) = (secret.key()?.account(), self.settings(invitation.as_ref())?);
        if let Some(invitation) = &invitation {
            let chain = invitation.connect(&settings.chain).await?;
            ensure!(
                !secret.is_public() || chain.is_for_development().await?,
                "this is a dev key, which everybody knows, and the chain is no dev chain"
            );
        }
        let password = if self.dev.is_some() { Zeroizing::default() } else { self.password()? };
        let folder = Folder::create(&path, settings, &KeyFile::seal(&secret, &password)?)?;

        let listen = folder.settings.listen;
        let phrase = (self.dev.is_none() && self.import.is_none()).then_some(secret.uri.as_str());
        let mut shown =
            json!({ "account": account, "data": path, "listen": listen, "phrase": phrase });
        let mut text =
            format!("Account: {account}\nFolder:  {}\nListens: {listen}\n", path.display());
        if let Some(invitation) = &invitation {
            text += &format!("Node:    {}, which your peer will trust\n", folder.settings.chain);
            text += &format!("Invited: by {}, as the line says\n", invitation.from);
            shown["invited_by"] = json!(invitation.from);
        }
        if let Some(phrase) = phrase {
            text += &format!(
                "\nWrite this phrase down. It is the key, and is not shown again:\n  {phrase}\n"
            );
        }
        // Before the wait for the chain, which the owner may not sit out.
        if !out.json {
            say(&text)?;
        }
        let mut last = "\nStart it with `ballast peer run`.".to_owned();
        if let Some(tokens) = claim(invitation, &folder, &account).await {
            last = format!("\nThe invitation has brought you {} BAL.{last}", about(tokens));
            shown["tokens"] = json!(tokens);
        }
        out.show(&shown, || last)
    }
}

/// The folder is of use without the tokens, so a failure is only a warning.
async fn claim(invitation: Option<Invitation>, folder: &Folder, me: &AccountId) -> Option<Amount> {
    let invitation = invitation?;
    let gift = invitation.gift.as_ref()?.key();
    let claim = async { invitation.connect(&folder.settings.chain).await?.sweep(&gift, me).await };
    match claim.await {
        Ok(tokens) if !tokens.is_zero() => return Some(tokens),
        Ok(_) => note("warning: the invitation's tokens are taken already."),
        Err(error) => note(format_args!(
            "warning: the invitation's tokens have not come: {error:#}. Try `ballast invite claim LINE`."
        )),
    }
    None
}
