//! Which link a person means.

use super::text::is_live;
use crate::wallet::{Wallet, one, starts};
use anyhow::{Result, bail, ensure};
use ballast_primitives::LinkId;
use ballast_protocol::{Command, Reply};
use ballast_service::{Attempt, PeerApiClient, views::Link};

const MAX_LISTED: usize = 10;

pub(super) fn link_of(attempt: &Attempt) -> Option<LinkId> {
    match (&attempt.reply, &attempt.command) {
        (Reply::Proposed { link, .. }, _) => Some(*link),
        (_, Command::Repay { link, .. } | Command::Decline { link }) => Some(*link),
        (_, Command::Cut { link, .. } | Command::RepayInTokens { link, .. }) => Some(*link),
        _ => None,
    }
}

impl Wallet {
    /// The links that `wanted` names. A party names its live links, or else a closed one on which
    /// an earlier try stands, or that was left by force.
    pub(super) async fn named_links(&self, wanted: &str) -> Result<Vec<Link>> {
        let party = self.names.account(wanted).ok();
        let mut named = Vec::new();
        let mut ended = Vec::new();
        for link in self.peer.links().await? {
            let is_shared =
                party.iter().any(|party| [&link.borrower, &link.lender].contains(&party));
            if starts(link.id, wanted) || is_shared && is_live(&link) {
                named.push(link);
            } else if is_shared {
                ended.push(link);
            }
        }
        if !named.is_empty() {
            return Ok(named);
        }
        let tried: Vec<_> = self.peer.attempts().await?.iter().filter_map(link_of).collect();
        if ended.iter().any(|link| tried.contains(&link.id)) {
            ended.retain(|link| tried.contains(&link.id));
        } else {
            ended.retain(|link| self.has_left(link));
        }
        Ok(ended)
    }

    /// Fails if `wanted` can be neither an id nor a party.
    pub(super) fn check_named(&self, wanted: &str) -> Result<()> {
        ensure!(
            wanted.starts_with("0x") || self.names.account(wanted).is_ok(),
            "there is no link {wanted:?}, and no contact of that name{}",
            self.names.hint(wanted)
        );
        Ok(())
    }

    pub(super) fn has_left(&self, link: &Link) -> bool {
        link.borrower == self.me
            && link.kept.as_ref().is_some_and(|kept| kept.forced_close.is_some())
    }

    pub(super) async fn find_link(&self, wanted: &str) -> Result<Link> {
        self.check_named(wanted)?;
        self.only_link("link", wanted, self.named_links(wanted).await?)
    }

    /// The one of `links` that `wanted` names. Of several, the error lists the first few to choose from.
    pub(super) fn only_link(&self, what: &str, wanted: &str, links: Vec<Link>) -> Result<Link> {
        if links.len() > 1 {
            let line = |link| format!("\n  {}", self.describe(link));
            let listed: String = links.iter().take(MAX_LISTED).map(line).collect();
            bail!("{wanted:?} fits {} links; name one by its id:{listed}", links.len());
        }
        one(what, wanted, links)
    }

    pub(super) async fn link_id(&self, wanted: &str) -> Result<LinkId> {
        Ok(self.find_link(wanted).await?.id)
    }
}
