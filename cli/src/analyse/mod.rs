//! `inspect`, `plan` and `impact`: questions about a network file.

mod impact;
mod inspect;
mod plan;

pub use {impact::Impact, inspect::Inspect, plan::Plan};

use crate::{input::Assumptions, output::about};
use ballast_simulator::Policies;

/// What the figures rest on, in words.
fn assumed(assumptions: &Assumptions, defaults: &Policies, rates_drawn: usize) -> String {
    let policies = match (&assumptions.policy, defaults.cap()) {
        (Some(file), _) => format!("Policies are those of {}, and else the defaults.", file.display()),
        (None, None) => "Borrowers move at any lower rate. Old lenders take credit at the offer's rate, so the requestor pays what it earns. Lenders lend at 8%, and a landmark takes 1 BAL a loan.".into(),
        (None, Some(cap)) => format!(
            "Borrowers move to save half a point, and accept higher limits. Old lenders and lenders lend to a stranger at two points above their highest rate, up to {} and a quarter of what they can pay. A landmark takes 1 BAL a loan.",
            about(cap)
        ),
    };
    let rates = if rates_drawn > 0 {
        format!(" {rates_drawn} links have no rate, so each is drawn from 2% to 20%.")
    } else {
        String::new()
    };
    format!("{policies}{rates} Every message arrives.")
}
