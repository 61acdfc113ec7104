//! What can be measured of a world from outside.

use super::World;
use crate::{Account, Row};
use ballast_primitives::{LinkId, Side};
use ballast_protocol::{
    Meter,
    wire::{Address, Message},
};

impl World {
    pub fn messages(&self) -> u64 {
        self.shards.iter().map(|shard| shard.messages).sum()
    }

    pub fn meter(&self) -> Meter {
        self.accounts().map(|account| self.peer(account).meter()).sum()
    }

    pub fn is_faulty(&self, account: Account) -> bool {
        self.node(account).conduct.is_faulty()
    }

    /// All that a peer has received. It needs [`Setup::detailed`](super::Setup::detailed).
    pub fn received(&self, account: Account) -> &[Message] {
        self.node(account).received.as_deref().unwrap_or_default()
    }

    /// The open links, as the parties on `side` have them.
    pub fn rows(&self, side: Side) -> Vec<Row> {
        self.rows_where(side, |_| true)
    }

    pub(super) fn rows_where(&self, side: Side, is_wanted: impl Fn(LinkId) -> bool) -> Vec<Row> {
        let mut rows = Vec::new();
        for account in self.accounts() {
            for (id, link) in self.peer(account).links() {
                if link.is_open()
                    && is_wanted(id)
                    && link.key.party(side) == self.id(account)
                    && let Some(borrower) = self.account(&link.key.borrower)
                    && let Some(lender) = self.account(&link.key.lender)
                {
                    rows.push(Row::new(borrower, lender, link.terms()));
                }
            }
        }
        rows.sort_unstable();
        rows
    }

    /// The hops that a response takes from one account to another, by each relay's first choice.
    pub fn hops(&mut self, from: Account, to: Account) -> Option<u32> {
        let target = self.node_mut(to).peer.whereabouts();
        let address = self.node_mut(from).peer.first_route(&target)?;
        self.hops_to(from, to, &address)
    }

    /// The same, for a given address of `to`.
    pub fn hops_to(&mut self, from: Account, to: Account, address: &Address) -> Option<u32> {
        let target = self.id(to).clone();
        let mut at = from;
        for hops in 0..100 {
            if at == to {
                return Some(hops);
            }
            let next = self.node_mut(at).peer.next_hop(&target, address)?;
            at = self.account(&next).filter(|next| self.wire.connects(at, *next))?;
        }
        None
    }
}
