//! Gets a notice to everybody, and sealed answers back to its author.
//!
//! | part | job |
//! | --- | --- |
//! | [`Overlays`] | who is closer to an address, by the spanning trees or by the ring |
//! | [`Offers`] | spreads an offer over both |
//! | [`Courier`] | carries a sealed packet hop by hop |

mod address;
mod chord;
mod courier;
#[cfg(test)]
mod fixtures;
mod offers;
mod overlay;
mod overlays;
mod prefix;

pub use overlays::Routing;
pub(crate) use {
    courier::Courier,
    offers::Offers,
    overlays::{Anchor, Overlays},
};
