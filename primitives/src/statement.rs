//! How anything gets signed.

use crate::{AccountId, BlockHash, Digest, Signature, ids::hash};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_runtime::traits::Verify;

/// The version that every digest covers.
pub const FORMAT_VERSION: u8 = 1;

/// Something that can be signed.
pub trait Statement: Encode {
    /// Keeps a signature on one kind of statement from counting for another.
    const TAG: &'static str;

    /// The 32 bytes to sign on the chain that began with `genesis`.
    fn digest(&self, genesis: &BlockHash) -> Digest {
        Digest(hash(Self::TAG, (genesis, self)))
    }
}

/// A statement that names the one account that signs it.
pub trait Authored: Statement {
    fn author(&self) -> &AccountId;
}

/// A statement with its author's signature, which is unchecked until [`Signed::is_valid`].
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
pub struct Signed<T> {
    pub body: T,
    pub signature: Signature,
}

impl<T: Authored> Signed<T> {
    pub fn is_valid(&self, genesis: &BlockHash) -> bool {
        verify(&self.signature, &self.body.digest(genesis), self.body.author())
    }
}

/// Whether `signer` signed `digest`, plain or in the `<Bytes>` wrapper that browser wallets add.
pub fn verify(signature: &Signature, digest: &Digest, signer: &AccountId) -> bool {
    signature.verify(&digest.0[..], signer)
        || signature.verify(&[b"<Bytes>", &digest.0[..], b"</Bytes>"].concat()[..], signer)
}
