//! A [`Lab`] in which nobody is at the keyboard, so that peers do what they do unasked.

use crate::lab::*;
use ballast_protocol::{Policy, Price, Reading};

/// What the chain is taken to charge for any settlement.
pub const CHAIN_FEE: Amount = Amount::whole(1);

impl Lab {
    /// Each account in `files` has that policy file. Others accept higher limits.
    pub fn with_files(network: &str, seed: u64, files: &[(&str, &str)]) -> Self {
        let setup = Setup { seed, ..Setup::default() };
        let mut lab = Self::with_policies(parse(network), setup, |network, policies| {
            let own = files.iter().map(|(name, file)| (Some(*name), *file));
            for (name, file) in own.chain([(None, "[borrower]\nhigher_limits = true")]) {
                let policy: Policy<String> = toml::from_str(file).unwrap();
                policies.set(network, name, policy).unwrap();
            }
        });
        for account in lab.network.accounts() {
            lab.chain.endow(lab.world.id(account), whole(1000)).unwrap();
        }
        lab.pass(20);
        lab
    }

    pub fn named(&self, name: &str) -> Account {
        self.network.find(name).unwrap()
    }

    /// Does for each peer what its service would, for so many seconds of a block each.
    pub fn serve(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.chain.advance(1);
            for account in self.network.accounts() {
                self.serve_one(account);
            }
            self.world.run_for(1000);
        }
    }

    fn serve_one(&mut self, account: Account) {
        let reading = Reading::still(self.world.now_ms() + self.ahead_ms);
        let sight = self.chain.sight(self.world.peer(account).watched(), reading).unwrap();
        self.world.tell(account, Input::Chain(Box::new(sight)));
        self.world.tell(account, Input::Heartbeat);
        let unpriced: Vec<_> = self.world.peer(account).unpriced().map(|it| it.id).collect();
        for request in unpriced {
            self.world.tell(account, Input::Priced { request, price: Price::Of(CHAIN_FEE) });
        }
        for call in self.world.peer(account).calls() {
            _ = self.chain.submit(&self.world.key(account), call);
        }
    }

    pub fn restart(&mut self, account: Account) {
        self.world.back_up(account)(&mut self.world);
    }

    /// The requests of `account` that the chain has settled.
    pub fn settled(&mut self, account: Account) -> usize {
        let requests = self.world.peer(account).requests().map(|request| request.id).collect();
        let view = self.chain.observe(requests, Vec::new()).unwrap();
        view.requests.iter().filter(|(_, settled)| settled.is_some()).count()
    }
}
