//! What a peer stores and shows of its own request.

use super::ask::Ask;
use crate::{
    links::Rooms,
    refusal::Refusal,
    store::{Stored, TableId},
    wire::Goal,
};
use ballast_primitives::{
    AccountId, Amount, BlockNumber, LinkId, LinkKey, Rate, RequestId, Settlement, Signature,
    Signed, SkipReason, Terms,
};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Status {
    Collecting,
    Signing,
    Bailout,
    /// Everybody else has signed, and the owner's word is due.
    Ready,
    /// The settlement is signed, and not final on the chain.
    Pending,
    Finalized {
        block: BlockNumber,
    },
    Failed {
        reason: String,
    },
    Cancelled,
    Expired,
    /// Nobody agreed, and nothing is written.
    Empty,
    /// The end of a dry run.
    Quoted,
}

impl Status {
    pub fn has_ended(&self) -> bool {
        !matches!(
            self,
            Self::Collecting | Self::Signing | Self::Bailout | Self::Ready | Self::Pending
        )
    }
}

/// How an old lender is paid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Paid {
    Nothing,
    Credit { rate: Rate },
    Tokens,
}

/// One transfer or loan, with the terms that the chain never sees.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Line {
    pub link: LinkId,
    pub borrower: AccountId,
    pub lender: AccountId,
    pub terms: Terms,
    /// None for a loan.
    pub old_lender: Option<AccountId>,
    pub payoff: Paid,
    /// The landmark's, in the chain's token.
    pub fee: Amount,
    pub skipped: Option<SkipReason>,
}

impl Line {
    pub(super) fn loan(key: LinkKey, terms: Terms, fee: Amount) -> Self {
        Self {
            link: key.id(),
            borrower: key.borrower,
            lender: key.lender,
            terms,
            old_lender: None,
            payoff: Paid::Nothing,
            fee,
            skipped: None,
        }
    }

    pub(super) fn transfer(key: LinkKey, terms: Terms, old_lender: AccountId, paid: Paid) -> Self {
        Self { old_lender: Some(old_lender), payoff: paid, ..Self::loan(key, terms, Amount::ZERO) }
    }

    pub fn is_loan(&self) -> bool {
        self.old_lender.is_none()
    }
}

/// The sums over the lines that are not skipped. Interest is for a year, on today's debts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Totals {
    pub transfers: u32,
    pub loans: u32,
    /// How much of the offer's amount is filled.
    pub moved: Amount,
    pub debt_moved: Amount,
    pub borrowed: Amount,
    pub interest_earned: Amount,
    pub interest_paid: Amount,
    /// What the loans would cost if they were drawn in full.
    pub interest_if_drawn: Amount,
    pub tokens_paid: Amount,
    pub landmark_fee: Amount,
    #[serde(default)]
    pub room_to_pay_gained: Amount,
    #[serde(default)]
    pub room_to_be_paid_gained: Amount,
}

impl Totals {
    /// Interest saturates. The other sums stay within the caps of the [`Ask`].
    fn of(lines: &[Line]) -> Self {
        let mut totals = Self::default();
        let add = |sum: &mut Amount, amount| *sum = sum.saturating_add(amount);
        for Line { terms, old_lender, payoff, fee, .. } in
            lines.iter().filter(|line| line.skipped.is_none())
        {
            add(&mut totals.landmark_fee, *fee);
            if old_lender.is_none() {
                totals.loans += 1;
                add(&mut totals.borrowed, terms.limit);
                add(&mut totals.room_to_pay_gained, terms.limit);
                add(&mut totals.interest_if_drawn, terms.limit.yearly_interest(terms.rate));
                continue;
            }
            totals.transfers += 1;
            add(&mut totals.moved, terms.size());
            add(&mut totals.debt_moved, terms.owed);
            add(&mut totals.room_to_pay_gained, Goal::Pay.worth(terms));
            add(&mut totals.room_to_be_paid_gained, Goal::Receive.worth(terms));
            add(&mut totals.interest_earned, terms.owed.yearly_interest(terms.rate));
            match payoff {
                Paid::Credit { rate } => {
                    add(&mut totals.interest_paid, terms.owed.yearly_interest(*rate));
                    // The old lender can pay by lowering what it is now owed.
                    add(&mut totals.room_to_be_paid_gained, terms.owed);
                }
                Paid::Tokens => add(&mut totals.tokens_paid, terms.owed),
                Paid::Nothing => {}
            }
        }
        totals
    }
}

/// An account that is not part of the settlement, and why.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Declined {
    pub account: AccountId,
    pub reason: Refusal,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Request {
    pub id: RequestId,
    pub status: Status,
    pub ask: Ask,
    pub started_ms: u64,
    pub expiry: BlockNumber,
    pub responses: u32,
    /// In the order of the settlement's parts.
    pub lines: Vec<Line>,
    pub declined: Vec<Declined>,
    /// In a dry run its signatures are blanks of the right size.
    pub settlement: Option<Settlement>,
    pub(super) signature: Option<Signature>,
    /// Whether this peer submits the settlement itself.
    pub submit: bool,
    #[codec(skip)]
    pub by: Initiator,
    /// The requestor's when it began. Version 1 kept none.
    #[codec(skip)]
    pub rooms: Option<Rooms>,
}

/// On whose word a request is made and signed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub enum Initiator {
    #[default]
    Owner,
    /// It is a round of this standing offer.
    Standing(RequestId),
    Autopilot,
}

/// What version 1 lacks of a request. It is a row of its own, so the request's keeps its layout.
#[derive(Encode, Decode)]
pub(super) struct Notes {
    pub goal: Goal,
    pub by: Initiator,
    pub rooms: Rooms,
}

impl Stored for Notes {
    const TABLE: TableId = TableId::RequestNotes;

    type Key = RequestId;
}

impl Stored for Request {
    const TABLE: TableId = TableId::Requests;

    type Key = RequestId;
}

impl Request {
    pub(super) fn new(id: RequestId, ask: Ask, started_ms: u64, expiry: BlockNumber) -> Self {
        Self {
            id,
            status: Status::Collecting,
            ask,
            started_ms,
            expiry,
            responses: 0,
            lines: Vec::new(),
            declined: Vec::new(),
            settlement: None,
            signature: None,
            submit: false,
            by: Initiator::Owner,
            rooms: None,
        }
    }

    pub(super) fn take_notes(&mut self, notes: &Notes) {
        self.ask.goal = notes.goal;
        self.by = notes.by;
        self.rooms = Some(notes.rooms);
    }

    pub fn totals(&self) -> Totals {
        Totals::of(&self.lines)
    }

    /// Whether it may still take effect after `block`. A settlement that the chain has refused is
    /// still signed, so anybody who has it can try again until it expires.
    pub fn is_open(&self, block: BlockNumber) -> bool {
        match self.status {
            Status::Failed { .. } => self.signature.is_some() && block < self.expiry,
            _ => !self.status.has_ended(),
        }
    }

    /// Whether it is under way, and binds its owner to nothing yet.
    pub(crate) fn is_cancellable(&self) -> bool {
        !self.status.has_ended() && self.signature.is_none()
    }

    /// The settlement, once the owner has approved it.
    pub fn signed(&self) -> Option<Signed<Settlement>> {
        Some(Signed { signature: self.signature.clone()?, body: self.settlement.clone()? })
    }
}
