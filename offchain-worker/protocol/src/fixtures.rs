//! Parties for the tests of single parts. Each has a real key, and is known by a number.

use crate::{clock::Reading, context::Context, crypto::Key, wire::Message};
use ballast_primitives::{AccountId, BlockHash, BlockNumber, Day};

pub const TODAY: Day = Day(20_000);

pub const NOON_MS: u64 = TODAY.0 as u64 * 86_400_000 + 43_200_000;

pub const BLOCK: BlockNumber = 100;

fn key(number: u8) -> Key {
    Key::from_seed(&[number; 32])
}

pub fn account(number: u8) -> AccountId {
    key(number).account()
}

/// At noon, and sure of the chain. Its own clock shows zero.
pub fn context(number: u8) -> Context {
    Context::new(key(number), BlockHash::zero(), BLOCK, 0, Reading::still(NOON_MS), [number; 32])
}

/// What a party has sent since this was last asked.
pub fn sent(cx: &mut Context) -> Vec<(AccountId, Message)> {
    std::mem::take(&mut cx.output).messages
}
