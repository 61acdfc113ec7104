//! A peer's links. The [`Book`] has them all, and is the only place where a debt changes. It knows
//! no role.
//!
//! | file | job |
//! | --- | --- |
//! | `link/` | the rules of one link |
//! | `book/` | which link a command, a message or a block is for, and what it means for the others |
//! | `hold` | a deal that is signed and not decided |
//! | `exposure` | what is lent, as budgets and caps count it |
//! | `inbox`, `partners`, `lapses` | what others have proposed, who they are, and who lets deals expire |

mod book;
mod exposure;
#[cfg(test)]
mod fixtures;
mod hold;
mod inbox;
mod lapses;
mod link;
mod partners;
#[cfg(test)]
pub(crate) mod party;

pub use {
    book::Rooms,
    link::{Link, MAX_LOCK_BLOCKS, Stage, WARM_UP_BLOCKS},
};
pub(crate) use {
    book::{Book, Bounds, Flow, LockEvent, LockRef, News, Numbered},
    hold::Hold,
};
