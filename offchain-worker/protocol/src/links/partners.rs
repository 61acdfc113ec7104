//! Whom a peer has links with. A landmark's temporary link is none.

use super::{Link, Origin, Stage};
use crate::{Holder, Standing};
use ballast_primitives::AccountId;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Default)]
struct Ties {
    open: u32,
    /// Those of the open links that the owner made in person.
    agreed: u32,
}

/// Everybody with whom a link was ever open.
#[derive(Default)]
pub(crate) struct Partners(BTreeMap<AccountId, Ties>);

impl Partners {
    pub fn of<'a>(me: &AccountId, links: impl Iterator<Item = &'a Link>) -> Self {
        let mut partners = Self::default();
        for link in links {
            match link.stage {
                Stage::Open => partners.opened(link.other(me), link.origin),
                Stage::Closed => _ = partners.0.entry(link.other(me).clone()).or_default(),
                Stage::Proposed | Stage::Dropped => {}
            }
        }
        partners
    }

    pub fn opened(&mut self, with: &AccountId, origin: Origin) {
        let ties = self.0.entry(with.clone()).or_default();
        ties.open += 1;
        ties.agreed += u32::from(origin == Origin::Agreed);
    }

    pub fn closed(&mut self, with: &AccountId, origin: Origin) {
        if let Some(ties) = self.0.get_mut(with) {
            ties.open = ties.open.saturating_sub(1);
            ties.agreed = ties.agreed.saturating_sub(u32::from(origin == Origin::Agreed));
        }
    }

    pub fn open_links(&self, with: &AccountId) -> u32 {
        self.0.get(with).map_or(0, |ties| ties.open)
    }

    pub fn is_neighbour(&self, account: &AccountId) -> bool {
        self.open_links(account) > 0
    }

    /// Whether the owner picked this neighbour. A stranger can become any other by a deal.
    pub fn is_chosen(&self, account: &AccountId) -> bool {
        self.0.get(account).is_some_and(|ties| ties.agreed > 0)
    }

    pub fn has_dealt_with(&self, account: &AccountId) -> bool {
        self.0.contains_key(account)
    }

    pub fn neighbours(&self) -> impl Iterator<Item = &AccountId> {
        self.0.iter().filter(|(_, ties)| ties.open > 0).map(|(account, _)| account)
    }

    /// Whose quota pays for what `account` sends.
    pub fn holder(&self, account: &AccountId) -> Holder {
        let standing =
            if self.is_neighbour(account) { Standing::Neighbour } else { Standing::Stranger };
        Holder { standing, account: account.clone() }
    }
}
