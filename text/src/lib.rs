//! Numbers, currencies and names as people type them, and their text in a shell or a spreadsheet.
//!
//! Network files, policies, the command line and the page all read by these rules. What is signed, stored or
//! sent has the one strict spelling of `primitives`.

mod currency;
mod decode;
mod figure;
mod fold;
mod name;
mod number;
mod show;
mod sign;
mod toml;

pub use {
    currency::{AmbiguousCurrency, currency},
    decode::{DecodeError, Decoded, decode, line_after},
    figure::Figure,
    fold::{fold, fold_case, fold_number},
    name::{did_you_mean, nearest},
    number::{Mark, NumberError, amount, rate},
    show::{about, acts_on_terminal, as_cell, from_cell, plain, shell_word, short, time},
    sign::{currency_of, is_sign, is_sign_of},
    toml::{is_fence, plain_toml},
};
