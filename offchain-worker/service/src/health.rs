//! What keeps a peer from its work, in words for its owner.

use ballast_primitives::BlockNumber;
use std::{fmt, time::Duration};

/// How far the machine's clock may be from the chain's time before that is worth a word.
const CLOCK_TOLERANCE_MS: u64 = 5000;

/// Why a peer is unsure of the chain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Trouble {
    Starting,
    /// With the cause, which names the node.
    OutOfReach(String),
    /// The node answers, and has no block that is new enough.
    NoNewBlock,
    Behind {
        seen: BlockNumber,
        finalized: BlockNumber,
    },
    Wiped,
}

impl Trouble {
    pub fn explain(&self, url: &str) -> String {
        match self {
            Self::Starting => format!("the peer has not heard from the node at {url} yet"),
            Self::OutOfReach(cause) => cause.clone(),
            Self::NoNewBlock => format!("the node at {url} has finalized no block of late"),
            Self::Behind { seen, finalized } => format!(
                "the node at {url} is behind: it has finalized block {finalized}, and this peer has seen block {seen}"
            ),
            Self::Wiped => format!(
                "blocks that this peer saw finalized are gone from the chain at {url}, which was wiped or rolled back; use a node that has them, or start afresh in a new data folder"
            ),
        }
    }
}

/// How the machine's clock differs from the chain's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WrongClock {
    is_ahead: bool,
    seconds: u64,
}

impl WrongClock {
    /// None if the clock is near enough.
    pub fn of(wall_ms: u64, chain_ms: u64) -> Option<Self> {
        let difference_ms = wall_ms.abs_diff(chain_ms);
        let wrong = Self { is_ahead: wall_ms > chain_ms, seconds: (difference_ms + 500) / 1000 };
        (difference_ms > CLOCK_TOLERANCE_MS).then_some(wrong)
    }
}

impl fmt::Display for WrongClock {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const DAY: u64 = 86_400;
        let direction = if self.is_ahead { "ahead of" } else { "behind" };
        let difference = match self.seconds {
            seconds if seconds >= 2 * DAY => format!("{} days", (seconds + DAY / 2) / DAY),
            seconds => humantime::format_duration(Duration::from_secs(seconds)).to_string(),
        };
        write!(
            f,
            "this machine's clock is {difference} {direction} the chain's time, which the peer goes by"
        )
    }
}

/// What the peer's tasks have found out about its surroundings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Health {
    /// None while the node shows new finalized blocks.
    pub trouble: Option<Trouble>,
    /// Why the node's watchtower lacks a state, if it does.
    pub unwatched: Option<String>,
}

impl Default for Health {
    fn default() -> Self {
        Self { trouble: Some(Trouble::Starting), unwatched: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_clock_is_named_with_its_direction() {
        let named = |wall_ms| WrongClock::of(wall_ms, 40_000_000_000).map(|it| it.to_string());
        assert_eq!(named(40_000_005_000), None);
        assert!(named(40_000_015_200).unwrap().contains("is 15s ahead of the chain's time"));
        assert!(named(8_464_000_000).unwrap().contains("is 365 days behind the chain's time"));
    }
}
