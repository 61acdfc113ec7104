//! Reads who is barred, one page with each block.

use crate::{Chain, chain::BARRED_PAGE};
use anyhow::Result;
use ballast_primitives::{AccountId, BlockHash};
use std::collections::BTreeSet;

/// The chain itself refuses contracts to any beyond these.
const MAX_BARRED: usize = 65_536;

#[derive(Default)]
pub(super) struct BarredList {
    read: BTreeSet<AccountId>,
    last: Option<AccountId>,
    /// Whether the pallet is as it was when the last reading began.
    is_current: bool,
}

impl BarredList {
    /// Returns the whole list with its last page, and begins anew once the pallet `has_changed`.
    pub async fn read_on(
        &mut self,
        chain: &Chain,
        at: BlockHash,
        has_changed: bool,
    ) -> Result<Option<BTreeSet<AccountId>>> {
        self.is_current &= !has_changed;
        if self.last.is_none() && std::mem::replace(&mut self.is_current, true) {
            return Ok(None);
        }
        let page = chain.barred(self.last.as_ref(), at).await?;
        let is_last = page.len() < BARRED_PAGE || self.read.len() + page.len() >= MAX_BARRED;
        self.last = page.last().filter(|_| !is_last).cloned();
        self.read.extend(page);
        Ok(is_last.then(|| std::mem::take(&mut self.read)))
    }
}
