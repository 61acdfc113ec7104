//! What a peer wants written to the chain.

use ballast_primitives::{
    CoSigned, Evidence, LinkId, LinkKey, Opening, Settlement, Signature, Signed,
};
use codec::{Decode, Encode};

/// A call to the rebalancing pallet. Its encoding is the pallet's.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "short-lived")]
pub enum Call {
    #[codec(index = 0)]
    Settle(Signed<Settlement>),
    #[codec(index = 1)]
    Close(Vec<CoSigned>),
    #[codec(index = 2)]
    ForceClose {
        key: LinkKey,
        sequence: u32,
        opening: Opening,
        signatures: Option<Box<(Signature, Signature)>>,
    },
    #[codec(index = 3)]
    Challenge(CoSigned),
    #[codec(index = 4)]
    FinishClose(LinkId),
    #[codec(index = 5)]
    Report(Evidence),
}
