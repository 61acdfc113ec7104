//! An account's secret, and the encrypted file that holds it.

use anyhow::{Context, Result, anyhow, ensure};
use argon2::{Algorithm, Argon2, Params, Version};
use ballast_primitives::AccountId;
use ballast_protocol::Key;
use chacha20poly1305::{
    KeyInit, XChaCha20Poly1305,
    aead::{Aead, Payload},
};
use codec::Encode;
use libp2p::identity::Keypair;
use serde::{Deserialize, Serialize};
use sp_core::{
    Pair,
    crypto::{DEV_PHRASE, ExposeSecret, SecretUri},
    sr25519,
};
use sp_crypto_hashing::blake2_256;
use zeroize::Zeroizing;

const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scheme {
    #[default]
    Sr25519,
    Ed25519,
    Ecdsa,
}

/// A phrase, a hex seed or a secret URI, as `subkey` and polkadot.js take them.
pub struct Secret {
    pub scheme: Scheme,
    pub uri: Zeroizing<String>,
}

impl Secret {
    /// A new phrase of twelve words.
    pub fn generate(scheme: Scheme) -> Self {
        Self { scheme, uri: sr25519::Pair::generate_with_phrase(None).1.into() }
    }

    /// The well-known key `//name`.
    pub fn dev(name: &str) -> Self {
        Self { scheme: Scheme::Sr25519, uri: format!("//{name}").into() }
    }

    pub fn key(&self) -> Result<Key> {
        let key = match self.scheme {
            Scheme::Sr25519 => Pair::from_string(&self.uri, None).map(Key::Sr25519),
            Scheme::Ed25519 => Pair::from_string(&self.uri, None).map(Key::Ed25519),
            Scheme::Ecdsa => Pair::from_string(&self.uri, None).map(Key::Ecdsa),
        };
        key.ok()
            .filter(|_| !self.uri.is_empty())
            .context("the secret is no valid phrase, hex seed or secret URI")
    }

    /// The key of its peer's libp2p id. It is derived, so that no second secret is stored and a peer keeps
    /// its id, by which relays and neighbours know it.
    pub(crate) fn identity(&self) -> Result<Keypair> {
        let material = Zeroizing::new(("ballast/libp2p-key/1", self.uri.as_str()).encode());
        Ok(Keypair::ed25519_from_bytes(blake2_256(&material))?)
    }

    /// Whether anybody can know it: it derives from the dev phrase, or is a well-known key's seed.
    pub fn is_public(&self) -> bool {
        let account = |secret: &Self| secret.key().map(|key| key.account()).ok();
        let is_dev_phrase = |uri: SecretUri| {
            uri.phrase.expose_secret().split_whitespace().eq(DEV_PHRASE.split(' '))
        };
        let known =
            |name| account(&Self { scheme: self.scheme, ..Self::dev(name) }) == account(self);
        self.uri.parse().is_ok_and(is_dev_phrase)
            || (self.uri.starts_with("0x")
                && ["Alice", "Bob", "Charlie", "Dave", "Eve", "Ferdie"].into_iter().any(known))
    }
}

/// A [`Secret`] under XChaCha20-Poly1305, with a key from Argon2id.
#[derive(Debug, Serialize, Deserialize)]
pub struct KeyFile {
    version: u32,
    pub account: AccountId,
    scheme: Scheme,
    /// False for a dev key, whose password is empty.
    pub needs_password: bool,
    #[serde(with = "hex")]
    salt: [u8; 16],
    #[serde(with = "hex")]
    nonce: [u8; 24],
    #[serde(with = "hex")]
    ciphertext: Vec<u8>,
}

/// The costs are part of format version 1: 19 MiB, two passes, one lane.
pub(crate) fn cipher(password: &str, salt: &[u8]) -> Result<XChaCha20Poly1305> {
    let mut key = Zeroizing::new([0; 32]);
    Params::new(19 << 10, 2, 1, None)
        .and_then(|costs| {
            Argon2::new(Algorithm::Argon2id, Version::V0x13, costs).hash_password_into(
                password.as_bytes(),
                salt,
                &mut *key,
            )
        })
        .map_err(|error| anyhow!("cannot use the password: {error}"))?;
    Ok(XChaCha20Poly1305::new((&*key).into()))
}

impl KeyFile {
    pub fn seal(secret: &Secret, password: &str) -> Result<Self> {
        ensure!(!password.is_empty() || secret.is_public(), "the password is empty");
        let (account, salt, nonce): (_, [u8; 16], [u8; 24]) =
            (secret.key()?.account(), rand::random(), rand::random());
        let plain = Payload { msg: secret.uri.as_bytes(), aad: account.as_ref() };
        let ciphertext = cipher(password, &salt)?
            .encrypt(&nonce.into(), plain)
            .ok()
            .context("cannot encrypt the key")?;
        Ok(Self {
            version: VERSION,
            account,
            scheme: secret.scheme,
            needs_password: !password.is_empty(),
            salt,
            nonce,
            ciphertext,
        })
    }

    pub fn open(&self, password: &str) -> Result<Secret> {
        ensure!(
            self.version == VERSION,
            "the key file has format version {}, and this program reads {VERSION}",
            self.version
        );
        let sealed = Payload { msg: &self.ciphertext, aad: self.account.as_ref() };
        let plain = cipher(password, &self.salt)?.decrypt(&self.nonce.into(), sealed).ok();
        let uri = plain
            .and_then(|plain| String::from_utf8(plain).ok())
            .context("the password is wrong, or the key file is damaged")?;
        let secret = Secret { scheme: self.scheme, uri: uri.into() };
        ensure!(secret.key()?.account() == self.account, "the key file is damaged");
        Ok(secret)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_opens_with_its_password_only() {
        for scheme in [Scheme::Sr25519, Scheme::Ed25519, Scheme::Ecdsa] {
            let secret = Secret::generate(scheme);
            let file = KeyFile::seal(&secret, "right").unwrap();
            assert_eq!(file.open("right").unwrap().uri, secret.uri);
            assert!(file.open("wrong").is_err() && KeyFile::seal(&secret, "").is_err());
        }
    }

    #[test]
    fn dev_keys_are_known_in_every_spelling() {
        let alice = "0xe5be9a5092b81bca64be81d212e7f2f9eba183bb7a90954f7b76361f6edb5c0a";
        for uri in ["//Alice", "//Somebody//else", DEV_PHRASE, &format!("{DEV_PHRASE}//Bob"), alice]
        {
            assert!(
                Secret { scheme: Scheme::Sr25519, uri: uri.to_owned().into() }.is_public(),
                "{uri}"
            );
        }
        assert!(!Secret::generate(Scheme::Sr25519).is_public());
    }
}
