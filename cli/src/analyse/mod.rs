//! `inspect`, `plan` and `impact`: questions about a network file.

mod impact;
mod inspect;
mod plan;

pub use {impact::Impact, inspect::Inspect, plan::Plan};

use crate::input::Assumptions;

/// What the figures rest on, in words.
fn assumed(assumptions: &Assumptions, rates_drawn: usize) -> String {
    let policies = match &assumptions.policy {
        Some(file) => format!("Policies are those of {}, and else the defaults.", file.display()),
        None => "Borrowers move at any lower rate. Old lenders take credit at the offer's rate, so the requestor pays what it earns. Lenders lend at 8%, and a landmark takes 1 BAL a loan.".into(),
    };
    let rates = if rates_drawn > 0 {
        format!(" {rates_drawn} links have no rate, so each is drawn from 2% to 20%.")
    } else {
        String::new()
    };
    format!("{policies}{rates} Every message arrives.")
}
