//! Signing keys, sealed messages, and a count of their use.

use crate::{recent::Recent, wire::Sealed};
use ballast_primitives::{AccountId, BoundedVec, Digest, RequestId, Signature};
use codec::{Decode, MaxEncodedLen};
use hpke::{Deserializable, Kem as _, OpModeR, OpModeS, Serializable, rand_core};
use rand::{CryptoRng, Rng, RngCore};
use serde::Serialize;
use sp_core::{Pair, ecdsa, ed25519, sr25519};
use sp_runtime::{MultiSigner, traits::IdentifyAccount};
use std::sync::{Arc, Mutex, PoisonError};

/// An account's secret key.
#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "one to a peer")]
pub enum Key {
    Sr25519(sr25519::Pair),
    Ed25519(ed25519::Pair),
    Ecdsa(ecdsa::Pair),
}

impl Key {
    /// An ed25519 key. Its signatures are deterministic, so a seed replays a simulation.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self::Ed25519(Pair::from_seed(seed))
    }

    pub fn account(&self) -> AccountId {
        match self {
            Self::Sr25519(pair) => pair.public().into(),
            Self::Ed25519(pair) => pair.public().into(),
            Self::Ecdsa(pair) => MultiSigner::from(pair.public()).into_account(),
        }
    }

    pub fn sign(&self, message: &[u8]) -> Signature {
        match self {
            Self::Sr25519(pair) => pair.sign(message).into(),
            Self::Ed25519(pair) => pair.sign(message).into(),
            Self::Ecdsa(pair) => pair.sign(message).into(),
        }
    }

    /// Eight bytes that only this key can work out from `random`, and that tell nothing of it.
    pub(crate) fn mark(&self, random: &[u8]) -> [u8; 8] {
        let secret = match self {
            Self::Sr25519(pair) => pair.to_raw_vec(),
            Self::Ed25519(pair) => pair.to_raw_vec(),
            Self::Ecdsa(pair) => pair.to_raw_vec(),
        };
        // What follows those bytes in an sr25519 key can differ each time that it is derived.
        let Digest(hash) = Digest::of(("ballast/own-link", &secret[..32], random));
        std::array::from_fn(|index| hash[index])
    }

    pub fn sign_digest(&self, digest: Digest) -> Signature {
        self.sign(&digest.0)
    }
}

/// The notices that any of several peers on one chain has found to be signed.
///
/// A study that plays hundreds of offers to a whole network spends most of its time on checking one
/// signature at each peer. The verdict is the same everywhere, so its peers may share it.
#[derive(Clone, Default)]
pub struct Checked(Arc<Mutex<Recent<Digest, (), 256>>>);

impl Checked {
    pub(crate) fn once(&self, notice: Digest, check: impl FnOnce() -> bool) -> bool {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_signed = known.get(&notice).is_some() || check();
        if is_signed {
            known.insert(notice, ());
        }
        is_signed
    }
}

type Kem = hpke::kem::X25519HkdfSha256;
type Kdf = hpke::kdf::HkdfSha256;
type Aead = hpke::aead::ChaCha20Poly1305;

const INFO: &[u8] = b"ballast/sealed/1";

/// An HPKE key pair (RFC 9180), used for one request.
pub struct SealingKey {
    secret: <Kem as hpke::Kem>::PrivateKey,
    pub public: [u8; 32],
}

impl SealingKey {
    pub fn new(rng: &mut (impl Rng + CryptoRng)) -> Self {
        let (secret, public) = Kem::derive_keypair(&rng.r#gen::<[u8; 32]>());
        Self { secret, public: public.to_bytes().into() }
    }

    pub fn open<T: Decode>(&self, request: RequestId, sealed: &Sealed) -> Option<T> {
        let sender = Deserializable::from_bytes(&sealed.sender).ok()?;
        let plain = hpke::single_shot_open::<Aead, Kdf, Kem>(
            &OpModeR::Base,
            &self.secret,
            &sender,
            INFO,
            &sealed.ciphertext,
            &request.0,
        );
        T::decode(&mut &plain.ok()?[..]).ok()
    }
}

/// Seals `body` to the key `to`, padded so that all of its type have one size. Fails on a key of
/// low order.
pub fn seal<T: MaxEncodedLen>(
    to: &[u8; 32],
    request: RequestId,
    body: &T,
    rng: &mut (impl RngCore + CryptoRng),
) -> Option<Sealed> {
    let mut plain = body.encode();
    plain.resize(T::max_encoded_len(), 0);
    let to = Deserializable::from_bytes(to).ok()?;
    let (sender, ciphertext) = hpke::single_shot_seal_with_rng::<Aead, Kdf, Kem>(
        &OpModeS::Base,
        &to,
        INFO,
        &plain,
        &request.0,
        &mut Bridge(rng),
    )
    .ok()?;
    Some(Sealed {
        sender: sender.to_bytes().into(),
        ciphertext: BoundedVec::try_from(ciphertext).ok()?,
    })
}

/// `hpke` and the SDK use different versions of `rand_core`.
struct Bridge<'a, R>(&'a mut R);

impl<R: RngCore> rand_core::TryRng for Bridge<'_, R> {
    type Error = std::convert::Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Self::Error> {
        Ok(self.0.next_u32())
    }

    fn try_next_u64(&mut self) -> Result<u64, Self::Error> {
        Ok(self.0.next_u64())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.0.fill_bytes(bytes);
        Ok(())
    }
}

impl<R: RngCore + CryptoRng> rand_core::TryCryptoRng for Bridge<'_, R> {}

/// How often each cryptographic operation ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Operations {
    pub sign: u64,
    pub verify: u64,
    pub seal: u64,
    pub open: u64,
}

impl std::ops::Add for Operations {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            sign: self.sign + other.sign,
            verify: self.verify + other.verify,
            seal: self.seal + other.seal,
            open: self.open + other.open,
        }
    }
}

/// A peer's cryptography, by what it was for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Meter {
    pub offers: Operations,
    pub responses: Operations,
    pub deals: Operations,
}

impl Meter {
    pub fn total(self) -> Operations {
        self.offers + self.responses + self.deals
    }
}

impl std::iter::Sum for Meter {
    fn sum<I: Iterator<Item = Self>>(meters: I) -> Self {
        meters.fold(Self::default(), |sum, meter| Self {
            offers: sum.offers + meter.offers,
            responses: sum.responses + meter.responses,
            deals: sum.deals + meter.deals,
        })
    }
}

#[test]
fn a_sealed_message_has_one_size_and_opens_for_its_key_and_request_only() {
    use rand::SeedableRng;
    let rng = &mut rand_chacha::ChaCha12Rng::seed_from_u64(1);
    let (key, request) = (SealingKey::new(rng), RequestId([1; 32]));
    let [short, long] =
        [None, Some(7u128)].map(|body| seal(&key.public, request, &body, rng).unwrap());
    assert_eq!(short.ciphertext.len(), long.ciphertext.len());
    assert_eq!(key.open(request, &long), Some(Some(7u128)));
    assert_eq!(key.open::<Option<u128>>(RequestId([2; 32]), &long), None);
    assert_eq!(SealingKey::new(rng).open::<Option<u128>>(request, &long), None);
    assert_eq!(seal(&[0; 32], request, &1u8, rng), None);
}
