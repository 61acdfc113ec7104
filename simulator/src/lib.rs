//! Network files, and whole networks of peers on a virtual clock and wire.
//!
//! The peers are those that the service runs, with real cryptography, and the embedded chain is
//! the real pallet on in-memory storage. A seed replays a run on any number of threads.

mod chain;
mod effect;
mod faults;
pub mod files;
mod flow;
pub mod hostile;
pub mod impact;
pub mod inspect;
mod network;
pub mod plan;
mod policies;
mod rebalance;
pub mod replay;
mod shard;
mod world;

pub use ballast_protocol::Sum;
pub use chain::{Chain, Embedded};
pub use effect::Effect;
pub use faults::{Faults, Tamper};
pub use network::{Account, Network, Restriction, Row};
pub use policies::Policies;
pub use rebalance::{Outcome, Step, at_leisure};
pub use shard::Crash;
pub use world::{Made, Setup, World};

use std::sync::atomic::{AtomicUsize, Ordering};

/// A generator for one `purpose`, so that no use of the seed shifts another.
pub fn seeded(seed: u64, purpose: impl codec::Encode) -> rand_chacha::ChaCha12Rng {
    rand::SeedableRng::from_seed(ballast_primitives::Digest::of((seed, purpose)).0)
}

/// Does `work` on each of `items`, and on two at once. No more, since each may hold a large world.
fn two_at_a_time<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        places.map_while(|place| Some((place, work(items.get(place)?)))).collect::<Vec<_>>()
    };
    let (mut done, more) = rayon::join(worker, worker);
    done.extend(more);
    done.sort_by_key(|(place, _)| *place);
    done.into_iter().map(|(_, result)| result).collect()
}

/// Why a simulation cannot run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the network has no account named {name:?}{hint}")]
    UnknownAccount { name: String, hint: String },
    #[error("the network has no link in {0}")]
    UnknownCurrency(ballast_primitives::Currency),
    #[error("the request is refused: {0}")]
    Refused(#[from] ballast_protocol::Refusal),
    #[error("{0}")]
    Chain(String),
    #[error("a lock has outlasted its expiry")]
    Locked,
}
