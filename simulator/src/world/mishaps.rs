//! What can be done to peers: partitions, tampering, crashes and restores.

use super::{Cause, World};
use crate::{Account, Crash, Tamper, shard::SHARDS};
use rand::Rng;

impl World {
    /// Moves accounts between zones. Accounts reach each other within one zone; None is offline.
    pub fn set_zones(&mut self, zone: impl Fn(Account) -> Option<u8>) {
        let zones = self.accounts().map(zone).collect();
        let before = std::mem::replace(&mut self.wire.zones, zones);
        for account in self.accounts() {
            if self.wire.zones[account as usize] != before[account as usize] {
                self.announce_reach(account, Cause::Zone);
            }
        }
    }

    pub fn set_tamper(&mut self, account: Account, tamper: Option<Tamper>) {
        self.node_mut(account).tamper = tamper;
    }

    /// Plans a crash, and returns the one that was planned and has not happened. It needs
    /// [`Setup::detailed`](super::Setup::detailed).
    pub fn plan_crash(&mut self, account: Account, crash: Option<Crash>) -> Option<Crash> {
        std::mem::replace(&mut self.node_mut(account).disk.as_mut()?.crash, crash)
    }

    /// Copies a peer's disk, which needs [`Setup::detailed`](super::Setup::detailed). The function
    /// that it returns starts the peer again from that copy.
    pub fn back_up(&self, account: Account) -> impl FnOnce(&mut World) + use<> {
        let records = self.node(account).disk.as_ref().map(|disk| disk.records.clone());
        move |world| {
            let shard = &mut world.shards[account as usize % SHARDS];
            let seed = shard.rng.r#gen();
            let node = shard.node(account);
            if let Some((disk, records)) = node.disk.as_mut().zip(records) {
                disk.records = records;
            }
            node.restart(world.now_ms, seed);
            shard.restarted.push(account);
            shard.flush(&world.wire, world.now_ms, account);
        }
    }
}
