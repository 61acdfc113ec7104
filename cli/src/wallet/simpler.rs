//! A higher limit with a present neighbour, where that does as well as a request.

use super::{Wallet, attempt::Again, confirm, link::Signer};
use crate::output::{Out, about};
use anyhow::Result;
use ballast_primitives::{Amount, Side};
use ballast_protocol::{Goal, Raise};
use ballast_service::{
    PeerApiClient,
    views::{Request, Way},
};
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Simpler {
    #[serde(flatten)]
    raise: Raise,
    /// The room that it gives.
    room: Amount,
    /// What proposes it.
    command: String,
}

/// What the request gives of the room that it is for, or if that is nothing, what it has asked for.
fn room_wanted(Request { ask, totals, .. }: &Request) -> Amount {
    let amount = ask.transfer.map_or(Amount::ZERO, |bid| bid.amount);
    let (gained, asked) = match ask.goal {
        Goal::Pay => {
            (totals.room_to_pay_gained, amount.saturating_add(ask.borrow.unwrap_or_default()))
        }
        Goal::Receive => (totals.room_to_be_paid_gained, amount),
    };
    if gained.is_zero() { asked } else { gained }
}

impl Wallet {
    /// A peer of version 1 knows of none.
    pub(super) async fn simpler_step(&self, request: &Request) -> Option<Simpler> {
        let room = room_wanted(request);
        let raise =
            self.peer.higher_limit(request.ask.goal, request.ask.currency, room).await.ok()??;
        let command = Way::of_raise(&raise, &self.names).command;
        Some(Simpler { raise, room, command })
    }

    pub(super) fn describe_simpler(&self, Simpler { raise, room, command }: &Simpler) -> String {
        let (with, room, currency) = (self.name(&raise.with), about(room), raise.currency);
        let more = about(raise.more);
        let step = match raise.side {
            Side::Lender => {
                format!("lend {with} {more} {currency} more, and you can be paid {room} more")
            }
            Side::Borrower => {
                format!(
                    "if {with} agrees to lend you {more} {currency} more, you can pay {room} more"
                )
            }
        };
        format!("Simpler:       {step}, with no fee and no stranger:\n               {command}\n")
    }

    /// Proposes it if the owner says so. Returns whether it has.
    pub(super) async fn offer_simpler(&self, simpler: &Simpler, out: Out) -> Result<bool> {
        if !confirm("Propose that higher limit instead?", false).await? {
            return Ok(false);
        }
        let command = Way::of_raise(&simpler.raise, &self.names).start;
        self.propose(command, Again { again: false }, Signer::Person, out).await?;
        Ok(true)
    }
}
