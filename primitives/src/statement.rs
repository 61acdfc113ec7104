//! How anything gets signed.

use crate::{AccountId, BlockHash, Digest, Signature, ids::versioned_hash};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_runtime::traits::Verify;

/// What [`Settlement::version`](crate::Settlement::version) holds. No id or commitment depends on
/// it, and each other statement has a [version of its own](Statement::VERSION).
pub const FORMAT_VERSION: u8 = 1;

/// Something that can be signed.
pub trait Statement: Encode {
    /// Keeps a signature on one kind of statement from counting for another.
    const TAG: &'static str;

    /// Keeps a signature on one layout of this statement from counting for another.
    const VERSION: u8 = 1;

    /// The 32 bytes to sign on the chain that began with `genesis`.
    fn digest(&self, genesis: &BlockHash) -> Digest {
        Digest(versioned_hash(Self::TAG, Self::VERSION, (genesis, self)))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Encode)]
    struct Note<const VERSION: u8>;

    impl<const VERSION: u8> Statement for Note<VERSION> {
        const TAG: &'static str = "note";
        const VERSION: u8 = VERSION;
    }

    #[test]
    fn a_digest_covers_the_version_of_its_own_statement() {
        let genesis = BlockHash::repeat_byte(3);
        let expected =
            |version: u8| sp_io::hashing::blake2_256(&("note", version, genesis).encode());
        assert_eq!(Note::<1>.digest(&genesis).0, expected(1));
        assert_eq!(Note::<2>.digest(&genesis).0, expected(2));
    }
}
