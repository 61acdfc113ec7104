//! `plan`.

use crate::{
    input::{Assumptions, Reading},
    output::{Out, about, plain, table},
};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Currency, Rate};
use ballast_protocol::Ask;
use ballast_simulator::plan::{Prospect, plan};
use serde_json::json;
use std::path::PathBuf;

/// Show what an offer would win at a range of rates, and recommend one.
///
/// At each rate the requestor picks the responses that move the most debt, and then the most links.
/// The recommended rate earns most after what it pays; among equals it is the highest that moves at
/// least 99% of the most debt.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast plan paper.csv --requestor D --amount 200")]
pub struct Plan {
    /// The network, or - for standard input.
    file: PathBuf,
    /// The account that rebalances.
    #[arg(long, value_name = "NAME")]
    requestor: String,
    /// Take over links of up to this size in all.
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    amount: Amount,
    /// [default: that of most of the requestor's links]
    #[arg(long, value_name = "C")]
    currency: Option<Currency>,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    reading: Reading,
}

/// One word of a POSIX shell's command.
fn shell_word(word: &str) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./=".contains(c));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

impl Plan {
    fn command(&self, currency: Currency, rate: Rate) -> String {
        let mut words = vec![
            "ballast".into(),
            "simulate".into(),
            self.file.display().to_string(),
            format!("--requestor={}", self.requestor),
        ];
        words.extend([
            format!("--amount={}", self.amount),
            format!("--rate={rate}"),
            format!("--currency={currency}"),
            format!("--seed={}", self.assumptions.seed),
        ]);
        words.extend(
            self.assumptions.policy.iter().map(|file| format!("--policy={}", file.display())),
        );
        words.extend(self.reading.flags());
        words.iter().map(|word| shell_word(word)).collect::<Vec<_>>().join(" ")
    }

    pub fn run(self, out: Out) -> Result<()> {
        ensure!(!self.amount.is_zero(), "--amount must be above zero");
        let (mut network, _) = self.reading.load(&self.file, self.currency)?;
        let (rates_drawn, requestor) =
            (network.draw_rates(self.assumptions.seed), network.find(&self.requestor)?);
        let mut ask = Ask::default();
        ask.currency = network.currency(self.currency, Some(requestor))?;
        let plan = plan(
            &network,
            &self.assumptions.policies(&network, ask.currency)?,
            requestor,
            self.amount,
            &ask,
        );
        let (command, assumed) = (
            plan.recommended.map(|rate| self.command(ask.currency, rate)),
            super::assumed(&self.assumptions, rates_drawn),
        );

        let json = json!({ "currency": ask.currency, "reach": plan.reach, "offers": plan.offers, "recommended": plan.recommended, "command": command, "assumed": assumed });
        out.show(&json, || {
            let row = |Prospect { rate, effect, reach_gained }: &Prospect| {
                let [moved, earned, paid] = [effect.debt_moved, effect.interest_earned, effect.interest_paid].map(about);
                [format!("{rate}%"), effect.transfers.to_string(), moved, earned, paid, format!("{reach_gained:+}")]
            };
            let offers = table(["Rate", "Links won", "Debt moved", "Earns a year", "Pays a year", "Reach"], plan.offers.iter().map(row), usize::MAX);
            let advice = plan.recommended.zip(command).map(|(rate, command)| format!("Offer {rate}%:\n  {}", plain(&command)));
            let advice = advice.unwrap_or("No rate wins a link of this size. Try a larger --amount, or a bailout with --borrow.".into());
            format!("{offers}\nAmounts are in {}. Reach counts the accounts that it can pay, {} now.\n{assumed}\n\n{advice}", ask.currency, plan.reach)
        })
    }
}
