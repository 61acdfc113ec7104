//! Payments in a [`Lab`], one step at a time.

use crate::lab::*;
pub use ballast_protocol::{Approval, Bill, Failure, Order, PaymentStatus};
use ballast_protocol::{Call, Payment, Policy, RelayPolicy};

/// Each can pay the next 100.
pub const LINE: &str = "borrower,lender,limit,owed,currency
Alice,Bob,100,0,BAL
Bob,Charlie,100,0,BAL
Charlie,Dave,100,0,BAL";
pub const ALICE: Account = 0;
pub const BOB: Account = 1;
pub const CHARLIE: Account = 2;
pub const DAVE: Account = 3;

pub const AT_ONCE: Order =
    Order { approval: Approval::Given, max_fee: None, again: false, expiry_blocks: None };

pub struct Billed {
    pub id: Digest,
    pub text: String,
}

pub fn charging(fee: u32) -> RelayPolicy<String> {
    RelayPolicy { fee: whole(fee), ..RelayPolicy::default() }
}

impl Lab {
    /// Every account relays for a fee of 2, but for the `others`.
    pub fn market<const N: usize>(network: &str, others: [(&str, RelayPolicy<String>); N]) -> Self {
        let setup = Setup { routing: Routing::Prefix, ..Setup::default() };
        let mut lab = Self::with_policies(parse(network), setup, |network, policies| {
            let others = others.map(|(name, relay)| (Some(name), relay));
            for (name, relay) in [(None, charging(2))].into_iter().chain(others) {
                let policy = Policy { relay: Some(relay), ..Policy::default() };
                policies.set(network, name, policy).unwrap();
            }
        });
        lab.pass(10);
        lab
    }

    pub fn line() -> Self {
        Self::market(LINE, [])
    }

    pub fn bill(&mut self, payee: Account, amount: u32) -> Billed {
        let memo = "for a loaf".into();
        let bill =
            Bill { amount: whole(amount), currency: self.currency, memo, lifetime_ms: 3_600_000 };
        let (id, text) = self.world.invoice(payee, bill).unwrap();
        Billed { id, text }
    }

    pub fn order(&mut self, payer: Account, bill: &Billed, order: Order) -> Result<Reply, Refusal> {
        self.world.command(payer, Command::Pay { invoice: bill.text.clone(), order })
    }

    /// Runs with no new block, for as long as the payer can go on trying.
    pub fn pay(&mut self, payer: Account, bill: &Billed, order: Order) -> Payment {
        self.order(payer, bill, order).unwrap();
        self.world.run_for(50_000);
        self.world.payment(payer, bill.id).unwrap().clone()
    }

    pub fn status_of(&self, account: Account, bill: &Billed) -> Option<PaymentStatus> {
        self.world.payment(account, bill.id).map(|payment| payment.status)
    }

    /// `blocks` pass, `step` at a time. The peers of `accounts` see each, and make their calls.
    pub fn live(&mut self, blocks: BlockNumber, step: BlockNumber, accounts: &[Account]) {
        for _ in 0..blocks / step {
            self.chain.advance(step);
            self.world.show_chain(&mut self.chain, accounts.iter().copied()).unwrap();
            for &account in accounts {
                self.world.tell(account, Input::Heartbeat);
                let peer = self.world.peer(account);
                for call in peer
                    .calls()
                    .into_iter()
                    .chain(Call::register(peer.overdue(self.world.now_ms())))
                {
                    _ = self.chain.submit(&self.world.key(account), call);
                }
            }
            self.world.run_for(1000);
        }
    }

    /// Lets every lock end. Returns by how much each account's position has changed.
    pub fn gains(&mut self) -> Vec<i128> {
        let everybody: Vec<_> = self.network.accounts().collect();
        self.live(60, 3, &everybody);
        self.live(1000, 50, &everybody);
        let after = self.come_to_rest().positions(self.currency);
        assert_eq!(self.world.locked().next(), None, "a lock stays");
        let before = self.network.positions(self.currency);
        let unit = whole(1).units() as i128;
        let gains = after.into_iter().zip(before).map(|(after, before)| (after - before).units());
        gains.inspect(|gain| assert_eq!(gain % unit, 0)).map(|gain| gain / unit).collect()
    }

    /// What is owed on each link, in the order of the network's file.
    pub fn debts(&self) -> Vec<String> {
        self.world.now(&self.network).rows.iter().map(|row| row.owed.to_string()).collect()
    }

    pub fn cut_off(&mut self, away: &[Account]) {
        self.world.set_zones(|account| (!away.contains(&account)).then_some(0));
    }
}
