//! Gets a notice to everybody, and sealed answers back to its author.
//!
//! | part | job |
//! | --- | --- |
//! | [`Overlays`] | who is closer to an address, by the spanning trees or by the ring |
//! | [`Broadcast`] | spreads a signed notice over both, and reads only its [label](crate::wire::Label) |
//! | [`Courier`] | carries a sealed packet hop by hop |

mod address;
mod broadcast;
mod chord;
mod courier;
#[cfg(test)]
mod fixtures;
mod overlay;
mod overlays;
mod prefix;

pub use overlays::Routing;
pub(crate) use {
    broadcast::{Broadcast, Pushed},
    courier::Courier,
    overlays::{Anchor, Overlays},
};
