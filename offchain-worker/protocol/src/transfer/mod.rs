//! The balance transfer (the paper's algorithm 1), one role to a file.

mod borrower;
mod old_lender;
mod picker;
mod requestor;

pub(crate) use {
    borrower::{Authority, Borrower, link_for},
    old_lender::{Grounds, OldLender},
    requestor::Transfers,
};
pub use {
    old_lender::Question,
    picker::{Candidate, pick},
};
