//! A network to experiment on, and the checks that stand apart from it.

pub use ballast_primitives::*;
pub use ballast_protocol::{
    Ask, Bid, Change, Command, Event, Input, Refusal, Reply, Routing, Status,
};
pub use ballast_simulator::*;
pub use rand::{Rng, seq::SliceRandom};

/// R is depleted. E and G pay A dearly, and L knows the lenders A and B.
pub const SMALL: &str = "borrower,lender,limit,owed,rate
R,B,200,200,9
E,A,100,60,12
G,A,80,50,10
B,L,250,0,3
A,L,1000,0,3";
pub const R: Account = 0;
pub const B: Account = 1;
pub const E: Account = 2;
pub const A: Account = 3;
pub const G: Account = 4;
pub const L: Account = 5;

pub fn parse(text: &str) -> Network {
    files::read(text.as_bytes(), &Default::default()).unwrap().0
}

pub fn whole(count: u32) -> Amount {
    Amount::whole(count)
}

pub struct Lab {
    pub network: Network,
    pub world: World,
    pub chain: Embedded,
    pub currency: Currency,
    /// How far the chain's time is ahead of the virtual clock, when peers are [served](Self::serve).
    pub ahead_ms: u64,
}

impl Lab {
    pub fn new(network: Network, setup: Setup) -> Self {
        Self::with_policies(network, setup, |_, _| {})
    }

    pub fn small() -> Self {
        Self::new(parse(SMALL), Setup::default())
    }

    pub fn with_policies(
        network: Network,
        setup: Setup,
        edit: impl FnOnce(&Network, &mut Policies),
    ) -> Self {
        let (currency, mut chain) = (network.currency(None, None).unwrap(), Embedded::default());
        let mut policies = Policies::new(&network, currency);
        edit(&network, &mut policies);
        let mut world =
            World::new(&network, &policies, Setup { detailed: true, ..setup }, &mut chain).unwrap();
        world.build_overlays();
        Self { network, world, chain, currency, ahead_ms: 0 }
    }

    /// Takes over `amount` at 5%, and borrows 100 through the best landmark.
    pub fn ask(&self, requestor: Account, amount: u32) -> Ask {
        let mut ask = Ask::default();
        (ask.currency, ask.transfer) =
            (self.currency, Some(Bid { amount: whole(amount), rate: Rate::capped(500) }));
        let landmark =
            self.network.find("L").ok().or(self.network.best_landmark(requestor)).unwrap();
        (ask.borrow, ask.landmark) = (Some(whole(100)), Some(self.world.id(landmark).clone()));
        ask
    }

    pub fn rebalance(&mut self, requestor: Account, ask: Ask) -> Outcome {
        self.world.rebalance(&mut self.chain, requestor, ask, drop).unwrap()
    }

    pub fn status(&self, requestor: Account, id: RequestId) -> Option<Status> {
        self.world.peer(requestor).request(id).map(|request| request.status.clone())
    }

    /// Runs until the request is ready, or has ended.
    pub fn negotiate(&mut self, requestor: Account, id: RequestId) -> Option<Status> {
        let is_done = |status: &Status| status.has_ended() || *status == Status::Ready;
        assert!(self.world.run_until(200_000, |world| {
            world.peer(requestor).request(id).is_none_or(|request| is_done(&request.status))
        }));
        self.status(requestor, id)
    }

    /// The open link on which `borrower` owes `lender`.
    pub fn link(
        &self,
        borrower: Account,
        lender: Account,
    ) -> Option<(LinkId, ballast_protocol::Link)> {
        let parties = (self.world.id(borrower), self.world.id(lender));
        let mut links = self.world.peer(borrower).links();
        links
            .find(|(_, link)| link.is_open() && (&link.key.borrower, &link.key.lender) == parties)
            .map(|(id, link)| (id, link.clone()))
    }

    /// Every peer sees that so many blocks have passed.
    pub fn pass(&mut self, blocks: BlockNumber) {
        self.chain.advance(blocks);
        self.world.show_chain(&mut self.chain, self.network.accounts()).unwrap();
    }

    /// Gives a command in a block of its own, as a person would.
    pub fn run(&mut self, who: Account, command: Command) -> Result<Reply, Refusal> {
        self.pass(1);
        self.world.command(who, command).inspect(|_| self.world.run_for(200))
    }

    pub fn accept(&mut self, who: Account) {
        let proposal = self.world.peer(who).proposals().next().unwrap();
        let accept = Command::Accept { link: proposal.key.id(), commitment: proposal.token() };
        self.run(who, accept).unwrap();
    }

    /// G borrows 100 of 365 BAL from B, at 36.5%.
    pub fn borrowed() -> (Self, LinkId) {
        let mut lab = Lab::small();
        let with = lab.world.id(G).clone();
        lab.run(
            B,
            Command::Open {
                with,
                side: Side::Lender,
                currency: Currency::BAL,
                limit: whole(365),
                rate: Rate::capped(3650),
            },
        )
        .unwrap();
        lab.accept(G);
        let (link, _) = lab.link(G, B).unwrap();
        lab.run(G, Command::Draw { link, amount: whole(100) }).unwrap();
        lab.chain.endow(lab.world.id(G), whole(1000)).unwrap();
        (lab, link)
    }

    /// Every peer sees the chain, and makes the calls that it wants.
    pub fn sync(&mut self) {
        for _ in 0..2 {
            self.world.show_chain(&mut self.chain, self.network.accounts()).unwrap();
            for account in self.network.accounts() {
                for call in self.world.peer(account).calls() {
                    _ = self.chain.submit(&self.world.key(account), call);
                }
            }
        }
    }

    /// Lets everything expire and every proposal arrive, and checks what must hold then.
    pub fn come_to_rest(&mut self) -> Network {
        self.sync();
        self.chain.advance(3000);
        self.sync();
        let is_waiting = |world: &World| {
            world
                .accounts()
                .any(|account| world.peer(account).links().any(|(_, link)| link.proposal.is_some()))
        };
        for _ in 0..40 {
            self.pass(1);
            self.world.heartbeat();
            self.world.run_for(500);
            if !is_waiting(&self.world) {
                break;
            }
        }
        assert!(!is_waiting(&self.world), "a proposal is stuck");
        for peer in self.network.accounts().map(|account| self.world.peer(account)) {
            assert_eq!(peer.holds(), 0);
            assert!(peer.requests().all(|request| request.status.has_ended()));
            assert!(
                peer.evidence()
                    .all(|(_, evidence)| evidence.judge(&self.chain.genesis()) == Ok(None)),
                "an honest peer is convicted"
            );
            for (id, link) in peer.links() {
                let on_chain = self.chain.observe(Vec::new(), vec![id]).unwrap().links.remove(0).1;
                assert_eq!(
                    (link.frozen_by, link.has_contract),
                    (None, on_chain.contract.is_some())
                );
                assert!(!link.is_open() || on_chain.closed.is_none());
            }
        }
        let mut after = self.network.clone();
        after.rows = self.world.rows(Side::Borrower);
        assert_eq!(after.rows, self.world.rows(Side::Lender), "two parties disagree");
        after
    }

    pub fn assert_positions_kept(&mut self) {
        assert_eq!(
            self.come_to_rest().positions(self.currency),
            self.network.positions(self.currency)
        );
    }
}

/// Runs `case` for each seed, on all cores.
pub fn for_seeds<T: Send>(count: u64, case: impl Fn(u64) -> T + Sync) -> Vec<T> {
    use rayon::prelude::*;
    let named = |seed| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| case(seed)))
            .unwrap_or_else(|_| panic!("with seed {seed}"))
    };
    (0..count).into_par_iter().map(named).collect()
}

pub fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}
