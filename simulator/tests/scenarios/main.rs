//! Whole networks of peers, one scenario to a file. A failure names the seed that replays it.

mod appeals;
mod attempts;
mod autopilot;
mod cheat;
mod crashes;
mod cuts;
mod deal_cheats;
mod faults;
mod files;
mod floods;
mod hostile;
mod lab;
mod link_cheats;
mod links;
mod market;
mod money;
mod offers;
mod overlays;
mod payment_mishaps;
mod payments;
mod policies;
mod privacy;
mod repayments;
mod replay;
mod standing;
mod unattended;
