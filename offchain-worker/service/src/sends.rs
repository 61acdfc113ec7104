//! The tokens that the owner has sent, so that none are sent twice.
//!
//! A transfer is signed once, and stored before it leaves. From then on the same bytes are submitted
//! until the chain has them or they have expired. The same order takes that transfer up, until a wallet
//! says that the owner was told how it ended.

use crate::{
    chain::Transfer,
    database::Database,
    views::{SendStatus, Sent},
};
use anyhow::{Context, Result};
use ballast_books::{Kind, TokenPage};
use ballast_primitives::{AccountId, Amount, Digest};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

const MAX_KEPT: usize = 256;

/// What an owner has said to send.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SendOrder {
    pub to: AccountId,
    pub amount: Amount,
    /// That of the quote.
    pub max_fee: Amount,
    /// The amount is all that can go, so that a second try would name another.
    #[serde(default)]
    pub all: bool,
    /// Send it although an earlier try stands.
    #[serde(default)]
    pub again: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Sending {
    to: AccountId,
    amount: Amount,
    is_all: bool,
    fee: Amount,
    time_ms: u64,
    pub transfer: Transfer,
    status: SendStatus,
    is_told: bool,
}

impl Sending {
    pub fn new(order: &SendOrder, fee: Amount, time_ms: u64, transfer: Transfer) -> Self {
        Self {
            to: order.to.clone(),
            amount: order.amount,
            is_all: order.all,
            fee,
            time_ms,
            transfer,
            status: SendStatus::Pending,
            is_told: false,
        }
    }

    fn stands(&self) -> bool {
        match self.status {
            SendStatus::Pending => true,
            SendStatus::Sent { .. } | SendStatus::Unknown => !self.is_told,
            SendStatus::Failed { .. } => false,
        }
    }

    pub fn view(&self, earlier: bool) -> Sent {
        Sent {
            id: self.transfer.hash(),
            to: self.to.clone(),
            amount: self.amount,
            all: self.is_all,
            fee: self.fee,
            time_ms: self.time_ms,
            status: self.status.clone(),
            expiry: self.transfer.until,
            stands: self.stands(),
            earlier,
        }
    }

    /// How it has ended, and for which fee, if this page of the blocks past its signing tells.
    pub fn outcome(&self, page: &TokenPage) -> Option<(SendStatus, Amount)> {
        let hash = Some(self.transfer.hash());
        for block in &page.blocks {
            let own =
                |kind| block.moves.iter().find(|it| it.extrinsic == hash && it.change == kind);
            let fee = own(Kind::ChainFee).map(|fee| (-fee.free).capped());
            if own(Kind::TokensSent).is_some() {
                return Some((SendStatus::Sent { block: block.block }, fee.unwrap_or_default()));
            }
            if let Some(fee) = fee {
                let reason =
                    format!("the chain refused it in block {}, and took the fee", block.block);
                return Some((SendStatus::Failed { reason }, fee));
            }
        }
        if page.more || page.block < self.transfer.until {
            return None;
        }
        Some(if page.complete_from <= self.transfer.after.saturating_add(1) {
            (
                SendStatus::Failed { reason: "it expired before it got into a block".into() },
                Amount::ZERO,
            )
        } else {
            (SendStatus::Unknown, self.fee)
        })
    }
}

/// The oldest first. Each change is on the disk before it is in here.
pub(crate) struct Sends(Vec<Sending>);

impl Sends {
    pub fn load(database: &Database) -> Result<Self> {
        Ok(Self(database.sends()?))
    }

    pub fn all(&self) -> impl DoubleEndedIterator<Item = &Sending> {
        self.0.iter()
    }

    pub fn pending(&self) -> Vec<Sending> {
        self.all().filter(|it| it.status == SendStatus::Pending).cloned().collect()
    }

    /// The one that `order` would take up.
    pub fn earlier(&self, order: &SendOrder) -> Option<&Sending> {
        let is_same = |it: &Sending| {
            it.to == order.to && (it.amount == order.amount || it.is_all && order.all)
        };
        self.all().rfind(|it| it.stands() && is_same(it))
    }

    fn store(&mut self, database: &Database, all: Vec<Sending>) -> Result<()> {
        database.store_sends(&all)?;
        self.0 = all;
        Ok(())
    }

    pub fn add(&mut self, database: &Database, new: Sending) -> Result<()> {
        let mut all = self.0.clone();
        if all.len() >= MAX_KEPT {
            let ended = all.iter().enumerate().filter(|(_, it)| it.status != SendStatus::Pending);
            let spare = ended.min_by_key(|(_, it)| it.stands()).map(|(place, _)| place);
            all.remove(spare.context("too many transfers are under way already")?);
        }
        // The owner has decided what to make of those.
        let is_replaced = |it: &&mut Sending| {
            it.status == SendStatus::Unknown && it.to == new.to && it.amount == new.amount
        };
        for unknown in all.iter_mut().filter(is_replaced) {
            unknown.is_told = true;
        }
        all.push(new);
        self.store(database, all)
    }

    fn edit(
        &mut self,
        database: &Database,
        id: Digest,
        edit: impl FnOnce(&mut Sending),
    ) -> Result<()> {
        let mut all = self.0.clone();
        edit(all.iter_mut().find(|it| it.transfer.hash() == id).context("no such transfer")?);
        self.store(database, all)
    }

    pub fn end(
        &mut self,
        database: &Database,
        id: Digest,
        outcome: (SendStatus, Amount),
    ) -> Result<()> {
        self.edit(database, id, |it| (it.status, it.fee) = outcome)
    }

    /// The owner knows how it has ended. Nobody can know that of one that is pending.
    pub fn acknowledge(&mut self, database: &Database, id: Digest) -> Result<()> {
        self.edit(database, id, |it| it.is_told = it.status != SendStatus::Pending)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ballast_books::{Holdings, TokenBlock, TokenMove};
    use ballast_protocol::Sum;

    const FEE: Amount = Amount::capped(7);

    fn order(amount: u32) -> SendOrder {
        let to = AccountId::new([2; 32]);
        SendOrder { to, amount: Amount::whole(amount), max_fee: FEE, all: false, again: false }
    }

    /// It can be in the blocks 11 to 138.
    fn sending() -> Sending {
        let transfer = Transfer::decode(&mut &(vec![1u8], 10u32, 138u32).encode()[..]).unwrap();
        Sending::new(&order(5), FEE, 0, transfer)
    }

    fn status(block: u32, complete_from: u32, kinds: &[Kind]) -> Option<SendStatus> {
        let extrinsic = Some(sending().transfer.hash());
        let (free, held) = (-Sum::from(FEE), Sum::default());
        let moved = |&change| TokenMove { change, free, held, with: None, link: None, extrinsic };
        let moves = kinds.iter().map(moved).collect();
        let holdings = Holdings::default();
        let blocks = vec![TokenBlock { block: 12, time_ms: 0, moves, after: holdings }];
        let page = TokenPage { blocks, more: false, block, time_ms: 0, holdings, complete_from };
        sending().outcome(&page).map(|(status, _)| status)
    }

    #[test]
    fn it_has_failed_only_if_the_node_has_read_every_block_that_it_could_be_in() {
        assert_eq!(status(137, 1, &[]), None);
        assert!(matches!(status(138, 11, &[]), Some(SendStatus::Failed { .. })));
        assert_eq!(status(138, 12, &[]), Some(SendStatus::Unknown));
    }

    #[test]
    fn a_fee_alone_means_that_the_chain_refused_it() {
        assert!(matches!(status(20, 1, &[Kind::ChainFee]), Some(SendStatus::Failed { .. })));
        let sent = status(20, 1, &[Kind::TokensSent, Kind::ChainFee]);
        assert_eq!(sent, Some(SendStatus::Sent { block: 12 }));
    }

    #[test]
    fn one_whose_end_is_unknown_stands_until_the_owner_sends_it_again() -> Result<()> {
        let file = tempfile::NamedTempFile::new()?;
        let database = Database::open(file.path())?;
        let mut sends = Sends::load(&database)?;
        sends.add(&database, Sending { status: SendStatus::Unknown, ..sending() })?;
        assert!(sends.earlier(&order(5)).is_some());
        let told = Sending { status: SendStatus::Sent { block: 12 }, is_told: true, ..sending() };
        sends.add(&database, told)?;
        assert_eq!(sends.earlier(&order(5)), None);
        Ok(())
    }

    #[test]
    fn it_stands_over_a_restart_until_the_owner_knows_that_it_is_sent() -> Result<()> {
        let file = tempfile::NamedTempFile::new()?;
        let database = Database::open(file.path())?;
        let id = sending().transfer.hash();
        let mut sends = Sends::load(&database)?;
        sends.add(&database, sending())?;
        sends.acknowledge(&database, id)?;
        sends.end(&database, id, (SendStatus::Sent { block: 12 }, FEE))?;

        let mut sends = Sends::load(&database)?;
        assert!(sends.earlier(&order(5)).is_some() && sends.earlier(&order(6)).is_none());
        sends.acknowledge(&database, id)?;
        assert_eq!(sends.earlier(&order(5)), None);
        Ok(())
    }
}
