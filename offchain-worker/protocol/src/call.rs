//! What a peer wants written to the chain.

use crate::payment::Unsettled;
use ballast_primitives::{
    CoSigned, CoSignedStep, Evidence, LinkId, LinkKey, Locks, Opening, Repayment, Secrets,
    Settlement, Signature, Signed, StateNumber,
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
    #[codec(index = 8)]
    Register(Vec<Secrets>),
    #[codec(index = 9)]
    ForceCloseStep {
        key: LinkKey,
        number: StateNumber,
        opening: Opening,
        locks: Locks,
        signatures: Option<Box<(Signature, Signature)>>,
    },
    #[codec(index = 10)]
    ChallengeStep(CoSignedStep),
    #[codec(index = 11)]
    Repay(Repayment),
}

impl Call {
    /// As many as the pallet takes in one call.
    pub const MAX_SECRETS: usize = 64;

    /// Registers as many of `unsettled` as one call can, if there are any: those that expire first.
    pub fn register(mut unsettled: Vec<Unsettled>) -> Option<Self> {
        unsettled.sort_by_key(|it| it.expiry);
        let secrets = unsettled.iter().take(Self::MAX_SECRETS).map(|it| it.secrets);
        (!unsettled.is_empty()).then(|| Self::Register(secrets.collect()))
    }

    /// Whether it defends a claim before a deadline. Such a call binds nobody.
    pub fn is_urgent(&self) -> bool {
        matches!(self, Self::Challenge(_) | Self::ChallengeStep(_))
    }
}
