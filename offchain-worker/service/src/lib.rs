//! The off-chain worker: runs a peer with a real transport, database, chain and RPC server.

mod address;
mod backup;
mod books;
mod chain;
mod checkpoint;
mod clock;
mod contacts;
mod database;
mod folder;
mod follower;
#[cfg(test)]
mod formats;
mod gate;
pub mod governance;
mod health;
mod host;
pub mod invitation;
mod key_file;
mod network;
pub mod node_api;
mod notices;
mod peer_api;
mod policy;
mod saved;
mod sends;
pub mod views;
mod worker;

pub use address::{Address, is_global};
pub use backup::{Backup, LastBackup};
pub use chain::{Ballot, Chain, Cost, Pulse, registration_tip};
pub use contacts::{Contact, Names};
pub use folder::{Folder, Settings, free_port, write_private};
pub use key_file::{KeyFile, Scheme, Secret};
pub use network::PROTOCOL;
pub use notices::{Hooks, Notice, NoticeKind, NoticeList};
pub use peer_api::{
    Attempt, AttemptOptions, BooksApiClient, NewInvoice, PaymentApiClient, PeerApiClient,
    SettingsApiClient, TokenApiClient, Typed,
};
pub use policy::{PolicyChange, PolicyFile, PolicyView, Role, Setting, read_policy};
pub use saved::Saved;
pub use sends::SendOrder;
pub use worker::Worker;
