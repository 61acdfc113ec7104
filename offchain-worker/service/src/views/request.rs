//! `peer_request` and `peer_cost`.

use crate::chain::Cost;
use ballast_primitives::{AccountId, Amount, BlockNumber, RequestId, Skip};
use ballast_protocol::{self as protocol, Ask, Initiator, Line, Peer, Rooms, Totals};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    #[serde(rename = "request_id")]
    pub id: RequestId,
    #[serde(flatten)]
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    open: Option<bool>,
    pub ask: Ask,
    pub started_ms: u64,
    pub expiry: BlockNumber,
    pub responses: u32,
    pub lines: Vec<Line>,
    pub totals: Totals,
    pub declined: Vec<Declined>,
    /// Whether the peer submits the settlement itself.
    pub submit: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rooms: Option<RoomChange>,
    /// The standing offer that it is a round of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub round_of: Option<RequestId>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub by_autopilot: bool,
}

/// The requestor's room when the request began, and with its lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RoomChange {
    pub before: Rooms,
    pub after: Rooms,
}

impl RoomChange {
    fn new(before: Rooms, totals: &Totals) -> Self {
        let to_pay = before.to_pay.saturating_add(totals.room_to_pay_gained);
        let to_be_paid = before.to_be_paid.saturating_add(totals.room_to_be_paid_gained);
        Self { before, after: Rooms { to_pay, to_be_paid } }
    }
}

/// That of the [protocol](protocol::Status), which knows only of finalized blocks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub enum Status {
    Collecting,
    Signing,
    Bailout,
    Ready,
    Pending,
    /// It is in a block that is not final.
    Included,
    Finalized {
        block: BlockNumber,
    },
    Failed {
        reason: String,
    },
    Cancelled,
    Expired,
    Empty,
    Quoted,
}

/// An account that is not part of the settlement, and why.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Declined {
    pub account: AccountId,
    pub reason: String,
}

/// What a settlement costs its requestor on the chain.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Price {
    pub chain_fee: Amount,
    /// Returned when the contracts close.
    pub deposit: Amount,
    /// To old lenders and the landmark.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payments: Option<Amount>,
    pub skipped: Vec<Skip>,
    /// What the requestor lacks of it.
    pub shortage: Option<String>,
}

impl Price {
    pub(crate) fn new(cost: Cost, shortage: Option<String>) -> Self {
        let Cost { chain_fee, deposit, payments, skipped } = cost;
        Self { chain_fee, deposit, payments: Some(payments), skipped, shortage }
    }
}

impl Request {
    /// `request` is one of the peer's.
    pub fn of(peer: &Peer, request: &protocol::Request) -> Self {
        let declined = request.declined.iter().map(|declined| Declined {
            account: declined.account.clone(),
            reason: declined.reason.to_string(),
        });
        let totals = request.totals();
        Self {
            id: request.id,
            status: request.status.clone().into(),
            open: Some(request.is_open(peer.block())),
            ask: request.ask.clone(),
            started_ms: request.started_ms,
            expiry: request.expiry,
            responses: peer.responses(request.id),
            lines: request.lines.clone(),
            totals,
            declined: declined.collect(),
            submit: request.submit,
            rooms: request.rooms.map(|before| RoomChange::new(before, &totals)),
            round_of: match request.by {
                Initiator::Standing(offer) => Some(offer),
                _ => None,
            },
            by_autopilot: request.by == Initiator::Autopilot,
        }
    }

    /// Whether its peer says that it may still take effect. One of version 1 never does.
    pub fn is_open(&self) -> bool {
        self.open == Some(true)
    }

    /// Whether the settlement is signed, and can still be written.
    pub fn is_signed(&self) -> bool {
        self.is_open()
            && matches!(self.status, Status::Pending | Status::Included | Status::Failed { .. })
    }

    /// Whether its peer keeps submitting the settlement, if that is signed.
    pub fn is_submitted(&self) -> bool {
        self.submit && !matches!(self.status, Status::Failed { .. })
    }
}

impl Status {
    pub fn has_ended(&self) -> bool {
        match self {
            Self::Collecting | Self::Signing | Self::Bailout | Self::Ready => false,
            Self::Pending | Self::Included => false,
            Self::Finalized { .. } | Self::Failed { .. } => true,
            Self::Cancelled | Self::Expired | Self::Empty | Self::Quoted => true,
        }
    }

    pub fn finalized_in(&self) -> Option<BlockNumber> {
        match self {
            Self::Finalized { block } => Some(*block),
            _ => None,
        }
    }

    /// As in its JSON.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Collecting => "collecting",
            Self::Signing => "signing",
            Self::Bailout => "bailout",
            Self::Ready => "ready",
            Self::Pending => "pending",
            Self::Included => "included",
            Self::Finalized { .. } => "finalized",
            Self::Failed { .. } => "failed",
            Self::Cancelled => "cancelled",
            Self::Expired => "expired",
            Self::Empty => "empty",
            Self::Quoted => "quoted",
        }
    }
}

impl From<protocol::Status> for Status {
    fn from(status: protocol::Status) -> Self {
        match status {
            protocol::Status::Collecting => Self::Collecting,
            protocol::Status::Signing => Self::Signing,
            protocol::Status::Bailout => Self::Bailout,
            protocol::Status::Ready => Self::Ready,
            protocol::Status::Pending => Self::Pending,
            protocol::Status::Finalized { block } => Self::Finalized { block },
            protocol::Status::Failed { reason } => Self::Failed { reason },
            protocol::Status::Cancelled => Self::Cancelled,
            protocol::Status::Expired => Self::Expired,
            protocol::Status::Empty => Self::Empty,
            protocol::Status::Quoted => Self::Quoted,
        }
    }
}
