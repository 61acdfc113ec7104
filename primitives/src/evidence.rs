//! Proofs of misbehaviour, and the one function that judges them, offline and on the chain.
//!
//! Every conviction rests on the offender's own signatures, on statements that an honest peer
//! never makes together.

use crate::{
    AccountId, Authored, BlockHash, Deal, Digest, LinkKey, LinkState, LogEntry, Offer, Opening,
    Receipt, Relayed, Response, Scope, Side, Signature, Signed, Statement, Transfer, verify,
};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};

/// Signed statements that are meant to show a fault.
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
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "rare, and boxed where it is kept")]
pub enum Evidence {
    /// A requestor signed a transfer on terms worse than its offer.
    WorseTerms {
        offer: Signed<Offer>,
        scope: Scope,
        transfer: Transfer,
        signature: Signature,
        opening: Opening,
    },
    /// A borrower gave two amounts for one state of a link on one day.
    ChangedAmount { first: Signed<Response>, second: Signed<Response> },
    /// A borrower's amounts are not those of the state that it names.
    FalseAmount { response: Signed<Response>, opening: Opening },
    /// A borrower named a state, having signed another of that number or an earlier, newer one.
    WrongState {
        response: Signed<Response>,
        state: LinkState,
        signature: Signature,
        opening: Opening,
    },
    /// A party signed two states of one number.
    ConflictingStates {
        key: LinkKey,
        side: Side,
        first: (LinkState, Signature),
        second: (LinkState, Signature),
    },
    /// A relay's log differs from its receipt.
    FalseLog { receipt: Signed<Receipt>, log: Signed<LogEntry> },
    /// A relay vouched for an offer that its requestor never signed.
    ForgedOffer { relayed: Signed<Relayed>, offer: Signed<Offer> },
    /// A relay took a packet that never arrived. This proves nothing.
    Silence { receipt: Signed<Receipt> },
}

/// A kind of misbehaviour.
#[derive(
    Clone,
    Copy,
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
#[serde(rename_all = "snake_case")]
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Offence {
    #[error("signed terms worse than its offer")]
    WorseTerms,
    #[error("changed the amount of its response")]
    ChangedAmount,
    #[error("presented a false link state")]
    FalseState,
    #[error("presented a stale link state")]
    StaleState,
    #[error("signed two link states that conflict")]
    ConflictingStates,
    #[error("signed a log that contradicts its receipt")]
    FalseLog,
    #[error("passed on a forged offer")]
    ForgedOffer,
}

/// A proven fault. However its proof is dressed, one deed gives one `Fault`.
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
pub struct Fault {
    pub offender: AccountId,
    pub offence: Offence,
    /// The request, link or message concerned.
    pub subject: Digest,
}

/// Why evidence is invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    #[error("a signature does not verify")]
    BadSignature,
    #[error("the terms shown are not those that were committed to")]
    WrongOpening,
    #[error("the statements are not about the same thing")]
    Unrelated,
}

fn require(holds: bool, flaw: Flaw) -> Result<(), Flaw> {
    holds.then_some(()).ok_or(flaw)
}

fn signed<'a, T: Authored>(statement: &'a Signed<T>, genesis: &BlockHash) -> Result<&'a T, Flaw> {
    require(statement.is_valid(genesis), Flaw::BadSignature).map(|()| &statement.body)
}

impl Evidence {
    /// The fault that this proves on the chain `genesis`, or `None` if it proves none.
    pub fn judge(&self, genesis: &BlockHash) -> Result<Option<Fault>, Flaw> {
        let fault = |proven: bool, offender: &AccountId, offence, subject| {
            Ok(proven.then(|| Fault { offender: offender.clone(), offence, subject }))
        };
        let state_signed = |state: &LinkState, signature, key: &LinkKey, side| {
            require(state.link == key.id(), Flaw::Unrelated)?;
            require(verify(signature, &state.digest(genesis), key.party(side)), Flaw::BadSignature)
        };
        match self {
            Self::WorseTerms { offer, scope, transfer, signature, opening } => {
                let offer = signed(offer, genesis)?;
                let digest = Deal::Transfer(transfer.clone()).digest(genesis, scope);
                require(verify(signature, &digest, &offer.requestor), Flaw::BadSignature)?;
                let related =
                    scope.request == offer.request() && scope.requestor == offer.requestor;
                require(related, Flaw::Unrelated)?;
                require(opening.commitment() == transfer.link.commitment, Flaw::WrongOpening)?;
                let terms = opening.terms;
                let worse = terms.rate > offer.rate || terms.currency != offer.currency;
                fault(worse, &offer.requestor, Offence::WorseTerms, Digest(scope.request.0))
            }
            Self::ChangedAmount { first, second } => {
                let (first, second) = (signed(first, genesis)?, signed(second, genesis)?);
                require(first.link == second.link, Flaw::Unrelated)?;
                let changed = (first.commitment, first.day) == (second.commitment, second.day)
                    && (first.limit, first.owed) != (second.limit, second.owed);
                let subject = Digest(first.commitment.0);
                fault(changed, first.author(), Offence::ChangedAmount, subject)
            }
            Self::FalseAmount { response, opening } => {
                let response = signed(response, genesis)?;
                require(opening.commitment() == response.commitment, Flaw::WrongOpening)?;
                let untrue = !response.matches(&opening.terms);
                fault(untrue, response.author(), Offence::FalseState, Digest::of(response))
            }
            Self::WrongState { response, state, signature, opening } => {
                let response = signed(response, genesis)?;
                state_signed(state, signature, &response.link, Side::Borrower)?;
                require(opening.commitment() == state.commitment, Flaw::WrongOpening)?;
                let differs = state.commitment != response.commitment;
                let (proven, offence) = if state.sequence == response.sequence {
                    (differs, Offence::FalseState)
                } else {
                    let newer = state.sequence > response.sequence;
                    (differs && newer && opening.agreed_at < response.block, Offence::StaleState)
                };
                fault(proven, response.author(), offence, Digest::of(response))
            }
            Self::ConflictingStates { key, side, first, second } => {
                state_signed(&first.0, &first.1, key, *side)?;
                state_signed(&second.0, &second.1, key, *side)?;
                let conflict = first.0.sequence == second.0.sequence && first.0 != second.0;
                let subject = Digest::of((first.0.link, first.0.sequence));
                fault(conflict, key.party(*side), Offence::ConflictingStates, subject)
            }
            Self::FalseLog { receipt, log } => {
                let (Receipt(told), LogEntry(logged)) =
                    (signed(receipt, genesis)?, signed(log, genesis)?);
                let related = (told.packet, told.visit) == (logged.packet, logged.visit);
                require(related && told.relay == logged.relay, Flaw::Unrelated)?;
                fault(told != logged, &told.relay, Offence::FalseLog, told.packet)
            }
            Self::ForgedOffer { relayed, offer } => {
                let relayed = signed(relayed, genesis)?;
                require(relayed.offer == Digest::of(offer), Flaw::Unrelated)?;
                fault(!offer.is_valid(genesis), &relayed.relay, Offence::ForgedOffer, relayed.offer)
            }
            Self::Silence { receipt } => signed(receipt, genesis).map(|_| None),
        }
    }
}
