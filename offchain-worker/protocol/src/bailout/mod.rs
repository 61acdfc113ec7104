//! The bailout (the paper's algorithm 3), one role to a file. The requestor's side of it is in
//! `request`.

mod landmark;
mod lender;

pub(crate) use {
    landmark::Landmark,
    lender::{Lender, Meeting},
};
