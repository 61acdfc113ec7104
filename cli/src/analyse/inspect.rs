//! `inspect`.

use crate::{
    input::Reading,
    output::{Out, plain, table},
};
use anyhow::Result;
use ballast_simulator::{
    files::Notes,
    inspect::{Facts, inspect},
};
use std::path::PathBuf;

/// Count a network's accounts, links and debts, and show who is stuck.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast inspect links.csv\n  ballast inspect books.xlsx --sheet Loans\n  ballast inspect list.txt --columns borrower=1,lender=2,owed=3\n  ballast inspect - --json < ledger.json"
)]
pub struct Inspect {
    /// CSV, TSV, .xlsx, .ods, CREDIT_LINKS, an XRP Ledger dump or account_lines replies; - for standard input.
    file: PathBuf,
    #[command(flatten)]
    reading: Reading,
}

#[derive(serde::Serialize)]
struct Findings {
    #[serde(flatten)]
    facts: Facts,
    #[serde(flatten)]
    notes: Notes,
}

impl Inspect {
    pub fn run(self, out: Out) -> Result<()> {
        let (network, notes) = self.reading.load(&self.file, None)?;
        let findings = Findings { facts: inspect(&network), notes };
        out.show_in_order(&findings, || describe(&findings))
    }
}

fn describe(Findings { facts, notes }: &Findings) -> String {
    let some = |names: &[String]| {
        let first: Vec<_> = names.iter().take(8).map(|name| plain(name)).collect();
        let share = 100.0 * names.len() as f64 / facts.accounts as f64;
        format!(
            "{} ({share:.1}%) {}{}",
            names.len(),
            first.join(", "),
            if names.len() > first.len() { ", …" } else { "" }
        )
    };
    let currencies =
        facts.owed.iter().zip(facts.links_by_currency.values()).map(|((currency, owed), links)| {
            [currency.clone(), links.to_string(), owed.to_string()]
        });
    let landmarks = facts
        .landmarks
        .iter()
        .map(|landmark| [landmark.account.clone(), landmark.neighbours.to_string()]);
    let skipped = match notes.skipped {
        0 => String::new(),
        count => format!(" and {count} skipped"),
    };
    let restricted = match (facts.no_ripple, facts.frozen) {
        (0, 0) => String::new(),
        (no_ripple, frozen) => {
            format!("; trust lines with NoRipple: {no_ripple}, frozen: {frozen}")
        }
    };
    [
        format!(
            "Format:       {}, {} rows{skipped}; {} limits capped, {} values rounded",
            notes.format, notes.rows, notes.capped, notes.rounded
        ),
        format!(
            "Accounts:     {} in {} connected part(s); {} have one neighbour",
            facts.accounts, facts.components, facts.with_one_neighbour
        ),
        format!("Links:        {}, {} with debt{restricted}", facts.links, facts.links_with_debt),
        format!("Depleted:     {}", some(&facts.depleted)),
        format!("On no cycle:  {}\n", some(&facts.on_no_cycle)),
        table(["Currency", "Links", "Owed"], currencies, usize::MAX),
        table(["Good landmark", "Neighbours"], landmarks, usize::MAX),
        "A depleted account can pay nobody. Circular rebalancing cannot help one on no cycle."
            .into(),
    ]
    .join("\n")
}
