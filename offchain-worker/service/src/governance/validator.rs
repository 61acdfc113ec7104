//! The line that a validator hands to a chain's founder or group.

use anyhow::{Context, Result};
use ballast_primitives::AccountId;
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};
use sp_core::{crypto::Ss58Codec, ed25519, sr25519};
use std::{fmt, str::FromStr};

/// The session keys, as the runtime encodes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct ValidatorKeys {
    pub aura: sr25519::Public,
    pub grandpa: ed25519::Public,
}

impl ValidatorKeys {
    /// A validator goes by its Aura key.
    pub fn account(&self) -> AccountId {
        self.aura.into()
    }
}

/// `AURA,GRANDPA` in SS58, and perhaps `,MULTIADDR` for where its node listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValidatorLine {
    pub keys: ValidatorKeys,
    pub node: Option<String>,
}

impl FromStr for ValidatorLine {
    type Err = anyhow::Error;

    fn from_str(line: &str) -> Result<Self> {
        let expected =
            "expected AURA,GRANDPA, or the line that `ballast-node new-validator` prints";
        let mut parts = line.trim().splitn(3, ',');
        let (aura, grandpa) = parts.next().zip(parts.next()).context(expected)?;
        let damaged = |which| format!("the {which} key is no SS58 address, or is damaged");
        let keys = ValidatorKeys {
            aura: Ss58Codec::from_ss58check(aura).with_context(|| damaged("Aura"))?,
            grandpa: Ss58Codec::from_ss58check(grandpa).with_context(|| damaged("GRANDPA"))?,
        };
        Ok(Self { keys, node: parts.next().map(Into::into) })
    }
}

impl fmt::Display for ValidatorLine {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let ValidatorKeys { aura, grandpa } = self.keys;
        write!(f, "{},{}", aura.to_ss58check(), grandpa.to_ss58check())?;
        self.node.iter().try_for_each(|node| write!(f, ",{node}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_reads_back_and_a_changed_character_is_noticed() {
        let keys = ValidatorKeys { aura: [1; 32].into(), grandpa: [2; 32].into() };
        for node in [None, Some("/dns/node.example/tcp/30333".into())] {
            let line = ValidatorLine { keys, node };
            assert_eq!(format!("{line}\n").parse::<ValidatorLine>().unwrap(), line);
            let error = line.to_string().replacen(",5", ",6", 1).parse::<ValidatorLine>();
            assert!(error.unwrap_err().to_string().contains("GRANDPA key"));
        }
    }
}
