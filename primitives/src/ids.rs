//! Hashes and nonces, each with a type of its own. All are `0x` and hex digits as text.

use crate::AccountId;
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use core::{fmt, str::FromStr};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_core::bytes;

macro_rules! bytes_type {
    ($(#[$doc:meta])* $name:ident, $length:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Encode, Decode, DecodeWithMemTracking, MaxEncodedLen, TypeInfo)]
        pub struct $name(pub [u8; $length]);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.pad(&bytes::to_hex(&self.0, false))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = &'static str;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                Some(text)
                    .filter(|text| text.starts_with("0x") && text.len() == 2 + 2 * $length)
                    .filter(|text| text.bytes().skip(2).all(|digit| digit.is_ascii_hexdigit()))
                    .and_then(|text| bytes::from_hex(text).ok()?.try_into().ok())
                    .map(Self)
                    .ok_or(concat!("expected 0x and ", $length, " bytes in hex"))
            }
        }

        impl Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                alloc::string::String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

bytes_type!(
    /// Random bytes that make an id or a commitment unique.
    Nonce, 16
);
bytes_type!(
    /// The hash that gets signed, or that names a message.
    Digest, 32
);
bytes_type!(
    /// The hash of a link's borrower, lender and nonce.
    LinkId, 32
);
bytes_type!(
    /// The hash of a requestor and a nonce, so that nobody can use up the id of another.
    RequestId, 32
);
bytes_type!(
    /// The salted hash of a link's terms.
    Commitment, 32
);

bytes_type!(
    /// Random bytes that a payer or a payee keeps to itself until a payment is certain.
    Secret, 32
);
bytes_type!(
    /// What stands for a [`Secret`] until that is told.
    SecretHash, 32
);
bytes_type!(
    /// The hash of a payer's and a payee's [`SecretHash`]. It names one attempt at a payment.
    LockHash, 32
);

/// The byte in every id and commitment. It never changes: another would orphan every link.
const FROZEN: u8 = 1;

/// BLAKE2b-256 of a domain tag, a version and `body`, all in SCALE.
pub(crate) fn versioned_hash(tag: &str, version: u8, body: impl Encode) -> [u8; 32] {
    (tag, version, body).using_encoded(sp_io::hashing::blake2_256)
}

/// The hash behind an id or a commitment, which is the same in every release.
pub(crate) fn hash(tag: &str, body: impl Encode) -> [u8; 32] {
    versioned_hash(tag, FROZEN, body)
}

impl RequestId {
    pub fn new(requestor: &AccountId, nonce: Nonce) -> Self {
        Self(hash("ballast/request-id", (requestor, nonce)))
    }
}

impl Digest {
    /// Names a message by its content.
    pub fn of(message: impl Encode) -> Self {
        Self(hash("ballast/message", message))
    }
}

impl Commitment {
    /// Stands in the last state of a link, which has no terms.
    pub const CLOSED: Self = Self([0; 32]);
}
