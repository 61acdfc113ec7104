//! A payment as its payer or its payee knows it.

use crate::{
    context::{Context, Event},
    invoice::Invoice,
    store::{Durable, Record, TableId},
    wire::Goal,
};
use ballast_primitives::{
    AccountId, Amount, BlockNumber, Currency, Digest, LinkId, LockHash, Secret, Secrets, Side,
    Signed,
};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Payment {
    pub invoice: Signed<Invoice>,
    /// The payee knows it once it has a commit.
    pub payer: Option<AccountId>,
    /// When the invoice was made, or the owner said to pay it.
    pub time_ms: u64,
    pub status: PaymentStatus,
    /// The payer's.
    pub quote: Option<Quote>,
    /// The hash and the expiry of the attempt that was committed to.
    pub lock: Option<(LockHash, BlockNumber)>,
    /// The payee's, once it is told.
    pub secret: Option<Secret>,
    /// How often the payer has sent locks.
    pub attempts: u8,
    /// Whether the invoice is older than the payer's peer has been running. If that was restored from
    /// a backup, it may have paid the invoice and forgotten.
    pub is_from_before_start: bool,
    /// At the payee: whether nobody would have registered its secrets when the invoice was made.
    pub is_uncovered: bool,
    /// Whether the peer was restored from a backup that had it under way, so that it may have ended.
    pub is_from_backup: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum PaymentStatus {
    /// An invoice that waits to be paid.
    Open,
    Searching,
    /// A route is found, and nothing is signed.
    Quoted,
    Locking,
    /// The payee has the payer's secret. It cannot fail before the expiry of its locks is final.
    Committed,
    Paid,
    Failed(Failure),
    /// It was under way in the backup that the peer was restored from, and may have been paid since.
    Unknown,
}

/// Why a payment was not made. Nothing was paid, and nothing will be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[derive(thiserror::Error)]
#[serde(tag = "cause", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Failure {
    #[error("you have too little room to pay: {room}, and it takes {needed}")]
    TooLittleRoom { room: Amount, needed: Amount },
    #[error("no route was found: the payee has too little room to be paid")]
    PayeeHasNoRoom,
    #[error("no route was found")]
    NoRoute,
    #[error("the fee is {fee}, which is over your cap of {cap}")]
    FeeOverCap {
        #[serde(rename = "least_fee")]
        fee: Amount,
        cap: Amount,
    },
    #[error("the invoice has expired")]
    Expired,
    #[error("the payee does not answer")]
    PayeeSilent,
    #[error("the payee has no such invoice open; it may be paid already")]
    NotOpen,
    #[error("each route that was found got stuck on the way")]
    Stuck,
    #[error("it was cancelled")]
    Cancelled,
    #[error("the payee gave no receipt, and the locks have expired")]
    NoReceipt,
    /// At the payee, and the one case in which a part may have arrived.
    #[error("its locks expired before all were settled or registered")]
    Unsettled,
    #[error("this peer was restored from a backup, and may have paid the invoice before")]
    MayBePaid,
}

/// A payment that more room on this peer's own links might have let through.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Miss {
    pub invoice: Digest,
    pub goal: Goal,
    pub currency: Currency,
    pub amount: Amount,
    /// Who tried to pay this peer.
    pub payer: Option<AccountId>,
}

impl Miss {
    pub fn of_payer(invoice: &Invoice, amount: Amount) -> Self {
        Self {
            invoice: invoice.id(),
            goal: Goal::Pay,
            currency: invoice.currency,
            amount,
            payer: None,
        }
    }

    pub fn of_payee(invoice: &Invoice, payer: &AccountId) -> Self {
        let miss = Self::of_payer(invoice, invoice.amount);
        Self { goal: Goal::Receive, payer: Some(payer.clone()), ..miss }
    }
}

/// The secrets of a payment whose locks are not all debt yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct Unsettled {
    pub secrets: Secrets,
    pub expiry: BlockNumber,
}

/// What a payment costs its payer.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Quote {
    pub fee: Amount,
    pub links: Vec<QuotedLink>,
}

/// What a payment does to one of the payer's links.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QuotedLink {
    pub link: LinkId,
    pub with: AccountId,
    /// The payer's.
    pub side: Side,
    pub amount: Amount,
    /// The debt afterwards.
    pub owed: Amount,
}

impl Quote {
    /// What an owner names to approve it.
    pub fn token(&self) -> Digest {
        Digest::of(self)
    }

    /// Whether an owner that has approved this has also approved `other`.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        let is_covered = |new: &QuotedLink| {
            self.links.iter().any(|old| old.link == new.link && new.amount <= old.amount)
        };
        other.fee <= self.fee && other.links.iter().all(is_covered)
    }
}

impl Payment {
    pub(crate) fn new(invoice: Signed<Invoice>, time_ms: u64, status: PaymentStatus) -> Self {
        Self {
            invoice,
            payer: None,
            time_ms,
            status,
            quote: None,
            lock: None,
            secret: None,
            attempts: 0,
            is_from_before_start: false,
            is_uncovered: false,
            is_from_backup: false,
        }
    }

    /// How one ends that this peer has no sign of being paid.
    pub(crate) fn unpaid(&self, failure: Failure) -> PaymentStatus {
        if self.is_from_backup { PaymentStatus::Unknown } else { PaymentStatus::Failed(failure) }
    }

    pub fn id(&self) -> Digest {
        self.invoice.body.id()
    }

    /// Its key in [`TableId::EndedOrder`]: its time, and then its id.
    pub fn order_key(&self) -> Vec<u8> {
        [&self.time_ms.to_be_bytes()[..], &self.id().0].concat()
    }
}

/// The payments that have ended. A peer only writes them, so it keeps few that are stored.
#[derive(Default)]
pub(crate) struct Ended {
    unstored: Vec<Payment>,
    /// Those that the peer started with and that have failed since. If it started from a backup,
    /// each may have been paid in the time that it has forgotten.
    doubtful: Vec<Payment>,
}

impl Ended {
    pub fn push(&mut self, cx: &mut Context, payment: Payment) {
        self.doubtful.retain(|earlier| earlier.invoice != payment.invoice);
        cx.emit(Event::PaymentEnded(Box::new(payment.clone())));
        self.unstored.push(payment);
    }

    /// For a payment that was in the peer's records when it started.
    pub fn push_inherited(&mut self, cx: &mut Context, payment: Payment) {
        self.push(cx, payment.clone());
        if matches!(payment.status, PaymentStatus::Failed(_)) {
            self.doubtful.push(payment);
        }
    }

    /// The peer has learnt that it started from a backup.
    pub fn note_restore(&mut self, cx: &mut Context) {
        for payment in std::mem::take(&mut self.doubtful) {
            let status = PaymentStatus::Unknown;
            self.push(cx, Payment { status, is_from_backup: true, ..payment });
        }
    }
}

impl Durable for Ended {
    fn has_changes(&self) -> bool {
        !self.unstored.is_empty()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.unstored.iter().flat_map(|payment| {
            [
                Record {
                    table: TableId::Ended,
                    key: payment.id().encode(),
                    value: Some(payment.encode()),
                },
                Record {
                    table: TableId::EndedOrder,
                    key: payment.order_key(),
                    value: Some(Vec::new()),
                },
            ]
        })
    }

    fn mark_stored(&mut self) {
        self.unstored = Vec::new();
    }
}
