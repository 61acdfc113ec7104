//! Tokens that come with an invitation.
//!
//! They lie in an account of their own, whose key is in the line. So whoever empties that first has them,
//! and the giver keeps the key too, to take back what nobody has claimed.

use crate::{Folder, clock::wall_ms, folder::read_versioned, write_private};
use anyhow::{Result, ensure};
use ballast_primitives::{AccountId, Amount};
use ballast_protocol::Key;
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

const FILE: &str = "invitations.json";
const VERSION: u32 = 1;
const MAX_GIFTS: usize = 10_000;

/// The seed of an ed25519 key.
#[derive(Clone, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct Gift(#[serde(with = "hex")] [u8; 32]);

impl Gift {
    /// Enough for the fee of claiming it, and to open an account.
    pub const LEAST: Amount = Amount::capped(Amount::whole(1).units() / 100);

    pub fn random() -> Self {
        Self(rand::random())
    }

    pub fn key(&self) -> Key {
        Key::from_seed(&self.0)
    }

    pub fn account(&self) -> AccountId {
        self.key().account()
    }
}

impl std::fmt::Debug for Gift {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Gift({})", self.account())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Given {
    pub gift: Gift,
    pub amount: Amount,
    pub time_ms: u64,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    gifts: Vec<Given>,
}

impl Folder {
    /// The oldest first. None is ever dropped, since its tokens may be on their way.
    pub fn gifts(&self) -> Result<Vec<Given>> {
        let stored: Option<Stored> = read_versioned(&self.file(FILE), VERSION)?;
        Ok(stored.map(|stored| stored.gifts).unwrap_or_default())
    }

    /// Before any token is sent to it.
    pub fn keep_gift(&self, gift: Gift, amount: Amount) -> Result<()> {
        let _editing = self.lock_for_edit()?;
        let mut gifts = self.gifts()?;
        ensure!(
            gifts.len() < MAX_GIFTS,
            "you have made {MAX_GIFTS} invitations with tokens, which is the most"
        );
        gifts.push(Given { gift, amount, time_ms: wall_ms() });
        write_private(
            &self.file(FILE),
            &serde_json::to_vec_pretty(&Stored { version: VERSION, gifts })?,
        )
    }
}
