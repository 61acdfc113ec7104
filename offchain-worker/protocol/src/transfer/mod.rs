//! The balance transfer (the paper's algorithm 1), one role to a file. The requestor's side of it
//! is in `request`.

mod borrower;
mod old_lender;
mod picker;

pub(crate) use {
    borrower::{Authority, Borrower, link_for},
    old_lender::{Grounds, OldLender, credit_terms},
};
pub use {
    old_lender::Question,
    picker::{Candidate, pick},
};
