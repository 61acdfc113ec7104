//! Sends the calls that cost a fee, one at a time.
//!
//! A check sees the best block and not the pool. So a call waits until the account's earlier
//! transactions are in a block, and no two are ever checked against the same tokens.

use super::Chain;
use anyhow::{Result, anyhow, ensure};
use ballast_primitives::AccountId;
use ballast_protocol::{Call, Key};
use codec::Encode;
use std::time::{Duration, Instant};
use tokio::sync::MutexGuard;

/// How long an earlier transaction may stay in the pool.
const POOL_WAIT: Duration = Duration::from_secs(20);

/// Why a call has not succeeded.
#[derive(Debug)]
pub(crate) enum Unpaid {
    /// It has no effect, and will have none.
    Refused(anyhow::Error),
    /// It is sent, and its fate is not known.
    Open(anyhow::Error),
}

impl From<Unpaid> for anyhow::Error {
    fn from((Unpaid::Refused(cause) | Unpaid::Open(cause)): Unpaid) -> Self {
        cause
    }
}

/// While it is held, nothing of this peer's is in the pool, and no other paid call is sent.
pub(crate) struct Quiet<'a> {
    _turn: MutexGuard<'a, ()>,
}

impl Chain {
    pub(crate) async fn quiet(&self, who: &AccountId) -> Result<Quiet<'_>> {
        let turn = self.paying.lock().await;
        let start = Instant::now();
        while self.next_nonce(who).await? > self.nonce_in_block(who).await? {
            ensure!(
                start.elapsed() < POOL_WAIT,
                "an earlier transaction of this account is still in the node's pool"
            );
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        Ok(Quiet { _turn: turn })
    }

    /// Checks `call`, sends it, and returns when it has succeeded in a finalized block.
    pub(crate) async fn pay(&self, quiet: Quiet<'_>, key: &Key, call: &Call) -> Result<(), Unpaid> {
        self.check(key, call).await.map_err(Unpaid::Refused)?;
        match self.send(key, "Rebalancing", &call.encode(), || drop(quiet)).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(reason)) => Err(Unpaid::Refused(anyhow!("the chain refused it: {reason}"))),
            Err(error) => Err(Unpaid::Open(error)),
        }
    }
}
