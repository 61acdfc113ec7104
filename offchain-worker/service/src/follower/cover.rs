//! Finds who would register the secrets of a payment to this peer, and hands the watchtower those.

use crate::{Chain, host::Host, node_api::Guard};
use anyhow::Result;
use ballast_primitives::{Amount, LockHash};
use ballast_protocol::{Cover, Input, Peer};
use std::{collections::BTreeSet, convert::Infallible, time::Duration};

/// How often the cover is looked at: tokens come and go, and runtimes are upgraded.
const LOOK_AGAIN: Duration = Duration::from_secs(3);

pub(super) struct Keeper<'a> {
    host: &'a Host,
    chain: &'a Chain,
    /// For one registration, and the least balance, once the chain is known to have a registry.
    prices: Option<(Amount, Amount)>,
    /// What the watchtower has taken on this connection, and has not been released from.
    handed: BTreeSet<LockHash>,
    /// For how many more it last had room.
    room: u32,
}

impl<'a> Keeper<'a> {
    pub fn new(host: &'a Host, chain: &'a Chain) -> Self {
        Self { host, chain, prices: None, handed: BTreeSet::new(), room: 0 }
    }

    /// Tells the peer its cover. An error means that the node is out of reach.
    pub async fn look(&mut self) -> Result<()> {
        let (cover, limit) = self.find().await?;
        self.host.handle([Input::CoverLimit(limit), Input::Cover(cover)]);
        Ok(())
    }

    /// Also returns for how many payments at a time the cover is good.
    async fn find(&mut self) -> Result<(Cover, u32)> {
        let key = &self.host.key;
        let (fee, least) = match self.prices {
            Some(prices) => prices,
            None if !self.chain.has_registry().await? => return Ok((Cover::NoRegistry, 0)),
            None => {
                let fee = self.chain.registration_fee(key).await?;
                *self.prices.insert((fee, self.chain.least_balance().await?))
            }
        };
        let is_watched = self.hand_over(true).await.is_ok();
        let watched =
            if is_watched { self.room.saturating_add(self.handed.len() as u32) } else { 0 };
        if watched > 0 {
            return Ok((Cover::Watchtower, watched));
        }
        let spendable = self.chain.spendable_above(least, &key.account()).await?;
        let affordable = spendable.units() / fee.units().max(1);
        match u32::try_from(affordable).unwrap_or(u32::MAX) {
            0 => Ok((Cover::Nobody, 0)),
            affordable => Ok((Cover::Tokens, affordable)),
        }
    }

    pub async fn run(mut self) -> Result<Infallible> {
        let mut news = self.host.news.subscribe();
        let mut tick = tokio::time::interval(LOOK_AGAIN);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let is_watched = self.host.read(Peer::cover) == Cover::Watchtower;
            tokio::select! {
                _ = tick.tick() => self.look().await?,
                _ = news.changed(), if is_watched || !self.handed.is_empty() => {
                    if self.hand_over(false).await.is_err() && is_watched {
                        self.look().await?;
                    }
                }
            }
        }
    }

    /// Has the watchtower hold the secrets that the peer has, as far as it has room, and no others.
    /// With nothing to change it is asked only `in_any_case`.
    async fn hand_over(&mut self, in_any_case: bool) -> Result<()> {
        let unsettled: Vec<_> = self.host.read(|peer| peer.unsettled().collect());
        let all: BTreeSet<_> = unsettled.iter().map(|it| it.secrets.hash()).collect();
        let release: Vec<_> = self.handed.difference(&all).copied().collect();
        let new = unsettled.into_iter().filter(|it| !self.handed.contains(&it.secrets.hash()));
        // It may have them from an earlier connection, and then needs no room for them.
        let most = if self.handed.is_empty() && in_any_case {
            usize::MAX
        } else {
            self.room as usize + release.len()
        };
        let hold: Vec<_> = new.take(most).collect();
        if hold.is_empty() && release.is_empty() && !in_any_case {
            return Ok(());
        }

        let taken: Vec<_> = hold.iter().map(|it| it.secrets.hash()).collect();
        let member = self.host.key.account();
        let answer = self.chain.guard(&self.host.key, Guard { member, hold, release }).await;
        self.room = *answer.as_ref().unwrap_or(&0);
        answer?;
        self.handed.retain(|lock| all.contains(lock));
        self.handed.extend(taken);
        // The peer may have been unsure of the chain when it was first told.
        self.host.handle(self.handed.iter().copied().map(Input::Guarded));
        Ok(())
    }
}
