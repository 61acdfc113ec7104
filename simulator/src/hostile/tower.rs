//! A stand-in for a node's watchtower for payments. It follows the chain, whatever its peer does.

use ballast_primitives::{BlockNumber, LockHash, Secrets};
use ballast_protocol::Unsettled;
use std::collections::{BTreeMap, BTreeSet};

/// How long it leaves the payee to have its locks settled.
const GRACE_BLOCKS: BlockNumber = 30;

#[derive(Default)]
pub(super) struct Tower {
    /// With the block at which each is due.
    secrets: BTreeMap<LockHash, (Secrets, BlockNumber)>,
    /// Those that the peer has handed over since it started. It releases no others.
    handed: BTreeSet<LockHash>,
}

impl Tower {
    /// Holds `unsettled`, and lets go of what the peer no longer has. Returns what is new.
    pub fn hold(
        &mut self,
        unsettled: impl Iterator<Item = Unsettled>,
        block: BlockNumber,
    ) -> Vec<LockHash> {
        let mut all = BTreeSet::new();
        for Unsettled { secrets, .. } in unsettled {
            all.insert(secrets.hash());
            if !self.handed.contains(&secrets.hash()) {
                self.secrets.entry(secrets.hash()).or_insert((secrets, block + GRACE_BLOCKS));
            }
        }
        for released in self.handed.difference(&all) {
            self.secrets.remove(released);
        }
        let new = all.difference(&self.handed).copied().collect();
        self.handed = all;
        new
    }

    pub fn held(&self) -> Vec<LockHash> {
        self.handed.iter().copied().collect()
    }

    pub fn reconnect(&mut self) {
        self.handed.clear();
    }

    /// Takes out what it registers by `block`.
    pub fn due(&mut self, block: BlockNumber) -> Vec<Secrets> {
        let due = self.secrets.extract_if(.., |_, (_, due)| *due <= block);
        due.map(|(_, (secrets, _))| secrets).collect()
    }
}
