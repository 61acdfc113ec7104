//! Nodes and peers as processes on loopback, for demos, benchmarks and tests.

mod cluster;
mod deals;
mod node;
mod payments;
mod process;

pub use {
    cluster::{Cluster, Member},
    deals::{loan, settlement, transfer},
    node::Node,
    payments::{invoice, pay},
    process::{Process, program},
};

use anyhow::{Result, bail};
use std::time::{Duration, Instant};

/// Tries until `attempt` gives something. An error counts as not yet.
pub async fn eventually<T>(
    what: &str,
    mut attempt: impl AsyncFnMut() -> Result<Option<T>>,
) -> Result<T> {
    let deadline = Instant::now() + Duration::from_secs(180);
    loop {
        match attempt().await {
            Ok(Some(found)) => return Ok(found),
            _ if Instant::now() < deadline => tokio::time::sleep(Duration::from_millis(50)).await,
            Ok(None) => bail!("gave up waiting for {what}"),
            Err(error) => bail!("gave up waiting for {what}: {error:#}"),
        }
    }
}
