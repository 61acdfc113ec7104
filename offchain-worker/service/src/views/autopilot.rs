//! `peer_autopilot`.

use ballast_primitives::{Amount, Currency};
use ballast_protocol::{Decision, Mode, Peer, Rooms};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Autopilot {
    pub mode: Mode,
    /// Whether a step is under way.
    pub busy: bool,
    /// How much longer it pauses after a step that failed.
    pub pause_ms: u64,
    /// None if the policy has no autopilot.
    pub budgets: Option<Budgets>,
    /// The newest first.
    pub decisions: Vec<Reasoned>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Budgets {
    pub currency: Currency,
    pub period_days: u16,
    pub credit: Budget,
    /// In the chain's token.
    pub fees: Budget,
    pub outstanding: Budget,
    pub rooms: Rooms,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Budget {
    pub most: Amount,
    pub used: Amount,
    pub left: Amount,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reasoned {
    #[serde(flatten)]
    pub decision: Decision,
    /// The same in words.
    pub reason: String,
}

impl Budget {
    fn new(most: Amount, used: Amount) -> Self {
        Self { most, used, left: most.saturating_sub(used) }
    }
}

impl Autopilot {
    pub(crate) fn of(peer: &Peer, now_ms: u64) -> Self {
        let budgets = peer.autopilot_used(now_ms).map(|(policy, used)| Budgets {
            currency: policy.currency,
            period_days: policy.period_days.get(),
            credit: Budget::new(policy.credit, used.credit),
            fees: Budget::new(policy.fees, used.fees),
            outstanding: Budget::new(policy.cap, used.outstanding),
            rooms: peer.rooms(policy.currency, now_ms),
        });
        let reasoned = |decision: &Decision| Reasoned {
            reason: format!("{}; {}", decision.need, decision.verdict),
            decision: decision.clone(),
        };
        let mut decisions: Vec<_> = peer.decisions().map(reasoned).collect();
        decisions.reverse();
        let pause_ms = peer.autopilot_pause_ms(now_ms);
        Self { mode: peer.autopilot_mode(), busy: peer.is_piloting(), pause_ms, budgets, decisions }
    }
}
