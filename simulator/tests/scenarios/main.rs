//! Whole networks of peers, one scenario to a file. A failure names the seed that replays it.

mod crashes;
mod faults;
mod files;
mod lab;
mod links;
mod money;
mod offers;
mod overlays;
mod privacy;
