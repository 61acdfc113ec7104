//! Whom the watchtower serves, where the caller may be anybody.

use crate::{
    stack::{Client, account_info},
    watchtower::Rank,
};
use anyhow::{Result, ensure};
use ballast_primitives::AccountId;
use jsonrpsee::Extensions;
use sp_blockchain::HeaderBackend;
use std::sync::Arc;

#[derive(Clone)]
pub struct Members {
    pub client: Arc<Client>,
    pub named: Arc<[AccountId]>,
}

impl Members {
    /// Fails for an account that this caller gets nothing for. Keys are free, so a guest must have tokens.
    pub fn rank(&self, caller: &Extensions, account: &AccountId) -> Result<Rank> {
        if sc_rpc_api::check_if_safe(caller).is_ok() {
            return Ok(Rank::Operator);
        }
        if self.named.contains(account) {
            return Ok(Rank::Member);
        }
        ensure!(self.named.is_empty(), "{account} is no member of this watchtower");
        let info = account_info(&self.client, account, self.client.info().best_hash)?;
        ensure!(
            info.data.free > 0,
            "this watchtower serves accounts with tokens, and {account} has none"
        );
        Ok(Rank::Guest)
    }
}
