//! A record of each account's tokens, for its books.
//!
//! The chain keeps balances, and a node soon prunes the events that explain them. So it reads those of
//! each finalized block once, and keeps them by account. A peer may then be away for any time.

mod moves;

use crate::stack::{Client, account_info, stored};
use anyhow::{Context, Result};
use ballast_books::{Holdings, TokenBlock, TokenPage};
use ballast_primitives::{AccountId, Amount, BlockHash, BlockNumber, Digest};
use codec::{Decode, DecodeAll, Encode};
use futures::StreamExt;
use pallet_balances::AccountData;
use sc_client_api::{AuxStore, BlockBackend, BlockchainEvents};
use sp_blockchain::HeaderBackend;
use sp_io::hashing::blake2_256;
use std::sync::Arc;

/// Alone it is the key of the [`Cursor`]. With an account it is that of its count of blocks, and with a
/// number below that count too, that of a [`TokenBlock`].
const PREFIX: &[u8] = b"ballast/tokens/1/";

/// A page ends with the block that takes it to so many moves.
const PAGE_MOVES: usize = 1000;

#[derive(Clone, Copy, Encode, Decode)]
struct Cursor {
    /// The last block that was read, or found to be pruned.
    block: BlockNumber,
    complete_from: BlockNumber,
}

type Write = (Vec<u8>, Vec<u8>);

fn key(rest: impl Encode) -> Vec<u8> {
    [PREFIX, &rest.encode()].concat()
}

#[derive(Clone)]
pub struct Tokens(pub Arc<Client>);

impl Tokens {
    fn get<T: Decode>(&self, rest: impl Encode) -> Result<Option<T>> {
        let value = self.0.get_aux(&key(rest))?;
        Ok(value.map(|value| T::decode_all(&mut &value[..])).transpose()?)
    }

    fn cursor(&self) -> Result<Cursor> {
        Ok(self.get(())?.unwrap_or(Cursor { block: 0, complete_from: 1 }))
    }

    fn count(&self, account: &AccountId) -> Result<u32> {
        Ok(self.get(account)?.unwrap_or_default())
    }

    fn nth(&self, account: &AccountId, index: u32) -> Result<TokenBlock> {
        self.get((account, index))?.context("the record of tokens is damaged")
    }

    fn hash(&self, block: BlockNumber) -> Result<BlockHash> {
        self.0.hash(block)?.context("a block is missing")
    }

    fn time_ms(&self, at: BlockHash) -> Result<u64> {
        Ok(stored(&self.0, at, ["Timestamp", "Now"], &[])?.unwrap_or_default())
    }

    fn holdings(&self, account: &AccountId, at: BlockHash) -> Result<Holdings> {
        let AccountData { free, reserved, .. } = account_info(&self.0, account, at)?.data;
        Ok(Holdings { free: Amount::capped(free), held: Amount::capped(reserved) })
    }

    pub async fn run(self) {
        let mut finalized = self.0.finality_notification_stream().map(drop).ready_chunks(4096);
        loop {
            if let Err(error) = self.catch_up() {
                log::warn!("Cannot record tokens: {error:#}");
            }
            if finalized.next().await.is_none() {
                return;
            }
        }
    }

    fn catch_up(&self) -> Result<()> {
        let mut cursor = self.cursor()?;
        let last = self.0.info().finalized_number;
        while cursor.block < last {
            cursor.block += 1;
            // Its state is pruned, or its events are those of an unknown runtime.
            let mut writes = self.read(cursor.block).unwrap_or_else(|_| {
                cursor.complete_from = cursor.block.saturating_add(1);
                Vec::new()
            });
            if !writes.is_empty() || cursor.block == last {
                writes.push((key(()), cursor.encode()));
                let writes: Vec<_> =
                    writes.iter().map(|(key, value)| (&key[..], &value[..])).collect();
                self.0.insert_aux(&writes, &[])?;
            }
        }
        Ok(())
    }

    fn read(&self, block: BlockNumber) -> Result<Vec<Write>> {
        let at = self.hash(block)?;
        let records: Vec<moves::Record> =
            stored(&self.0, at, ["System", "Events"], &[])?.unwrap_or_default();
        let body = self.0.block_body(at)?.context("a block's body is pruned")?;
        let hash_of = |index| Some(Digest(body.get(index as usize)?.using_encoded(blake2_256)));
        let time_ms = self.time_ms(at)?;
        let mut writes = Vec::new();
        for (account, moves) in moves::by_account(&records, hash_of) {
            let after = self.holdings(&account, at)?;
            let count = self.count(&account)?;
            writes.push((
                key((&account, count)),
                TokenBlock { block, time_ms, moves, after }.encode(),
            ));
            writes.push((key(&account), count.saturating_add(1).encode()));
        }
        Ok(writes)
    }

    /// The account's blocks past `after`.
    pub fn page(&self, account: &AccountId, after: BlockNumber) -> Result<TokenPage> {
        let Cursor { block, complete_from } = self.cursor()?;
        let at = self.hash(block)?;
        let mut page = TokenPage {
            blocks: Vec::new(),
            more: false,
            block,
            time_ms: self.time_ms(at).context("the node is still reading old blocks")?,
            holdings: self.holdings(account, at)?,
            complete_from,
        };
        let count = self.count(account)?;
        let mut moves = 0;
        for index in self.first_past(account, after, count)?..count {
            let next = self.nth(account, index)?;
            // It was written after the cursor was read.
            if next.block > block {
                break;
            }
            if moves >= PAGE_MOVES {
                page.more = true;
                break;
            }
            moves += next.moves.len();
            page.blocks.push(next);
        }
        Ok(page)
    }

    fn first_past(&self, account: &AccountId, after: BlockNumber, count: u32) -> Result<u32> {
        let mut range = 0..count;
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            if self.nth(account, middle)?.block > after {
                range.end = middle;
            } else {
                range.start = middle + 1;
            }
        }
        Ok(range.start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_of_version_1_opens_with_each_kind_of_move() {
        let stored = include_str!("../../../tests/formats/3/token-block.txt");
        let bytes = sp_core::bytes::from_hex(stored.trim()).unwrap();
        let TokenBlock { block, moves, after, .. } =
            DecodeAll::decode_all(&mut &bytes[..]).unwrap();
        assert_eq!((block, after.free, after.held), (5, Amount::whole(8), Amount::whole(24)));
        let kinds: Vec<_> = moves.iter().map(|moved| moved.change.to_string()).collect();
        assert_eq!(
            kinds.join(" "),
            "tokens_sent tokens_received repayment payoff landmark_fee chain_fee deposit escrow \
             forced_close dust opening other"
        );
        assert_eq!(moves[0].free.to_string(), "-2");
    }
}
