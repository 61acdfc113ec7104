//! The bailout (the paper's algorithm 3), one role to a file.

mod landmark;
mod lender;
mod requestor;

pub(crate) use {
    landmark::Landmark,
    lender::{Lender, Meeting},
    requestor::Bailout,
};
