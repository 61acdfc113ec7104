//! Parties for the tests of single parts. Each has a real key, and is known by a number.

use crate::{
    clock::Reading,
    context::Context,
    crypto::Key,
    quota::{Holder, Standing},
    sight::Cover,
    wire::{Advert, Goal, Message, Notice, Posting, Step, Ways},
};
use ballast_primitives::{
    AccountId, Amount, BlockHash, BlockNumber, BoundedVec, Currency, Day, Nonce, Offer, Rate,
};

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
    let reading = Reading::still(NOON_MS);
    let mut cx = Context::new(key(number), BlockHash::zero(), BLOCK, 0, reading, [number; 32]);
    cx.set_cover(Cover::Tokens);
    cx
}

/// What a party has sent since this was last asked.
pub fn sent(cx: &mut Context) -> Vec<(AccountId, Message)> {
    cx.take_output().messages
}

/// Those of its messages that are steps of a deal.
pub fn steps(cx: &mut Context) -> Vec<(AccountId, Step)> {
    let steps = sent(cx).into_iter().filter_map(|(to, message)| match message {
        Message::Deal(deal) => Some((to, deal.step)),
        _ => None,
    });
    steps.collect()
}

pub fn stranger(number: u8) -> Holder {
    Holder { standing: Standing::Stranger, account: account(number) }
}

/// For up to 5,000 BAL at 5%, open for ten seconds. It says nowhere to send a response.
pub fn offer(requestor: u8) -> Offer {
    Offer {
        requestor: account(requestor),
        nonce: Nonce::default(),
        amount: Amount::whole(5000),
        currency: Currency::BAL,
        rate: Rate::capped(500),
        deadline_ms: NOON_MS + 10_000,
        expiry: BLOCK + 300,
        key: [9; 32],
        addresses: BoundedVec::new(),
        position: None,
    }
}

/// For up to 5,000 BAL at 4%, for a day. It has no round open.
pub fn advert(requestor: u8) -> Advert {
    let amount = Amount::whole(5000);
    let posting = Posting {
        requestor: account(requestor),
        nonce: Nonce::default(),
        currency: Currency::BAL,
        rate: Rate::capped(400),
        goal: Goal::Pay,
        most: amount,
        until_ms: NOON_MS + 86_400_000,
    };
    Advert {
        posting,
        amount,
        round: None,
        deadline_ms: NOON_MS + Advert::LIFE_MS,
        ways: Ways::NONE,
    }
}
