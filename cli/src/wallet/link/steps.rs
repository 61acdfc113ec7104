//! What the commands of `link` do: act, and wait until the outcome is known.

use super::{
    find::link_of,
    text::{is_live, proposed},
};
use crate::{
    exit::NotYetKnown,
    output::{Out, note, plain, short},
    wallet::{
        Wallet,
        attempt::{Again, note_earlier, once_sent},
        confirm,
    },
};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::LinkId;
use ballast_protocol::{Change, Command, Progress, Stage};
use ballast_service::{
    Attempt, AttemptOptions, PeerApiClient,
    node_api::MAX_PAGE,
    views::{Link, Proposed},
};
use serde_json::json;
use std::time::{Duration, Instant};

/// How long to wait for an answer that needs no owner's word.
const PATIENCE: Duration = Duration::from_secs(15);

const POLL: Duration = Duration::from_millis(50);

/// A busy relay writes some pages of history in a second.
const RECENT_PAGES: usize = 64;

/// Who has to sign a proposal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::wallet) enum Signer {
    /// The other party's peer, which does so at once if it runs.
    Peer,
    Person,
}

/// Whether the chain has a forced close of the link, or has ended it.
fn is_posted(link: &Link) -> bool {
    link.stage != Stage::Open || link.kept.as_ref().is_some_and(|kept| kept.closing_until.is_some())
}

impl Wallet {
    /// The link as soon as it is as `wanted`, or else when patience ends.
    async fn link_when(&self, id: LinkId, wanted: impl Fn(&Link) -> bool) -> Result<Link> {
        let start = Instant::now();
        loop {
            let link = self.find_link(&id.to_string()).await?;
            if wanted(&link) || start.elapsed() > PATIENCE {
                return Ok(link);
            }
            tokio::time::sleep(POLL).await;
        }
    }

    pub(in crate::wallet) async fn propose(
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
            bail!(self.not_signed(&link));
        }
        self.acknowledge(attempt).await;
        Ok(())
    }

    fn not_signed(&self, link: &Link) -> NotYetKnown {
        let way_out = match link.proposal.as_ref().map(|proposal| proposal.change) {
            Some(Proposed::Closed) => String::new(),
            _ => format!(", or withdraw it with `ballast link decline {}`", short(link.id)),
        };
        let locks = link.kept.iter().flat_map(|kept| &kept.locks);
        if let Some(expiry) = locks.map(|lock| lock.expiry).max() {
            return NotYetKnown(format!(
                "it waits for payments on the link, which end by block {expiry}, and takes effect then. Run the same command again to wait for it{way_out}"
            ));
        }
        NotYetKnown(format!(
            "the peer of {} has not signed {} in {} s. It takes effect as soon as it does. Run the same command again to wait for it{way_out}",
            self.other_party(link),
            link.proposal.as_ref().map_or("it".into(), proposed),
            PATIENCE.as_secs(),
        ))
    }

    pub(super) async fn accept(&self, wanted: &str, yes: bool, out: Out) -> Result<()> {
        self.check_named(wanted)?;
        let start = Instant::now();
        // The proposal may be on its way.
        let link = loop {
            let named = self.named_links(wanted).await?;
            let waiting = named.iter().filter(|link| link.waiting().is_some());
            let waiting: Vec<_> = waiting.cloned().collect();
            if !waiting.is_empty() || start.elapsed() > PATIENCE {
                break self.only_link("proposal for", wanted, waiting)?;
            }
            let is_earlier = |attempt: &Attempt| match attempt.command {
                Command::Accept { link, .. } => named.iter().any(|named| named.id == link),
                _ => false,
            };
            if let Some(earlier) = self.peer.attempts().await?.into_iter().find(is_earlier) {
                note_earlier(&earlier);
                return once_sent(self.report(&earlier, Signer::Peer, out).await);
            }
            tokio::time::sleep(POLL).await;
        };
        let commitment = link.waiting().context("no proposal waits")?.commitment;
        note(self.describe(&link));
        ensure!(confirm("Sign it?", yes).await?, "nothing is signed");
        let command = Command::Accept { link: link.id, commitment };
        self.propose(command, Again { again: false }, Signer::Peer, out).await
    }

    pub(super) async fn decline(&self, wanted: &str, out: Out) -> Result<()> {
        let before = self.find_link(wanted).await?;
        let link = before.id;
        let is_idle = before.proposal.is_none() && !before.is_leaving();
        if !(is_idle && self.was_last_refused(link).await?) {
            once_sent(self.peer.command(Command::Decline { link }).await)?;
        }
        let is_withdrawal = before.stage == Stage::Open && before.own_proposal().is_some();
        if is_withdrawal && !before.is_leaving() {
            once_sent(self.see_withdrawn(link).await)?;
        }
        out.show(&json!({ "link": link, "declined": true }), || "Declined.".into())
    }

    /// Whether the last that the recent history says of the link, payments aside, is that a proposal
    /// took no effect.
    async fn was_last_refused(&self, id: LinkId) -> Result<bool> {
        let mut before = None;
        for _ in 0..RECENT_PAGES {
            let mut page = self.peer.history(Some(MAX_PAGE), before).await?;
            if let Some(last) =
                page.iter().find(|line| line.entry.link == id && line.lock.is_none())
            {
                return Ok(last.entry.change == Change::Refused);
            }
            let Some(oldest) = page.pop() else { break };
            before = Some(oldest.cursor);
        }
        Ok(false)
    }

    /// The other party has this peer's signature, so a withdrawal counts once it has signed that too.
    async fn see_withdrawn(&self, id: LinkId) -> Result<()> {
        let link = self.link_when(id, |link| link.own_proposal().is_none()).await?;
        let other = self.other_party(&link);
        if link.own_proposal().is_some() {
            bail!(NotYetKnown(format!(
                "the withdrawal is stored, but the peer of {other} has not confirmed it, and may have signed the proposal. `ballast link list` shows when it has answered"
            )));
        }
        ensure!(
            self.was_last_refused(id).await?,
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
        if link.is_leaving() {
            note("You are leaving this link already.");
        } else {
            note(self.describe(&link));
            note(
                "A forced close makes this link's terms public, and holds the debt from your tokens.\nAfter the challenge period the lender gets them, and the link is closed.\nFrom now on your peer signs nothing for the link. If the lender shows a newer state, it posts that one.",
            );
            ensure!(confirm("Close it by force?", yes).await?, "nothing is signed");
        }
        if !(link.is_leaving() && is_posted(&link)) {
            once_sent(self.peer.force_close(link.id).await)?;
        }
        let link = once_sent(self.link_when(link.id, is_posted).await)?;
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
        links.sort_by_key(|link| (self.name(&link.borrower), self.name(&link.lender)));
        out.show(&links, || self.link_table(&links))?;
        if let Some(trouble) = self.peer.info().await?.trouble {
            note(format_args!("warning: this may be out of date: {}", plain(&trouble)));
        }
        Ok(())
    }
}
