//! `plan`.

use crate::{
    input::{Assumptions, Reading},
    output::{Out, about, plain, progress_bar, shell_word, table},
};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Currency, Rate};
use ballast_protocol::{Ask, Goal};
use ballast_simulator::{
    at_leisure,
    plan::{Prospect, Survey},
};
use serde_json::json;
use std::path::PathBuf;

/// Show what an offer would win at a range of rates, and recommend one.
///
/// Each rate is played by real peers. The requestor picks the responses that give it the most room, and
/// then the most links. For room to pay, the recommended rate earns most after what it pays. Among equals,
/// and for room to be paid, it is the highest that gains at least 99% of the most room.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast plan paper.csv --requestor D --amount 200")]
pub struct Plan {
    /// The network, or - for standard input.
    file: PathBuf,
    /// The account that rebalances.
    #[arg(long, value_name = "NAME")]
    requestor: String,
    /// Take over links of up to this size in all.
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    amount: Amount,
    /// What to pick the links for: room to pay, or room to be paid.
    #[arg(long = "for", value_name = "pay|receive", default_value_t)]
    goal: Goal,
    /// [default: that of most of the requestor's links]
    #[arg(long, value_name = "C")]
    currency: Option<Currency>,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    reading: Reading,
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
        words.extend((!self.goal.is_pay()).then(|| format!("--for={}", self.goal)));
        words.extend(
            self.assumptions.policy.iter().map(|file| format!("--policy={}", file.display())),
        );
        words.extend(self.reading.flags());
        words.iter().map(|word| shell_word(word)).collect::<Vec<_>>().join(" ")
    }

    pub fn run(self, out: Out) -> Result<()> {
        ensure!(!self.amount.is_zero(), "--amount must be above zero");
        let (mut network, _) = self.reading.load(&self.file, self.currency)?;
        let rates_drawn = network.draw_rates(self.assumptions.seed);
        let requestor = network.find(&self.requestor)?;
        let currency = network.currency(self.currency, Some(requestor))?;
        let policies = self.assumptions.policies(&network, currency)?;
        let mut ask = at_leisure(Ask::default());
        ask.currency = currency;
        ask.goal = self.goal;
        let survey = Survey {
            network: &network,
            policies: &policies,
            requestor,
            amount: self.amount,
            ask: &ask,
            seed: self.assumptions.seed,
        };
        let bar = progress_bar("trying rates", survey.rates().len());
        let plan = survey.run(|| bar.inc(1))?;
        drop(bar);

        let command = plan.recommended.map(|rate| self.command(currency, rate));
        let assumed = super::assumed(&self.assumptions, &policies, rates_drawn);
        let advice = match plan.recommended.zip(command.as_ref()) {
            Some((rate, command)) => format!("Offer {rate}%:\n  {}", plain(command)),
            None if self.goal.is_pay() => "No rate wins a link of this size. Try a larger --amount, or a bailout with --borrow.".into(),
            None => "No rate wins a link that payments can come over. Try a larger --amount, or a higher limit for a neighbour.".into(),
        };
        let json = json!({
            "currency": currency,
            "for": self.goal,
            "reach": plan.reach,
            "offers": plan.offers,
            "recommended": plan.recommended,
            "command": command,
            "assumed": assumed,
        });
        out.show(&json, || {
            let offers = table(COLUMNS, plan.offers.iter().map(cells), usize::MAX);
            let reach = plan.reach;
            format!("{offers}\nAmounts are in {currency}. Reach counts the accounts that it can pay, {reach} now.\n{assumed}\n\n{advice}")
        })
    }
}

const COLUMNS: [&str; 7] =
    ["Rate", "Links won", "Debt moved", "To be paid", "Earns a year", "Pays a year", "Reach"];

fn cells(Prospect { rate, effect, reach_gained }: &Prospect) -> [String; 7] {
    [
        format!("{rate}%"),
        effect.transfers.to_string(),
        about(effect.debt_moved),
        format!("+{}", about(effect.room_to_be_paid_gained)),
        about(effect.interest_earned),
        about(effect.interest_paid),
        format!("{reach_gained:+}"),
    ]
}
