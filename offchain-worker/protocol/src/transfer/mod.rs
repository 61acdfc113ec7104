//! The balance transfer (the paper's algorithm 1), one role to a file.

mod borrower;
mod old_lender;
mod picker;
mod requestor;

pub(crate) use {borrower::Replies, old_lender::Payoffs, requestor::Transfers};
pub use {
    old_lender::Question,
    picker::{Candidate, pick},
};
