//! A peer's data folder, and the settings in it.

use crate::{
    Address, Chain, KeyFile, Secret,
    host::lock,
    saved::{self, Saved, Spot},
};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::{AccountId, BlockHash};
use ballast_protocol::Routing;
use ballast_text::{fold, fold_case};
use jsonrpsee::ws_client::{WsClient, WsClientBuilder};
use serde::{Deserialize, Serialize};
use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    io::Write,
    net::SocketAddr,
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::Mutex,
    time::{Duration, Instant},
};
use toml_edit::Value;
use zeroize::Zeroizing;

const START_TIMEOUT: Duration = Duration::from_secs(20);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Longer than the peer itself waits for anything.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(55);

/// `config.toml`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The WebSocket URL of a node.
    pub chain: String,
    /// The only chain that the node may run. Without it, that is the first that the peer sees.
    pub genesis: Option<BlockHash>,
    /// Where other peers connect.
    pub listen: SocketAddr,
    /// What to tell other peers, if they do not reach this one at `listen`.
    pub advertise: Option<Address>,
    /// Peers to connect to at the start. Through them it finds all others.
    pub peers: Vec<Address>,
    /// Whether to take connections for peers behind a NAT, if others can reach this one.
    #[serde(skip_serializing_if = "Clone::clone")]
    pub relay_connections: bool,
    /// Where the RPC, the dashboard and the metrics are served. Port 0 takes any free port.
    pub rpc: SocketAddr,
    pub routing: Routing,
    /// Relative to the folder.
    pub password_file: Option<PathBuf>,
    /// Names to use in place of addresses.
    pub names: BTreeMap<String, AccountId>,
}

impl Default for Settings {
    fn default() -> Self {
        let any_port = ([127, 0, 0, 1], 0).into();
        let (advertise, peers, routing, password_file, names) = Default::default();
        Self {
            chain: "ws://127.0.0.1:9944".into(),
            genesis: None,
            listen: any_port,
            advertise,
            peers,
            relay_connections: true,
            rpc: any_port,
            routing,
            password_file,
            names,
        }
    }
}

/// A value of `config.toml` in its strict spelling.
fn respell(spot: &Spot) -> Result<Option<Value>> {
    let plain = |value: &Value| value.as_str().map(|text| fold(text).into_owned());
    Ok(match (spot.section, spot.key, spot.value) {
        ("", "password_file", _) => None,
        ("", "routing", word) => word.as_str().map(|word| fold_case(word).into()),
        ("", "peers", Value::Array(all)) => all.iter().map(plain).collect(),
        ("", "peers", one) => plain(one).map(|one| Value::from_iter([one])),
        (.., value) => plain(value).map(Value::from),
    })
}

pub(crate) fn check_genesis(url: &str, found: BlockHash, wanted: BlockHash) -> Result<()> {
    ensure!(
        found == wanted,
        "the node at {url} runs another chain: its genesis is {found:?}, and not {wanted:?}"
    );
    Ok(())
}

/// A loopback port that nobody listens on, below those that the system gives to connections.
///
/// Its taker may not listen for a while, so no process hands out the same one twice.
pub fn free_port() -> Result<SocketAddr> {
    static HANDED_OUT: Mutex<BTreeSet<SocketAddr>> = Mutex::new(BTreeSet::new());
    let mut handed_out = lock(&HANDED_OUT);
    let mut ports = (0..1000)
        .map(|_| SocketAddr::from(([127, 0, 0, 1], 10_000 + rand::random::<u16>() % 20_000)));
    ports
        .find(|address| handed_out.insert(*address) && std::net::TcpListener::bind(address).is_ok())
        .context("no port is free")
}

/// Replaces a file whole or not at all, with one that only its owner can read.
pub fn write_private(path: &Path, content: &[u8]) -> Result<()> {
    let write = || {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(content)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        fs::File::open(folder)?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn create_private(folder: &Path) -> Result<()> {
    let created = fs::DirBuilder::new().recursive(true).mode(0o700).create(folder);
    created.with_context(|| format!("cannot create {}", folder.display()))
}

pub(crate) fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// A JSON file with a field `version`, if there is one at `path`.
pub(crate) fn read_versioned<T: serde::de::DeserializeOwned>(
    path: &Path,
    newest: u32,
) -> Result<Option<T>> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }

    if !path.exists() {
        return Ok(None);
    }
    let text = read(path)?;
    let place = || format!("in {}", path.display());
    let Versioned { version } = serde_json::from_str(&text).with_context(place)?;
    ensure!(
        version <= newest,
        "{} has format version {version}, and this program reads up to version {newest}",
        path.display()
    );
    serde_json::from_str(&text).map(Some).with_context(place)
}

#[derive(Clone, Debug)]
pub struct Folder {
    path: PathBuf,
    pub settings: Settings,
    doubt: Option<String>,
}

impl Folder {
    pub const CONFIG: &str = "config.toml";
    /// Whoever has it can do all that the owner can.
    pub(crate) const TOKEN: &str = "token";
    /// It opens the metrics, and nothing else.
    pub(crate) const METRICS_TOKEN: &str = "metrics-token";

    pub fn create(path: &Path, settings: Settings, key: &KeyFile) -> Result<Self> {
        let folder = Self { path: path.into(), settings, doubt: None };
        ensure!(!folder.file("key.json").exists(), "{} has a key already", path.display());
        create_private(path)?;
        folder.save_settings()?;
        write_private(&folder.file("key.json"), &serde_json::to_vec_pretty(key)?)?;
        Ok(folder)
    }

    /// The folder that `config` is in.
    pub fn open(config: &Path) -> Result<Self> {
        ensure!(config.exists(), "there is no {}; run `ballast init` first", config.display());
        let Saved { text, doubt } = Saved::read(config)?;
        let (settings, _): (Settings, _) =
            saved::parse(&text, respell).with_context(|| format!("in {}", config.display()))?;
        let advertised = settings.advertise.clone().map(Address::dialable).transpose();
        advertised.with_context(|| format!("in {}, `advertise`", config.display()))?;
        Ok(Self { path: config.parent().unwrap_or(config).into(), settings, doubt })
    }

    /// What in `config.toml` may not be read as it was meant.
    pub fn doubt(&self) -> Option<&str> {
        self.doubt.as_deref()
    }

    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path.join(name)
    }

    pub fn save_settings(&self) -> Result<()> {
        write_private(&self.file(Self::CONFIG), toml::to_string(&self.settings)?.as_bytes())
    }

    pub fn key_file(&self) -> Result<KeyFile> {
        let (path, text) = (self.file("key.json"), read(&self.file("key.json"))?);
        let shared = fs::metadata(&path)?.permissions().mode() & 0o077 != 0;
        ensure!(!shared, "others can read {0}; run `chmod 600 {0}`", path.display());
        serde_json::from_str(&text).with_context(|| format!("in {}", path.display()))
    }

    /// Opens the key file. With no `password_file`, `ask` gives the password.
    pub fn secret(&self, ask: impl FnOnce() -> Result<Zeroizing<String>>) -> Result<Secret> {
        let key_file = self.key_file()?;
        let password = if key_file.needs_password {
            self.password()?.map_or_else(ask, Ok)?
        } else {
            Zeroizing::default()
        };
        key_file.open(&password)
    }

    /// Fails if the settings name another genesis.
    pub(crate) fn check_genesis(&self, found: BlockHash) -> Result<()> {
        let Some(wanted) = self.settings.genesis else { return Ok(()) };
        check_genesis(&self.settings.chain, found, wanted)
    }

    /// A connection to the node in the settings, if that runs the right chain.
    pub async fn chain(&self) -> Result<Chain> {
        let chain = Chain::connect(&self.settings.chain).await?;
        self.check_genesis(chain.genesis())?;
        Ok(chain)
    }

    /// The first line of the password file, if the settings name one.
    pub fn password(&self) -> Result<Option<Zeroizing<String>>> {
        let text =
            self.settings.password_file.as_ref().map(|file| read(&self.file(file))).transpose()?;
        Ok(text
            .map(Zeroizing::new)
            .map(|text| text.lines().next().unwrap_or_default().to_owned().into()))
    }

    /// The token in the file `name`, which is made when it is first needed.
    pub(crate) fn ensure_token(&self, name: &str) -> Result<String> {
        let path = self.file(name);
        if !path.exists() {
            write_private(&path, hex::encode(rand::random::<[u8; 32]>()).as_bytes())?;
        }
        let token = read(&path)?.trim().to_owned();
        ensure!(
            token.len() >= 32,
            "the token is too short; delete {} to get a new one",
            path.display()
        );
        Ok(token)
    }

    /// Whether a peer runs in it, or is starting.
    pub fn is_in_use(&self) -> bool {
        fs::File::open(self.file("lock")).is_ok_and(|lock| lock.try_lock_shared().is_err())
    }

    /// The address and token of the peer that runs in this folder.
    pub fn endpoint(&self) -> Result<(SocketAddr, String)> {
        let path = self.path.display();
        // A stale address may be another program's by now, and that must not see the token.
        ensure!(self.is_in_use(), "no peer runs in {path}; start one with `ballast peer run`");
        let address = read(&self.file("endpoint")).ok().and_then(|text| text.parse().ok());
        let address = address.with_context(|| {
            format!("the peer in {path} is still starting; it may be waiting for its password")
        })?;
        Ok((address, self.ensure_token(Self::TOKEN)?))
    }

    /// A client of the peer that runs in this folder. It waits a little for one that is starting.
    pub async fn connect(&self) -> Result<WsClient> {
        let start = Instant::now();
        while self.is_in_use() && self.endpoint().is_err() && start.elapsed() < START_TIMEOUT {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        let (address, token) = self.endpoint()?;
        let headers = [(http::header::AUTHORIZATION, format!("Bearer {token}").parse()?)];
        let client = WsClientBuilder::new()
            .set_headers(headers.into_iter().collect())
            .max_response_size(64 << 20)
            .request_timeout(ANSWER_TIMEOUT)
            .build(format!("ws://{address}"));
        let Ok(client) = tokio::time::timeout(CONNECT_TIMEOUT, client).await else {
            bail!("the peer at {address} did not answer in {} s", CONNECT_TIMEOUT.as_secs());
        };
        client.with_context(|| format!("cannot reach the peer at {address}"))
    }

    /// Claims the folder for as long as the file stays open.
    pub(crate) fn lock(&self) -> Result<fs::File> {
        let lock = fs::File::create(self.file("lock"))
            .with_context(|| format!("cannot write to {}", self.path.display()))?;
        // A wallet holds the lock for an instant to see whether a peer runs.
        let taken = (0..10).any(|_| {
            lock.try_lock().inspect_err(|_| std::thread::sleep(Duration::from_millis(20))).is_ok()
        });
        ensure!(taken, "{} is in use by another peer", self.path.display());
        _ = fs::remove_file(self.file("endpoint"));
        Ok(lock)
    }
}

#[test]
fn saved_in_any_way_the_settings_are_the_same() {
    let root = tempfile::tempdir().unwrap();
    let open = |bytes: Vec<u8>| {
        let path = root.path().join(Folder::CONFIG);
        fs::write(&path, bytes).unwrap();
        let folder = Folder::open(&path).unwrap();
        (toml::to_string(&folder.settings).unwrap(), folder.doubt().is_some())
    };
    let strict = format!(
        "listen = '127.0.0.1:7'\nrouting = 'prefix'\npassword_file = 'My  Word'\n[names]\n'Zoë' = '{}'\n",
        fixtures::address(1)
    );
    let (settings, _) = open(strict.clone().into());
    let files = [
        strict.replace('\n', "\r").into(),
        strict
            .replace("listen", "Listen")
            .replace("prefix", "Prefix")
            .replace("names", "NAMES")
            .into(),
        strict.replace("'127.0.0.1:7'", "“\u{200e}127.0.0.1:7 ”").into(),
        format!("\u{feff}{strict}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for bytes in files {
        assert_eq!(open(bytes), (settings.clone(), false));
    }
    assert_eq!(open(strict.chars().map(|c| c as u8).collect()), (settings, true));
}

#[cfg(test)]
pub(crate) mod fixtures {
    use super::*;

    pub fn address(byte: u8) -> String {
        AccountId::new([byte; 32]).to_string()
    }

    /// With no key, and with the configured name Bob for the address of 1.
    pub fn folder() -> (tempfile::TempDir, Folder) {
        let root = tempfile::tempdir().unwrap();
        let names = [("Bob".into(), AccountId::new([1; 32]))].into();
        let folder = Folder {
            path: root.path().into(),
            settings: Settings { names, ..Settings::default() },
            doubt: None,
        };
        (root, folder)
    }
}
