//! Whom a peer has links with. A landmark's temporary link is none.

use super::link::{Link, Stage};
use crate::{history::Origin, map::Map};
use ballast_primitives::{AccountId, LinkId};

#[derive(Clone, Default)]
struct Ties {
    open: Vec<LinkId>,
    /// Those of the open links that the owner made in person.
    agreed: u32,
}

/// Everybody with whom a link was ever open.
pub(crate) struct Partners(Map<AccountId, Ties>);

impl Partners {
    pub(super) fn of<'a>(me: &AccountId, links: impl Iterator<Item = (LinkId, &'a Link)>) -> Self {
        let mut partners = Self(Map::default());
        for (id, link) in links {
            match link.stage {
                Stage::Open => partners.opened(link.other(me), id, link.origin),
                Stage::Closed => {
                    partners.0.get_or_default(link.other(me));
                }
                Stage::Proposed | Stage::Dropped => {}
            }
        }
        partners
    }

    pub(super) fn opened(&mut self, with: &AccountId, link: LinkId, origin: Origin) {
        let ties = self.0.get_or_default(with);
        ties.open.reserve_exact(1);
        ties.open.push(link);
        ties.agreed += u32::from(origin == Origin::Agreed);
    }

    pub(super) fn closed(&mut self, with: &AccountId, link: LinkId, origin: Origin) {
        if let Some(ties) = self.0.get_mut(with) {
            ties.open.retain(|open| *open != link);
            ties.agreed = ties.agreed.saturating_sub(u32::from(origin == Origin::Agreed));
        }
    }

    pub fn open_links(&self, with: &AccountId) -> &[LinkId] {
        self.0.get(with).map_or(&[], |ties| &ties.open)
    }

    pub fn is_neighbour(&self, account: &AccountId) -> bool {
        !self.open_links(account).is_empty()
    }

    /// Whether the owner picked this neighbour. A stranger can become any other by a deal.
    pub fn is_chosen(&self, account: &AccountId) -> bool {
        self.0.get(account).is_some_and(|ties| ties.agreed > 0)
    }

    pub fn has_dealt_with(&self, account: &AccountId) -> bool {
        self.0.get(account).is_some()
    }

    pub fn neighbours(&self) -> impl Iterator<Item = &AccountId> {
        self.0.iter().filter(|(_, ties)| !ties.open.is_empty()).map(|(account, _)| account)
    }
}
