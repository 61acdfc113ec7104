//! What a service does for a peer that acts unasked: it shows it blocks, prices its requests, and
//! submits them.

use super::World;
use crate::{Account, Embedded, Error};
use ballast_primitives::{Amount, BlockNumber, RequestId};
use ballast_protocol::{Event, Input, Plan, Price, Remedy, Verdict};

/// Longer than any step takes: so many waits of this long.
const WAITS: usize = 60;
const WAIT_MS: u64 = 5000;
/// Enough for a link to change again.
const STEP_BLOCKS: BlockNumber = 4;
/// Past the expiry of an autopilot's request.
const EXPIRY_BLOCKS: BlockNumber = 400;

impl World {
    /// Prices the requests that `account` signs unasked, and settles those that it then has signed. The
    /// embedded chain takes no fee.
    pub fn settle_unpriced(
        &mut self,
        chain: &mut Embedded,
        account: Account,
    ) -> Result<Vec<RequestId>, Error> {
        let requests: Vec<_> = self.peer(account).unpriced().map(|request| request.id).collect();
        for &request in &requests {
            self.endow_for(chain, account, request)?;
            self.tell(account, Input::Priced { request, price: Price::Of(Amount::ZERO) });
            self.submit(chain, account, request)?;
        }
        Ok(requests)
    }

    /// Plays to their ends the steps that autopilots have begun, by the [events](Self::events). Returns
    /// the requests that were ready.
    pub fn finish_steps(
        &mut self,
        chain: &mut Embedded,
    ) -> Result<Vec<(Account, RequestId)>, Error> {
        let begun = self.events.iter().filter_map(|(account, event)| match event {
            Event::Autopilot(decision) => match &decision.verdict {
                Verdict::Began(plan) => Some((*account, plan.clone())),
                _ => None,
            },
            _ => None,
        });
        let mut requests = Vec::new();
        for (pilot, plan) in begun.collect::<Vec<_>>() {
            let ready = self.finish_step(chain, pilot, &plan)?;
            requests.extend(ready.into_iter().map(|request| (pilot, request)));
        }
        Ok(requests)
    }

    fn finish_step(
        &mut self,
        chain: &mut Embedded,
        pilot: Account,
        plan: &Plan,
    ) -> Result<Vec<RequestId>, Error> {
        let neighbour = plan.with.as_ref().and_then(|with| self.account(with));
        let mut requests = Vec::new();
        for _ in 0..WAITS {
            if !self.peer(pilot).is_piloting() {
                break;
            }
            self.run_until(WAIT_MS, |world| {
                let pilot = world.peer(pilot);
                !pilot.is_piloting() || pilot.unpriced().next().is_some()
            });
            self.pass_blocks(chain, STEP_BLOCKS);
            let asked = neighbour.filter(|it| self.peer(*it).proposed_links().next().is_some());
            self.show_chain(chain, asked).map_err(Error::Chain)?;
            if plan.remedy == Remedy::HigherLimit {
                self.tell(pilot, Input::Heartbeat);
            }
            requests.extend(self.settle_unpriced(chain, pilot)?);
        }
        if plan.remedy != Remedy::HigherLimit {
            self.pass_blocks(chain, EXPIRY_BLOCKS);
            self.show_holders(chain)?;
            // The trees take in the new links.
            self.run_for(WAIT_MS);
        }
        self.pass_blocks(chain, STEP_BLOCKS);
        Ok(requests)
    }
}
