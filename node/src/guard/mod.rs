//! Registers the secrets of payments for payees that are offline, or have no tokens.
//!
//! A registration costs a fee, and the pallet's off-chain hook has no key to pay one with. So this
//! half of the watchtower runs in the node. It takes secrets only if it can pay for all that it holds.

mod duties;
mod purse;
mod turns;

pub use purse::{Purse, read_key};

use crate::{
    stack::{Client, Offchain},
    watchtower::read,
};
use anyhow::{Result, ensure};
use ballast_primitives::{AccountId, Amount, LockHash, Secret, Secrets};
use ballast_protocol::Unsettled;
use ballast_service::{node_api, registration_tip};
use codec::Encode;
use duties::Duties;
use futures::StreamExt;
use sc_client_api::BlockchainEvents;
use sp_blockchain::HeaderBackend;
use sp_core::offchain::{OffchainStorage, STORAGE_PREFIX};
use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

const MAX_MEMBERS: usize = 4096;
/// The most secrets that one request can hand over or take back.
const MAX_PER_REQUEST: usize = 4096;
/// What stays in the account: more than the least balance.
const RESERVE: Amount = Amount::capped(Amount::whole(1).units() / 100);

/// The keys in off-chain storage, of the list of members and before each member's account.
const MEMBERS: &[u8] = b"ballast/guard-members/1";
const DUTIES: &[u8] = b"ballast/guard/1/";

pub struct Guard {
    client: Arc<Client>,
    purse: Purse,
    /// For each member: the secrets that are held, and the registrations of the last 86,400 blocks.
    quota: usize,
    /// The only accounts that it serves, unless there are none.
    admitted: Vec<AccountId>,
    books: Mutex<Books>,
}

struct Books {
    storage: Offchain,
    members: BTreeMap<AccountId, Duties>,
    /// Once it has been asked for.
    fee: Option<Amount>,
}

fn key_of(member: &AccountId) -> Vec<u8> {
    [DUTIES, member.as_ref()].concat()
}

impl Books {
    /// A member with nothing held and nothing paid is forgotten.
    fn store(&mut self, member: &AccountId, duties: Duties) {
        if self.members.get(member).unwrap_or(&Duties::default()) == &duties {
            return;
        }
        let count = self.members.len();
        self.storage.set(STORAGE_PREFIX, &key_of(member), &duties.encode());
        if duties.used() == 0 {
            self.members.remove(member);
        } else {
            self.members.insert(member.clone(), duties);
        }
        if self.members.len() != count {
            let members: Vec<_> = self.members.keys().collect();
            self.storage.set(STORAGE_PREFIX, MEMBERS, &members.encode());
        }
    }
}

impl Guard {
    pub fn new(
        client: Arc<Client>,
        purse: Purse,
        quota: u32,
        admitted: Vec<AccountId>,
        storage: Offchain,
    ) -> Self {
        let known: Vec<AccountId> = read(&storage, MEMBERS).unwrap_or_default();
        let duties = |member: AccountId| read(&storage, &key_of(&member)).map(|it| (member, it));
        let members = known.into_iter().filter_map(duties).collect();
        log::info!("The watchtower pays for registrations from {}", purse.account());
        let books = Mutex::new(Books { storage, members, fee: None });
        Self { client, purse, quota: quota as usize, admitted, books }
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What is released is so in any case. Returns for how many more the member has room.
    pub fn serve(&self, node_api::Guard { member, hold, release }: node_api::Guard) -> Result<u32> {
        ensure!(
            hold.len().max(release.len()) <= MAX_PER_REQUEST,
            "more than {MAX_PER_REQUEST} at once"
        );
        let block = self.client.info().best_number;
        let mut books = self.books();
        let mut duties = books.members.get(&member).cloned().unwrap_or_default();
        for lock in &release {
            duties.release(lock, block);
        }
        let mut wanted = duties.clone();
        for unsettled in hold {
            wanted.hold(unsettled, block);
        }
        let room = self.room_beside(&mut books, &member, &wanted);
        books.store(&member, if room.is_ok() { wanted } else { duties });
        room
    }

    fn room_beside(&self, books: &mut Books, member: &AccountId, wanted: &Duties) -> Result<u32> {
        ensure!(
            self.admitted.is_empty() || self.admitted.contains(member),
            "{member} is no member of this watchtower"
        );
        let is_known = books.members.contains_key(member);
        ensure!(
            is_known || books.members.len() < MAX_MEMBERS,
            "the watchtower has too many members"
        );
        ensure!(wanted.used() <= self.quota, "this member's quota of {} is used up", self.quota);

        let fee = self.fee(books)?;
        let others = books.members.iter().filter(|(other, _)| *other != member);
        let held = others.map(|(_, duties)| duties.held()).sum::<usize>() + wanted.held();
        let affordable = self.purse.free()?.saturating_sub(RESERVE).units() / fee.units().max(1);
        let affordable = usize::try_from(affordable).unwrap_or(usize::MAX);
        ensure!(
            held <= affordable,
            "the watchtower's account {} has too few tokens",
            self.purse.account()
        );
        Ok((self.quota - wanted.used()).min(affordable - held).try_into()?)
    }

    pub async fn run(self: Arc<Self>) {
        let mut blocks = self.client.import_notification_stream();
        while blocks.next().await.is_some() {
            if let Err(error) = self.send_due().await {
                log::warn!("The watchtower could not register, and will try again: {error:#}");
            }
        }
    }

    /// One call for each block. If the last is still in the pool, a higher tip takes its place.
    async fn send_due(&self) -> Result<()> {
        // If the last gets into a block from here on, this nonce is stale and costs nothing.
        let nonce = self.purse.nonce()?;
        let due = self.take_due();
        let longest = due.iter().flatten().map(|(_, waited)| *waited).max();
        let Some(waited) = longest else { return Ok(()) };
        let members = due.iter().map(|due| due.iter().map(|(it, _)| *it).collect()).collect();
        let batch = turns::batch(members, self.client.info().best_number);
        let batch: Vec<_> = batch.iter().map(|unsettled| unsettled.secrets).collect();
        let spare = {
            let mut books = self.books();
            let held: usize = books.members.values().map(Duties::held).sum();
            let promised = self.fee(&mut books)?.units().saturating_mul(held as u128);
            self.purse.free()?.saturating_sub(RESERVE).saturating_sub(Amount::capped(promised))
        };
        let tip = registration_tip(self.purse.fee(&batch)?, waited, spare);
        self.purse.register(&batch, nonce, tip).await
    }

    /// What one registration costs at most, which is when it is sent alone.
    fn fee(&self, books: &mut Books) -> Result<Amount> {
        let any = Secrets { payer: Secret::default(), payee: Secret::default() };
        match books.fee {
            Some(fee) => Ok(fee),
            None => Ok(*books.fee.insert(self.purse.fee(&[any])?)),
        }
    }

    /// For each member.
    fn take_due(&self) -> Vec<Vec<(Unsettled, u32)>> {
        let chain = self.client.info();
        let is_in = |at| move |lock: &LockHash| self.purse.is_registered(lock, at);
        let mut books = self.books();
        let mut due = Vec::new();
        for (member, mut duties) in books.members.clone() {
            duties.tidy(chain.best_number, is_in(chain.finalized_hash));
            due.push(duties.due(chain.best_number, is_in(chain.best_hash)));
            books.store(&member, duties);
        }
        due
    }
}
