//! One whole rebalancing: offer, negotiation, and the single write.

use crate::{Account, Chain, Error, World, seeded};
use ballast_primitives::{Amount, MAX_PARTS, RequestId};
use ballast_protocol::{Ask, Command, Event, Input, Refusal, Reply, Request, Status};
use rand::Rng;
use rayon::prelude::*;
use std::collections::HashSet;

/// Covers the deposits and the transaction fee of the largest settlement.
const RESERVE: Amount = Amount::whole(MAX_PARTS / 10);

/// How far a rebalancing is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Negotiating { status: Status, responses: u32 },
    Settling { parts: usize },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub request: Request,
    pub chain_writes: u32,
    pub chain_fee: Option<Amount>,
    /// The honest borrowers that would respond if the offer reached them, before the requestor has enough.
    pub responses_possible: usize,
    pub responses_sent: usize,
    /// Of each response that was acknowledged.
    pub hops: Vec<u8>,
}

/// Virtual time is free, so the offer stays open long and the settlement expires late.
pub fn at_leisure(mut ask: Ask) -> Ask {
    ask.window_ms = 60_000;
    ask.patience_ms = 20_000;
    ask.expiry_blocks = 3000;
    ask
}

impl World {
    pub fn start_request(&mut self, requestor: Account, ask: Ask) -> Result<RequestId, Refusal> {
        match self.command(requestor, Command::Rebalance(Box::new(ask)))? {
            Reply::Started { request_id } => Ok(request_id),
            _ => Err(Refusal::UnknownRequest),
        }
    }

    /// Plays a request to its end. The requestor approves whatever it gets within its caps, and is
    /// given the tokens for it.
    pub fn rebalance(
        &mut self,
        chain: &mut dyn Chain,
        requestor: Account,
        ask: Ask,
        mut progress: impl FnMut(Step),
    ) -> Result<Outcome, Error> {
        let window_ms = ask.window_ms;
        let id = self.start_request(requestor, ask)?;
        // An account with no link makes its offer once the landmark has taken it in.
        self.run_until(window_ms, |world| {
            let peer = world.peer(requestor);
            peer.offer(id).is_some()
                || peer.request(id).is_none_or(|it| it.status != Status::Collecting)
        });
        let turns = self.turns(requestor, id);
        self.stir(window_ms);
        let request = |world: &Self| {
            world.peer(requestor).request(id).cloned().ok_or(Refusal::UnknownRequest)
        };
        let mut last = None;
        self.run_until(3_600_000, |world| {
            let Some(Request { status, .. }) = world.peer(requestor).request(id) else {
                return true;
            };
            if last.replace(status.clone()).as_ref() != Some(status) {
                progress(Step::Negotiating {
                    status: status.clone(),
                    responses: world.peer(requestor).responses(id),
                });
            }
            status.has_ended() || *status == Status::Ready
        });

        let (mut chain_writes, mut chain_fee, agreed) = (0, None, request(self)?);
        if agreed.status == Status::Ready {
            progress(Step::Settling { parts: agreed.lines.len() });
            (chain_writes, chain_fee) = self.settle(chain, requestor, id)?;
        }
        self.run_for(1000);

        let responded = self.events.iter().filter(|(_, event)| *event == Event::Responded(id));
        let responded: HashSet<_> = responded.map(|(account, _)| *account).collect();
        let last_turn_ms = self.peer(requestor).offer(id).map_or(0, |(_, last_ms)| last_ms);
        let is_possible = |(account, turn_ms): &&(Account, u64)| {
            *turn_ms <= last_turn_ms || responded.contains(account)
        };
        let responses_possible = turns.iter().filter(is_possible).count();
        let responses_sent = responded.len();
        let events = self.events.iter().map(|(_, event)| event);
        let hops = events.filter_map(|event| match event {
            Event::Delivered { request, hops } if *request == id => Some(*hops),
            _ => None,
        });
        Ok(Outcome {
            request: request(self)?,
            chain_writes,
            chain_fee,
            responses_possible,
            responses_sent,
            hops: hops.collect(),
        })
    }

    /// When each borrower would respond to the offer of a request.
    fn turns(&self, requestor: Account, id: RequestId) -> Vec<(Account, u64)> {
        let Some((offer, _)) = self.peer(requestor).offer(id) else { return Vec::new() };
        let others = self.accounts().into_par_iter().filter(|account| *account != requestor);
        others.filter_map(|account| Some((account, self.peer(account).turn_ms(offer)?))).collect()
    }

    /// Approves a request that is ready, and shows its parties the result. Returns the writes to
    /// the chain that this took, and their fee.
    pub fn settle(
        &mut self,
        chain: &mut dyn Chain,
        requestor: Account,
        id: RequestId,
    ) -> Result<(u32, Option<Amount>), Error> {
        self.endow_for(chain, requestor, id)?;
        self.command(requestor, Command::Approve { request: id, submit: true })?;
        self.submit(chain, requestor, id)
    }

    pub(crate) fn endow_for(
        &self,
        chain: &mut dyn Chain,
        requestor: Account,
        id: RequestId,
    ) -> Result<(), Error> {
        let totals = self.peer(requestor).request(id).ok_or(Refusal::UnknownRequest)?.totals();
        let cost = totals.tokens_paid.saturating_add(totals.landmark_fee).saturating_add(RESERVE);
        chain.endow(self.id(requestor), cost).map_err(Error::Chain)
    }

    pub(crate) fn submit(
        &mut self,
        chain: &mut dyn Chain,
        requestor: Account,
        id: RequestId,
    ) -> Result<(u32, Option<Amount>), Error> {
        let (mut writes, mut fee) = (0, None);
        for call in self.peer(requestor).calls() {
            match chain.submit(&self.key(requestor), call) {
                Ok(paid) => (writes, fee) = (writes + 1, paid),
                Err(reason) => self.tell(requestor, Input::Failed { request: id, reason }),
            }
        }
        self.show_holders(chain)?;
        Ok((writes, fee))
    }

    /// Shows the chain to all that have signed a deal.
    pub(crate) fn show_holders(&mut self, chain: &mut dyn Chain) -> Result<(), Error> {
        let parties: Vec<_> =
            self.accounts().filter(|account| self.peer(*account).holds() > 0).collect();
        self.show_chain(chain, parties).map_err(Error::Chain)
    }

    /// Plays the partition and the churn while an offer is open.
    fn stir(&mut self, window_ms: u64) {
        const STRETCHES: u64 = 4;
        let (faults, spared, rng) =
            (self.setup.faults, self.setup.spared, &mut seeded(self.setup.seed, "zones"));
        if faults.partition_ms > 0 {
            let sides: Vec<u8> = self.accounts().map(|_| rng.gen_range(0..2)).collect();
            self.set_zones(|account| Some(sides[account as usize]));
            self.run_for(faults.partition_ms);
        }
        if faults.churn > 0.0 {
            let absence = |account| {
                (rng.gen_bool(faults.churn) && spared != Some(account))
                    .then(|| rng.gen_range(0..STRETCHES))
            };
            let absences: Vec<_> = self.accounts().map(absence).collect();
            for stretch in 0..STRETCHES {
                self.set_zones(|account| {
                    (absences[account as usize] != Some(stretch)).then_some(0)
                });
                self.run_for(window_ms / 4 / STRETCHES);
            }
        }
        self.set_zones(|_| Some(0));
    }
}
