//! Works out the last finalized block's [`Head`] once, for all peers that ask.

use crate::stack::{Client, stored};
use anyhow::{Context, Result};
use ballast_service::node_api::Head;
use sc_client_api::{MerkleValue, StorageKey, StorageProvider};
use sp_blockchain::HeaderBackend;
use sp_core::Bytes;
use sp_io::hashing::twox_128;
use std::sync::{Mutex, PoisonError};

#[derive(Default)]
pub struct LastHead(Mutex<Option<Head>>);

impl LastHead {
    pub fn get(&self, client: &Client) -> Result<Head> {
        let chain = client.info();
        let hash = chain.finalized_hash;
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(head) = last.as_ref().filter(|head| head.hash == hash) {
            return Ok(head.clone());
        }
        // The node of the state's trie that has all of the pallet's storage below it.
        let pallet = StorageKey(twox_128(b"Rebalancing").into());
        let mark = match client.closest_merkle_value(hash, &pallet)?.context("no pallet")? {
            MerkleValue::Node(bytes) => bytes,
            MerkleValue::Hash(hash) => hash.0.into(),
        };
        let time_ms = stored(client, hash, ["Timestamp", "Now"], &[])?.unwrap_or_default();
        let head = Head { hash, block: chain.finalized_number, time_ms, mark: Bytes(mark) };
        Ok(last.insert(head).clone())
    }
}
