//! Gets a notice to everybody and sealed answers back to its author, and tells which neighbours are
//! near an address.
//!
//! | part | job |
//! | --- | --- |
//! | [`Overlays`] | who is closer to an address, by the spanning trees or by the ring |
//! | [`Broadcast`] | spreads a signed notice over both, and reads only its [label](crate::wire::Label) |
//! | [`Courier`] | carries sealed bytes hop by hop, and sends a [`Parcel`] by one route after another |

mod address;
mod atlas;
mod broadcast;
mod chord;
mod courier;
#[cfg(test)]
pub(crate) mod fixtures;
mod overlay;
mod overlays;
mod parcel;
mod prefix;

pub use overlays::Routing;
pub(crate) use {
    atlas::Near,
    broadcast::{Broadcast, Pushed},
    courier::{Carried, Courier, Delivery},
    overlays::{Anchor, Overlays},
    parcel::Parcel,
};
