//! What the commands of `link` do: find the link, act, and wait until the outcome is known.

use super::{
    Wallet,
    attempt::{Again, note_earlier, once_sent},
    confirm, field,
    link_text::{is_live, proposed},
    one, starts,
};
use crate::{
    exit::NotYetKnown,
    output::{Out, note, short, text},
};
use anyhow::{Result, bail, ensure};
use ballast_primitives::LinkId;
use ballast_protocol::{Command, Progress, Reply};
use ballast_service::{Attempt, AttemptOptions, PeerApiClient, node_api::MAX_PAGE};
use serde_json::{Value, json};
use std::time::{Duration, Instant};

/// How long to wait for an answer that needs no owner's word.
const PATIENCE: Duration = Duration::from_secs(15);

const POLL: Duration = Duration::from_millis(50);

/// Who has to sign a proposal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Signer {
    /// The other party's peer, which does so at once if it runs.
    Peer,
    Person,
}

fn link_of(attempt: &Attempt) -> Option<LinkId> {
    match attempt.reply {
        Reply::Proposed { link, .. } => Some(link),
        _ => field(&attempt.command, "link").ok(),
    }
}

impl Wallet {
    /// The links that `wanted` names. A party names its live links, or else a closed one on which
    /// an earlier try stands, or that was left by force.
    async fn named_links(&self, wanted: &str) -> Result<Vec<Value>> {
        let party = self.folder.settings.account(wanted).ok().map(|party| party.to_string());
        let is_shared = |link: &Value| {
            party
                .as_ref()
                .is_some_and(|party| link["borrower"] == *party || link["lender"] == *party)
        };
        let (mut named, mut ended): (Vec<_>, Vec<_>) = (self.peer.links().await?.into_iter())
            .filter(|link| starts(&link["link"], wanted) || is_shared(link))
            .partition(|link| starts(&link["link"], wanted) || is_live(link));
        if named.is_empty() {
            let tried: Vec<_> = self.peer.attempts().await?.iter().filter_map(link_of).collect();
            let is_tried = |link: &Value| tried.iter().any(|id| link["link"] == id.to_string());
            let has_tried = ended.iter().any(is_tried);
            ended.retain(|link| if has_tried { is_tried(link) } else { self.has_left(link) });
            named = ended;
        }
        Ok(named)
    }

    fn has_left(&self, link: &Value) -> bool {
        link["borrower"] == self.me && !link["forced_close"].is_null()
    }

    pub(super) async fn find_link(&self, wanted: &str) -> Result<Value> {
        one("link", wanted, self.named_links(wanted).await?.iter()).cloned()
    }

    pub(super) async fn link_id(&self, wanted: &str) -> Result<LinkId> {
        field(&self.find_link(wanted).await?, "link")
    }

    /// The link as soon as it is as `wanted`, or else when patience ends.
    async fn link_when(&self, id: LinkId, wanted: impl Fn(&Value) -> bool) -> Result<Value> {
        let start = Instant::now();
        loop {
            let link = self.find_link(&id.to_string()).await?;
            if wanted(&link) || start.elapsed() > PATIENCE {
                return Ok(link);
            }
            tokio::time::sleep(POLL).await;
        }
    }

    pub(super) async fn propose(
        &self,
        command: Command,
        again: Again,
        signer: Signer,
        out: Out,
    ) -> Result<()> {
        let options = AttemptOptions { again: again.again, ..AttemptOptions::default() };
        let attempt = self.attempt(command, options).await?;
        once_sent(self.report(&attempt, signer, out).await)
    }

    /// Waits for the answer to a proposal, unless it takes a person, and shows the link.
    async fn report(&self, attempt: &Attempt, signer: Signer, out: Out) -> Result<()> {
        let start = Instant::now();
        let mut progress = attempt.progress;
        while progress == Progress::Open && signer == Signer::Peer && start.elapsed() < PATIENCE {
            tokio::time::sleep(POLL).await;
            progress = self.peer.progress(attempt.id).await?;
        }
        ensure!(
            progress != Progress::Failed,
            "it took no effect: the link moved or changed meanwhile, or the other party refused. See `ballast link list`, and try again"
        );
        let Some(id) = link_of(attempt) else { bail!("the peer proposed nothing") };
        let link = self.find_link(&id.to_string()).await?;
        out.show(&link, || self.describe(&link))?;
        if progress == Progress::Open && signer == Signer::Peer {
            let way_out = match link["proposal"]["change"].as_str() {
                Some("closed") => String::new(),
                _ => {
                    format!(", or withdraw it with `ballast link decline {}`", short(&link["link"]))
                }
            };
            bail!(NotYetKnown(format!(
                "the peer of {} has not signed {} in {} s. It takes effect as soon as it does. Run the same command again to wait for it{way_out}",
                self.other_party(&link),
                proposed(&link).unwrap_or("it".into()),
                PATIENCE.as_secs(),
            )));
        }
        self.acknowledge(attempt).await;
        Ok(())
    }

    pub(super) async fn accept(&self, wanted: &str, yes: bool, out: Out) -> Result<()> {
        let start = Instant::now();
        // The proposal may be on its way.
        let link = loop {
            let named = self.named_links(wanted).await?;
            let mut waiting =
                named.iter().filter(|link| link["proposal"]["by_me"] == false).peekable();
            if waiting.peek().is_some() || start.elapsed() > PATIENCE {
                break one("proposal for", wanted, waiting)?.clone();
            }
            let is_earlier = |attempt: &Attempt| {
                attempt.command["command"] == "accept"
                    && named.iter().any(|link| link["link"] == attempt.command["link"])
            };
            if let Some(earlier) = self.peer.attempts().await?.into_iter().find(is_earlier) {
                note_earlier(&earlier);
                return once_sent(self.report(&earlier, Signer::Peer, out).await);
            }
            tokio::time::sleep(POLL).await;
        };
        note(self.describe(&link));
        ensure!(confirm("Sign it?", yes).await?, "nothing is signed");
        let commitment = field(&link["proposal"], "commitment")?;
        let command = Command::Accept { link: field(&link, "link")?, commitment };
        self.propose(command, Again { again: false }, Signer::Peer, out).await
    }

    pub(super) async fn decline(&self, wanted: &str, out: Out) -> Result<()> {
        let before = self.find_link(wanted).await?;
        let link = field(&before, "link")?;
        let is_idle = before["proposal"].is_null() && before["leaving"] != true;
        if !(is_idle && self.last_change(link).await? == "refused") {
            once_sent(self.peer.command(Command::Decline { link }).await)?;
        }
        let is_withdrawal = before["stage"] == "open" && before["proposal"]["by_me"] == true;
        if is_withdrawal && before["leaving"] != true {
            once_sent(self.see_withdrawn(link).await)?;
        }
        out.show(&json!({ "link": link, "declined": true }), || "Declined.".into())
    }

    /// What the recent history says of the link last.
    async fn last_change(&self, id: LinkId) -> Result<Value> {
        let history = self.peer.history(Some(MAX_PAGE), None).await?;
        let last = history.iter().find(|line| line["link"] == id.to_string());
        Ok(last.map(|line| line["change"].clone()).unwrap_or_default())
    }

    /// The other party has this peer's signature, so a withdrawal counts once it has signed that too.
    async fn see_withdrawn(&self, id: LinkId) -> Result<()> {
        let link = self.link_when(id, |link| link["proposal"]["by_me"] != true).await?;
        let other = self.other_party(&link);
        if link["proposal"]["by_me"] == true {
            bail!(NotYetKnown(format!(
                "the withdrawal is stored, but the peer of {other} has not confirmed it, and may have signed the proposal. `ballast link list` shows when it has answered"
            )));
        }
        ensure!(
            self.last_change(id).await? == "refused",
            "too late: {other} had signed already. {}",
            self.describe(&link)
        );
        Ok(())
    }

    pub(super) async fn force_close(&self, wanted: &str, yes: bool, out: Out) -> Result<()> {
        let link = self.find_link(wanted).await?;
        if self.has_left(&link) {
            note("You have left this link already.");
            return out.show(&link, || self.describe(&link));
        }
        let id = field(&link, "link")?;
        let is_posted = |link: &Value| link["closing_until"].is_u64() || link["stage"] != "open";
        let was_posted = link["leaving"] == true && is_posted(&link);
        if link["leaving"] == true {
            note("You are leaving this link already.");
        } else {
            note(self.describe(&link));
            note(
                "A forced close makes this link's terms public, and holds the debt from your tokens.\nAfter the challenge period the lender gets them, and the link is closed.\nFrom now on your peer signs nothing for the link. If the lender shows a newer state, it posts that one.",
            );
            ensure!(confirm("Close it by force?", yes).await?, "nothing is signed");
        }
        if !was_posted {
            once_sent(self.peer.force_close(id).await)?;
        }
        let link = once_sent(self.link_when(id, is_posted).await)?;
        out.show(&link, || self.describe(&link))?;
        if !is_posted(&link) {
            bail!(NotYetKnown(
                "the lender showed a newer state, so the tokens are back. Your peer posts that state as soon as it can; `ballast link list` shows how far it is".into()
            ));
        }
        Ok(())
    }

    pub(super) async fn list_links(&self, all: bool, out: Out) -> Result<()> {
        let mut links = self.peer.links().await?;
        links.retain(|link| all || is_live(link));
        links.sort_by_key(|link| (self.name(&link["borrower"]), self.name(&link["lender"])));
        out.show(&links, || self.link_table(&links))?;
        if let Some(trouble) = self.peer.info().await?.get("trouble").filter(|it| !it.is_null()) {
            note(format_args!("warning: this may be out of date: {}", text(trouble)));
        }
        Ok(())
    }
}
