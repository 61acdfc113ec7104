//! The balance transfer (the paper's algorithm 1), one role to a file. The requestor's side of it
//! is in `request`.

mod board;
mod borrower;
mod old_lender;
mod picker;

pub(crate) use {
    board::Board,
    borrower::{Authority, Borrower, turn_ms},
    old_lender::{OldLender, credit_terms},
    picker::{Candidate, pick},
};
pub use {
    borrower::{Fit, Pitch},
    old_lender::Question,
};

use crate::{links::Book, policy::Policy};

/// All that a borrower or an old lender reads to judge an offer.
#[derive(Clone, Copy)]
pub(crate) struct Grounds<'a> {
    pub book: &'a Book,
    pub policy: &'a Policy,
    pub board: &'a Board,
}
