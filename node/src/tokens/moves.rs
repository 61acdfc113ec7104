//! What the events of one block did to whose tokens, and what for.

use ballast_books::{Kind, TokenMove};
use ballast_primitives::{AccountId, Amount, BlockHash, Closure, Digest, LinkId};
use ballast_protocol::Sum;
use ballast_runtime::{Runtime, RuntimeEvent, RuntimeHoldReason};
use frame_system::{EventRecord, Phase};
use pallet_balances::Event as Balances;
use pallet_rebalancing::{Event as Rebalancing, HoldReason};
use pallet_transaction_payment::Event::TransactionFeePaid;
use std::collections::BTreeMap;

pub type Record = EventRecord<RuntimeEvent, BlockHash>;

/// `hash_of` gives the hash of the block's extrinsic at an index.
pub fn by_account(
    records: &[Record],
    mut hash_of: impl FnMut(u32) -> Option<Digest>,
) -> BTreeMap<AccountId, Vec<TokenMove>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for of_one in records.chunk_by(|a, b| a.phase == b.phase) {
        let moves =
            (0..of_one.len()).flat_map(|at| moves_of(&of_one[at].event, cause(&of_one[at..])));
        let moves: Vec<_> = moves.collect();
        let extrinsic = match of_one[0].phase {
            Phase::ApplyExtrinsic(index) if !moves.is_empty() => hash_of(index),
            _ => None,
        };
        for (account, moved) in moves {
            all.entry(account).or_default().push(TokenMove { extrinsic, ..moved });
        }
    }
    all
}

/// The pallet moves tokens first, and then says what it has done.
fn cause(from_here: &[Record]) -> Option<&Rebalancing<Runtime>> {
    from_here.iter().find_map(|record| match &record.event {
        RuntimeEvent::Rebalancing(event) => Some(event),
        _ => None,
    })
}

fn link_of(cause: &Rebalancing<Runtime>) -> Option<LinkId> {
    match cause {
        Rebalancing::Opened { link, .. }
        | Rebalancing::Closed { link, .. }
        | Rebalancing::ClosingStarted { link, .. }
        | Rebalancing::Challenged { link, .. } => Some(*link),
        _ => None,
    }
}

fn held_for(reason: &RuntimeHoldReason) -> Kind {
    match reason {
        RuntimeHoldReason::Rebalancing(HoldReason::Deposit) => Kind::Deposit,
        RuntimeHoldReason::Rebalancing(HoldReason::Escrow) => Kind::Escrow,
        RuntimeHoldReason::Session(_) => Kind::Deposit,
    }
}

fn moves_of(
    event: &RuntimeEvent,
    cause: Option<&Rebalancing<Runtime>>,
) -> Vec<(AccountId, TokenMove)> {
    let link = cause.and_then(link_of);
    let sum = |units: &u128| Sum::from(Amount::capped(*units));
    let none = Sum::default();
    let moved = |who: &AccountId, change, [free, held]: [Sum; 2], with: Option<&AccountId>| {
        (who.clone(), TokenMove { change, free, held, with: with.cloned(), link, extrinsic: None })
    };
    match event {
        RuntimeEvent::Balances(Balances::Transfer { from, to, amount }) => {
            let [sent, received] = match cause {
                Some(Rebalancing::Closed { how: Closure::Transferred, .. }) => [Kind::Payoff; 2],
                Some(Rebalancing::Opened { .. }) => [Kind::LandmarkFee; 2],
                Some(Rebalancing::Repaid { .. }) => [Kind::Repayment; 2],
                _ => [Kind::TokensSent, Kind::TokensReceived],
            };
            vec![
                moved(from, sent, [-sum(amount), none], Some(to)),
                moved(to, received, [sum(amount), none], Some(from)),
            ]
        }
        RuntimeEvent::Balances(Balances::Held { reason, who, amount }) => {
            vec![moved(who, held_for(reason), [-sum(amount), sum(amount)], None)]
        }
        RuntimeEvent::Balances(Balances::Released { reason, who, amount }) => {
            vec![moved(who, held_for(reason), [sum(amount), -sum(amount)], None)]
        }
        // For a proposal to a group.
        RuntimeEvent::Balances(Balances::Reserved { who, amount }) => {
            vec![moved(who, Kind::Deposit, [-sum(amount), sum(amount)], None)]
        }
        RuntimeEvent::Balances(Balances::Unreserved { who, amount }) => {
            vec![moved(who, Kind::Deposit, [sum(amount), -sum(amount)], None)]
        }
        RuntimeEvent::Balances(Balances::TransferOnHold { source, dest, amount, .. }) => vec![
            moved(source, Kind::ForcedClose, [none, -sum(amount)], Some(dest)),
            moved(dest, Kind::ForcedClose, [sum(amount), none], Some(source)),
        ],
        RuntimeEvent::Balances(Balances::DustLost { account, amount }) => {
            vec![moved(account, Kind::Dust, [-sum(amount), none], None)]
        }
        RuntimeEvent::TransactionPayment(TransactionFeePaid { who, actual_fee, .. })
            if *actual_fee > 0 =>
        {
            vec![moved(who, Kind::ChainFee, [-sum(actual_fee), none], None)]
        }
        _ => Vec::new(),
    }
}
