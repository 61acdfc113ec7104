//! The neighbours with the most room, among those that lead elsewhere.
//!
//! A hub has too many neighbours to look at each for each probe. So a list serves for more probes
//! the more it took to make, and a probe costs a hub no more than any other peer.

use super::Means;
use crate::{
    links::{Bounds, Flow},
    recent::Recent,
};
use ballast_primitives::{AccountId, Currency};
use std::cmp::Reverse;

const LENGTH: usize = 48;
/// How many neighbours a peer looks at for each probe, on average.
const LOOKS_PER_USE: usize = 8;

#[derive(Default)]
struct List {
    accounts: Vec<AccountId>,
    uses_left: usize,
}

impl List {
    fn new(Means { cx, book, overlays, .. }: &mut Means, currency: Currency) -> Self {
        let room = |with| book.room(cx, with, Bounds::any(currency, Flow::Out));
        let mut all: Vec<_> =
            overlays.crossings().map(|with| (Reverse(room(with)), with)).collect();
        all.sort_unstable();
        let uses_left = all.len() / LOOKS_PER_USE;
        let accounts = all.into_iter().take(LENGTH).map(|(_, with)| with.clone()).collect();
        Self { accounts, uses_left }
    }
}

#[derive(Default)]
pub(super) struct Widest(Recent<Currency, List, 64>);

impl Widest {
    pub fn of(&mut self, means: &mut Means, currency: Currency) -> &[AccountId] {
        match self.0.get_mut(&currency) {
            Some(list) if list.uses_left > 0 => list.uses_left -= 1,
            _ => {
                self.0.insert(currency, List::new(means, currency));
            }
        }
        self.0.get(&currency).map_or(&[], |list| &list.accounts)
    }
}
