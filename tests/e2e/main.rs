//! The real binaries, as their users meet them. `scripts/test` builds what these tests run.

mod bad_days;
mod books;
mod cheats;
mod clients;
mod commands;
mod disputes;
mod docs;
mod everyday;
mod formats;
mod gains;
mod governance;
mod guards;
mod joining;
mod json;
mod node;
mod offers;
mod payments;
mod peers;
mod proxy;
mod real_networks;
mod releases;
mod rpc;
mod sharing;
mod stage;
mod transcripts;
mod upgrade;
