//! Numbers, currencies and names as people type them, and their text in a shell or a spreadsheet.
//!
//! Network files, the command line and the page all read by these rules. What is signed, stored or
//! sent has the one strict spelling of `primitives`.

mod currency;
mod name;
mod number;
mod show;

pub use {
    currency::{AmbiguousCurrency, currency},
    name::{did_you_mean, nearest},
    number::{Mark, NumberError, amount, rate},
    show::{about, acts_on_terminal, as_cell, from_cell, plain, shell_word, short, time},
};
