//! A member's books: a [`Row`] for each change of a debt or of tokens, and the [`Position`] that the
//! rows add up to.
//!
//! A peer's history has what was signed, and the chain's events have what happened to tokens. Neither
//! has interest, which nobody signs. The [`Bookkeeper`] makes rows from all three. It does no I/O, and
//! nothing that a peer signs depends on it.

mod debt;
mod keeper;
mod position;
mod row;
mod table;
mod tokens;

pub use {
    keeper::{Bookkeeper, Purpose},
    position::{Outstanding, Position},
    row::{Book, Kind, Row, Totals},
    table::{COLUMNS, write_csv},
    tokens::{Holdings, TokenBlock, TokenMove, TokenPage},
};
