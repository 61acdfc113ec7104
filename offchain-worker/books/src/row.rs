//! One row of the books.

use ballast_primitives::{AccountId, Currency, Digest, LinkId, Terms};
use ballast_protocol::Sum;
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Book {
    /// The free ones.
    Tokens,
    /// The tokens that the chain holds.
    Held,
    /// What the member is owed.
    Lent,
    /// What it owes.
    Borrowed,
}

/// What a row is for. Rows are stored by the place in this list, so new kinds go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    // As the history has them.
    Opened,
    Drawn,
    Repaid,
    RepaidInTokens,
    Changed,
    Refused,
    Closed,
    Shortfall,
    Paid,
    Received,

    Interest,
    /// What relays took for a payment of the member's.
    RelayFee,
    /// A signed state has another debt than the lines before it lead to.
    Corrected,
    /// A change that counts at present, and whose line waits for a last signature.
    Pending,

    TokensSent,
    TokensReceived,
    /// The tokens that go with a row `repaid_in_tokens`.
    Repayment,
    Payoff,
    LandmarkFee,
    ChainFee,
    Deposit,
    Escrow,
    /// The escrow that a lender is paid.
    ForcedClose,
    /// What was left of an account below the least balance.
    Dust,
    /// The tokens from before the first that the node has a record of.
    Opening,
    /// A change of tokens that the node has no record of.
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Row {
    pub time_ms: u64,
    pub change: Kind,
    pub detail: String,
    pub book: Book,
    pub currency: Currency,
    /// Above zero if the member is better off. So a debt of its own that rises is below zero.
    pub amount: Sum,
    pub with: Option<AccountId>,
    pub link: Option<LinkId>,
    /// Of that link, afterwards.
    pub terms: Option<Terms>,
    pub memo: String,
    /// The payment, request or transaction. A relay has the hash of the locks.
    pub reference: Option<Digest>,
}

impl Row {
    pub(crate) fn new(
        time_ms: u64,
        change: Kind,
        book: Book,
        currency: Currency,
        amount: Sum,
    ) -> Self {
        Self {
            time_ms,
            change,
            detail: String::new(),
            book,
            currency,
            amount,
            with: None,
            link: None,
            terms: None,
            memo: String::new(),
            reference: None,
        }
    }
}

/// The sums of rows in one currency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct Totals {
    pub tokens: Sum,
    pub held: Sum,
    pub lent: Sum,
    pub borrowed: Sum,
}

impl Totals {
    pub fn add(&mut self, book: Book, amount: Sum) {
        match book {
            Book::Tokens => self.tokens += amount,
            Book::Held => self.held += amount,
            Book::Lent => self.lent += amount,
            Book::Borrowed => self.borrowed += amount,
        }
    }

    pub fn by_book(self) -> [(Book, Sum); 4] {
        [
            (Book::Tokens, self.tokens),
            (Book::Held, self.held),
            (Book::Lent, self.lent),
            (Book::Borrowed, self.borrowed),
        ]
    }
}

/// The name that a variant with no fields has in JSON.
pub(crate) fn word(variant: impl Serialize) -> String {
    serde_json::json!(variant).as_str().unwrap_or_default().into()
}

impl fmt::Display for Book {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&word(self))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&word(self))
    }
}
