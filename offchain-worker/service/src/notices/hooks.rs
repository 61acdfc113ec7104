//! `hooks.json`: the command and the web hook that an owner has set, and calling them.

use super::Notice;
use crate::{Folder, folder::read_versioned, write_private};
use anyhow::{Context, Result, anyhow, ensure};
use ballast_primitives::AccountId;
use http::{Request, Uri, header::CONTENT_TYPE};
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use serde::{Deserialize, Serialize};
use std::{process::Stdio, time::Duration};
use tokio::io::AsyncWriteExt;

const FILE: &str = "hooks.json";
const VERSION: u32 = 1;

const MAX_BYTES: usize = 4096;
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hooks {
    /// For `sh -c`. No call of the RPC sets it, since the token must not be a way onto the machine.
    pub command: Option<String>,
    pub web_hook: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    #[serde(flatten)]
    hooks: Hooks,
}

/// A notice, as a hook gets it.
pub(super) struct Message {
    kind: String,
    text: String,
    json: String,
}

impl Message {
    pub fn new(account: AccountId, notice: &Notice) -> Result<Self> {
        let mut json = serde_json::to_value(notice)?;
        json["account"] = serde_json::to_value(account)?;
        let kind = json["kind"].as_str().unwrap_or_default().into();
        Ok(Self { kind, text: notice.text.clone(), json: json.to_string() })
    }
}

fn parse_url(url: &str) -> Result<Uri> {
    let uri = url.parse::<Uri>().ok();
    let uri = uri
        .filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")) && uri.host().is_some());
    let uri = uri.context("a web hook is a URL that starts with https:// or http://")?;
    let has_login = uri.authority().is_some_and(|authority| authority.as_str().contains('@'));
    ensure!(
        !has_login,
        "a web hook takes no login before its host; put a secret in its path or query"
    );
    Ok(uri)
}

async fn in_time(what: &str, work: impl Future<Output = Result<()>>) -> Result<()> {
    let late = |_| Err(anyhow!("it took more than {} s", TIMEOUT.as_secs()));
    tokio::time::timeout(TIMEOUT, work)
        .await
        .unwrap_or_else(late)
        .with_context(|| format!("the {what} failed"))
}

impl Hooks {
    /// The notice is never a part of the command, so no memo or name can become one.
    pub(super) async fn run_command(&self, message: &Message) -> Result<()> {
        let Some(command) = &self.command else { return Ok(()) };
        let run = async {
            let mut child = tokio::process::Command::new("sh")
                .args(["-c", command])
                .env("BALLAST_KIND", &message.kind)
                .env("BALLAST_TEXT", &message.text)
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .kill_on_drop(true)
                .spawn()?;
            if let Some(mut input) = child.stdin.take() {
                // It need not read that.
                _ = input.write_all(format!("{}\n", message.json).as_bytes()).await;
            }
            let status = child.wait().await?;
            ensure!(status.success(), "{status}");
            Ok(())
        };
        in_time("command", run).await
    }

    /// It follows no redirect, and reads no body.
    pub(super) async fn post(&self, message: &Message) -> Result<()> {
        let Some(url) = &self.web_hook else { return Ok(()) };
        let post = async {
            let uri = parse_url(url)?;
            let is_secure = uri.scheme_str() == Some("https");
            let request = Request::post(uri).header(CONTENT_TYPE, "application/json");
            let request = request.body(message.json.clone())?;
            let client = Client::builder(TokioExecutor::new());
            let response = if is_secure {
                #[expect(deprecated, reason = "the RPC client builds this one anyway")]
                let ciphers = rustls::crypto::ring::default_provider();
                let tls = HttpsConnectorBuilder::new()
                    .with_provider_and_native_roots(ciphers)?
                    .https_only();
                client.build(tls.enable_http1().build()).request(request).await?
            } else {
                client.build_http().request(request).await?
            };
            ensure!(response.status().is_success(), "it answered {}", response.status());
            Ok(())
        };
        in_time("web hook", post).await
    }
}

impl Folder {
    pub fn hooks(&self) -> Result<Hooks> {
        let stored: Option<Stored> = read_versioned(&self.file(FILE), VERSION)?;
        Ok(stored.map(|stored| stored.hooks).unwrap_or_default())
    }

    /// A peer that runs uses the new ones for its next notice.
    pub fn edit_hooks(&self, edit: impl FnOnce(&mut Hooks)) -> Result<Hooks> {
        let _editing = self.lock_for_edit()?;
        let mut hooks = self.hooks()?;
        edit(&mut hooks);
        for text in [&hooks.command, &hooks.web_hook].into_iter().flatten() {
            ensure!((1..=MAX_BYTES).contains(&text.len()), "a hook has 1 to {MAX_BYTES} bytes");
        }
        hooks.web_hook.as_deref().map(parse_url).transpose()?;
        let stored = Stored { version: VERSION, hooks };
        write_private(&self.file(FILE), &serde_json::to_vec_pretty(&stored)?)?;
        Ok(stored.hooks)
    }
}

#[test]
fn a_web_hook_that_could_not_be_called_is_not_stored() {
    let (_root, folder) = crate::folder::fixtures::folder();
    let set = |url: &str| folder.edit_hooks(|hooks| hooks.web_hook = Some(url.into()));
    let good = set("https://127.0.0.1/ballast?key=1").unwrap();
    for bad in
        ["", "127.0.0.1/x", "file:///etc/passwd", "http://me:secret@127.0.0.1/", "http://a b/"]
    {
        assert!(set(bad).is_err(), "{bad}");
    }
    assert_eq!(folder.hooks().unwrap(), good);
}
