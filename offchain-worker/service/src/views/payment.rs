//! `peer_payment` and `peer_payments`.

use ballast_primitives::{AccountId, Amount, BlockNumber, Currency, Digest, LockHash, Secret};
use ballast_protocol::{self as protocol, Failure, Invoice, QuotedLink};
use serde::{Deserialize, Serialize};
use sp_core::Bytes;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Payment {
    /// The same for payer and payee.
    #[serde(rename = "payment")]
    pub id: Digest,
    pub direction: Direction,
    pub status: PaymentStatus,
    #[serde(flatten)]
    pub failure: Option<Failure>,
    /// The failure, in words.
    pub reason: Option<String>,
    /// Whether nothing more will happen to it.
    pub ended: bool,

    pub invoice: String,
    pub payee: AccountId,
    /// A payee knows it once the payment is committed.
    pub payer: Option<AccountId>,
    pub amount: Amount,
    pub currency: Currency,
    pub memo: String,
    pub time_ms: u64,
    /// When the invoice expires.
    pub expires_ms: u64,

    /// What the payer pays on top of the amount, once there is a route.
    pub fee: Option<Amount>,
    /// What it does to the payer's links.
    pub links: Vec<QuotedLink>,
    /// What an owner names to approve fee and links.
    pub quote: Option<Digest>,
    /// How often the payer has sent locks.
    pub attempts: u8,
    /// Whether a peer that was restored from a backup may have paid it, and forgotten.
    pub from_before_start: bool,
    /// Whether the payee had neither tokens nor a watchtower when it made the invoice.
    pub uncovered: bool,

    /// The hash of the locks that were committed to, as the history has it, and their last block.
    pub lock: Option<LockHash>,
    pub expiry: Option<BlockNumber>,
    /// The payee's secret, once it is paid.
    pub receipt: Option<Secret>,
    /// Asks for the payments before this one.
    pub cursor: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Out,
    In,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PaymentStatus {
    Open,
    Searching,
    Quoted,
    Locking,
    Committed,
    Paid,
    Failed,
    /// A restore from a backup has lost how it ended.
    Unknown,
}

impl Payment {
    /// As `me` has it. `is_live` tells whether its peer still has it in hand.
    pub(crate) fn of(me: &AccountId, payment: &protocol::Payment, is_live: bool) -> Self {
        let (status, failure) = match payment.status {
            protocol::PaymentStatus::Open => (PaymentStatus::Open, None),
            protocol::PaymentStatus::Searching => (PaymentStatus::Searching, None),
            protocol::PaymentStatus::Quoted => (PaymentStatus::Quoted, None),
            protocol::PaymentStatus::Locking => (PaymentStatus::Locking, None),
            protocol::PaymentStatus::Committed => (PaymentStatus::Committed, None),
            protocol::PaymentStatus::Paid => (PaymentStatus::Paid, None),
            protocol::PaymentStatus::Unknown => (PaymentStatus::Unknown, None),
            protocol::PaymentStatus::Failed(failure) => (PaymentStatus::Failed, Some(failure)),
        };
        let invoice = &payment.invoice.body;
        let quote = payment.quote.as_ref();
        Self {
            id: payment.id(),
            direction: if invoice.payee == *me { Direction::In } else { Direction::Out },
            status,
            failure,
            reason: failure.map(|failure| failure.to_string()),
            ended: !is_live || failure.is_some(),
            invoice: Invoice::text(&payment.invoice),
            payee: invoice.payee.clone(),
            payer: payment.payer.clone(),
            amount: invoice.amount,
            currency: invoice.currency,
            memo: invoice.memo.clone(),
            time_ms: payment.time_ms,
            expires_ms: invoice.expires_ms,
            fee: quote.map(|quote| quote.fee),
            links: quote.map(|quote| quote.links.clone()).unwrap_or_default(),
            quote: quote.map(|quote| quote.token()),
            attempts: payment.attempts,
            from_before_start: payment.is_from_before_start,
            uncovered: payment.is_uncovered,
            lock: payment.lock.map(|(lock, _)| lock),
            expiry: payment.lock.map(|(_, expiry)| expiry),
            receipt: payment.secret.filter(|_| status == PaymentStatus::Paid),
            cursor: Bytes(payment.order_key()),
        }
    }
}
