//! What a node records of an account's tokens, and the rows for that.

use crate::row::{Book, Kind, Row};
use ballast_primitives::{AccountId, Amount, BlockNumber, Currency, Digest, LinkId};
use ballast_protocol::Sum;
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct Holdings {
    pub free: Amount,
    pub held: Amount,
}

/// What one event did to one account.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct TokenMove {
    pub change: Kind,
    pub free: Sum,
    pub held: Sum,
    pub with: Option<AccountId>,
    pub link: Option<LinkId>,
    /// Its hash.
    pub extrinsic: Option<Digest>,
}

/// A finalized block in which the account's tokens moved.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct TokenBlock {
    pub block: BlockNumber,
    pub time_ms: u64,
    pub moves: Vec<TokenMove>,
    pub after: Holdings,
}

/// The next such blocks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenPage {
    pub blocks: Vec<TokenBlock>,
    pub more: bool,
    /// The last block that the node has read, with its time and what the account had then.
    pub block: BlockNumber,
    pub time_ms: u64,
    pub holdings: Holdings,
    /// It has read every block from this one on.
    pub complete_from: BlockNumber,
}

/// The tokens by the rows so far.
#[derive(Clone, Debug, Default, Encode, Decode)]
pub(crate) struct Purse {
    free: Sum,
    held: Sum,
    block: Option<BlockNumber>,
}

impl Purse {
    pub fn block(&self) -> Option<BlockNumber> {
        self.block
    }

    /// Skips what is booked already, so a page may come twice, or from a node that is behind.
    pub fn enter(&mut self, page: &TokenPage) -> Vec<Row> {
        let mut rows = Vec::new();
        for TokenBlock { block, time_ms, moves, after } in &page.blocks {
            if self.block >= Some(*block) {
                continue;
            }
            let free = Sum::from(after.free) - moves.iter().map(|it| it.free).sum::<Sum>();
            let held = Sum::from(after.held) - moves.iter().map(|it| it.held).sum::<Sum>();
            rows.extend(self.bring_to(*time_ms, free, held));
            for moved in moves {
                rows.extend(self.book(*time_ms, moved));
            }
            self.block = Some(*block);
        }
        if !page.more && self.block < Some(page.block) {
            let Holdings { free, held } = page.holdings;
            rows.extend(self.bring_to(page.time_ms, free.into(), held.into()));
            self.block = Some(page.block);
        }
        rows
    }

    /// The rows for what the node has no record of.
    fn bring_to(&mut self, time_ms: u64, free: Sum, held: Sum) -> Vec<Row> {
        let gap = TokenMove {
            change: if self.block.is_none() { Kind::Opening } else { Kind::Other },
            free: free - self.free,
            held: held - self.held,
            with: None,
            link: None,
            extrinsic: None,
        };
        self.book(time_ms, &gap)
    }

    fn book(&mut self, time_ms: u64, moved: &TokenMove) -> Vec<Row> {
        self.free += moved.free;
        self.held += moved.held;
        let row = |(book, amount)| Row {
            detail: moved.link.map(|link| link.to_string()).unwrap_or_default(),
            with: moved.with.clone(),
            reference: moved.extrinsic,
            ..Row::new(time_ms, moved.change, book, Currency::BAL, amount)
        };
        let amounts = [(Book::Tokens, moved.free), (Book::Held, moved.held)];
        amounts.into_iter().filter(|(_, amount)| !amount.is_zero()).map(row).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holdings(free: u32, held: u32) -> Holdings {
        Holdings { free: Amount::whole(free), held: Amount::whole(held) }
    }

    /// In block 5 the account, which had 10, put 2 in a deposit.
    fn page(block: BlockNumber, free: u32) -> TokenPage {
        let two = Sum::from(Amount::whole(2));
        let deposit = TokenMove {
            change: Kind::Deposit,
            free: -two,
            held: two,
            with: None,
            link: None,
            extrinsic: None,
        };
        TokenPage {
            blocks: vec![TokenBlock {
                block: 5,
                time_ms: 0,
                moves: vec![deposit],
                after: holdings(8, 2),
            }],
            more: false,
            block,
            time_ms: 0,
            holdings: holdings(free, 2),
            complete_from: 1,
        }
    }

    fn enter(purse: &mut Purse, page: TokenPage) -> Vec<String> {
        let show = |row: Row| format!("{} {} {}", row.change, row.book, row.amount);
        purse.enter(&page).into_iter().map(show).collect()
    }

    #[test]
    fn the_rows_reach_what_the_account_has_whatever_the_node_has_missed() {
        let mut purse = Purse::default();
        let rows = enter(&mut purse, page(6, 8));
        assert_eq!(rows, ["opening tokens 10", "deposit tokens -2", "deposit held 2"]);
        assert_eq!(enter(&mut purse, page(9, 7)), ["other tokens -1"]);
    }

    #[test]
    fn a_page_that_is_old_books_nothing() {
        let mut purse = Purse::default();
        enter(&mut purse, page(9, 7));
        assert_eq!(enter(&mut purse, page(6, 8)), [""; 0]);
    }
}
