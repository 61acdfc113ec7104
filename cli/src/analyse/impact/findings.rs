//! The trials of `impact`, summed up for each remedy.

use crate::{
    output::{about, plain, table, word},
    report,
};
use anyhow::Result;
use ballast_primitives::Currency;
use ballast_simulator::{
    Sum,
    impact::{Remedy, Trial},
};
use maud::{Markup, html};
use serde::Serialize;

const GAINS: [&str; 6] =
    ["Remedy", "Their payments", "All payments", "Revived", "New credit", "Writes"];
const COSTS: [&str; 7] = [
    "Remedy",
    "Rebalancers pay",
    "and if drawn",
    "Borrowers save",
    "Old lenders gain",
    "Old lenders lose",
    "Landmarks (BAL)",
];
const RISKS: [&str; 5] = ["Remedy", "Rebalancers", "Old lenders", "Lenders", "In all"];

/// Over the seeds.
#[derive(Clone, Copy, Serialize)]
struct Spread<T> {
    least: T,
    median: T,
    most: T,
}

fn spread<T: Copy + PartialOrd>(trials: &[&Trial], of: impl Fn(&Trial) -> T) -> Spread<T> {
    let mut values: Vec<_> = trials.iter().map(|trial| of(trial)).collect();
    values.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    Spread { least: values[0], median: values[values.len() / 2], most: values[values.len() - 1] }
}

impl Spread<f64> {
    fn percent(self) -> String {
        let [least, median, most] = [self.least, self.median, self.most].map(|share| 100.0 * share);
        if least == most {
            format!("{median:.1}%")
        } else {
            format!("{median:.1}% ({least:.1}–{most:.1})")
        }
    }
}

#[derive(Serialize)]
pub(super) struct Finding {
    remedy: Remedy,
    theirs: Spread<f64>,
    all: Spread<f64>,
    revived: Spread<usize>,
    chain_writes: Spread<usize>,
    new_credit: Spread<Sum>,
    /// By those that rebalance, less what they earn.
    interest_paid: Spread<Sum>,
    interest_if_drawn: Spread<Sum>,
    interest_saved: Spread<Sum>,
    interest_gained: Spread<Sum>,
    interest_lost: Spread<Sum>,
    landmark_fees: Spread<Sum>,
    risk_of_rebalancers: Spread<Sum>,
    risk_of_old_lenders: Spread<Sum>,
    risk_of_lenders: Spread<Sum>,
    new_risk: Spread<Sum>,
}

impl Finding {
    fn of(remedy: Remedy, trials: &[Trial]) -> Self {
        let trials: &Vec<_> = &trials.iter().filter(|trial| trial.remedy == remedy).collect();
        Self {
            remedy,
            theirs: spread(trials, |it| it.theirs),
            all: spread(trials, |it| it.all),
            revived: spread(trials, |it| it.revived),
            chain_writes: spread(trials, |it| it.chain_writes),
            new_credit: spread(trials, |it| it.new_credit),
            interest_paid: spread(trials, |it| it.effect.interest_paid - it.effect.interest_earned),
            interest_if_drawn: spread(trials, |it| it.effect.interest_if_drawn),
            interest_saved: spread(trials, |it| it.effect.interest_saved),
            interest_gained: spread(trials, |it| it.interest_gained),
            interest_lost: spread(trials, |it| it.interest_lost),
            landmark_fees: spread(trials, |it| it.effect.landmark_fee),
            risk_of_rebalancers: spread(trials, |it| it.effect.risk_of_rebalancers),
            risk_of_old_lenders: spread(trials, |it| it.effect.risk_of_old_lenders),
            risk_of_lenders: spread(trials, |it| it.effect.risk_of_lenders),
            new_risk: spread(trials, |it| it.new_risk),
        }
    }

    fn name(&self) -> String {
        word(self.remedy).replace('_', " ")
    }

    fn gains(&self) -> [String; 6] {
        [
            self.name(),
            self.theirs.percent(),
            self.all.percent(),
            self.revived.median.to_string(),
            about(self.new_credit.median),
            self.chain_writes.median.to_string(),
        ]
    }

    fn costs(&self) -> [String; 7] {
        [
            self.name(),
            about(self.interest_paid.median),
            about(self.interest_if_drawn.median),
            about(self.interest_saved.median),
            about(self.interest_gained.median),
            about(self.interest_lost.median),
            about(self.landmark_fees.median),
        ]
    }

    fn risks(&self) -> [String; 5] {
        [
            self.name(),
            about(self.risk_of_rebalancers.median),
            about(self.risk_of_old_lenders.median),
            about(self.risk_of_lenders.median),
            about(self.new_risk.median),
        ]
    }
}

pub(super) struct Findings {
    pub remedies: Vec<Finding>,
    pub trials: Vec<Trial>,
    currency: Currency,
}

impl Findings {
    /// `trials` has each of `remedies` at least once.
    pub fn new(remedies: &[Remedy], trials: Vec<Trial>, currency: Currency) -> Self {
        let remedies = remedies.iter().map(|remedy| Finding::of(*remedy, &trials)).collect();
        Self { remedies, trials, currency }
    }

    fn rows<const N: usize>(&self, cells: fn(&Finding) -> [String; N]) -> Vec<[String; N]> {
        self.remedies.iter().map(cells).collect()
    }

    fn headings(&self) -> [String; 3] {
        let currency = self.currency;
        [
            format!(
                "Who gains: payments that succeed, and the credit that this takes, in {currency}"
            ),
            format!("Who pays: interest in {currency} a year, and fees"),
            format!(
                "New risk: what each can now lose to a debtor who could not owe it before, in {currency}"
            ),
        ]
    }

    /// By how many points all payments do better with `remedy` than with `base`.
    fn gain(&self, remedy: Remedy, base: Remedy) -> Option<f64> {
        let share = |remedy| Some(self.remedies.iter().find(|it| it.remedy == remedy)?.all.median);
        Some(100.0 * (share(remedy)? - share(base)?))
    }

    fn conclusions(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let seeds = self.trials.len() / self.remedies.len();
        if seeds > 1 {
            lines.push(format!(
                "These are medians over {seeds} seeds, with the least and the most."
            ));
        }
        if let Some(both) = self.gain(Remedy::Both, Remedy::Nothing) {
            let verdict = if both.abs() < 1.0 { ", which is little or nothing" } else { "" };
            lines.push(format!("Both phases change all payments by {both:+.1} points{verdict}."));
        }
        let gains = [Remedy::HigherLimits, Remedy::Transfer, Remedy::Bailout]
            .map(|it| self.gain(it, Remedy::Nothing));
        if let [Some(limits), Some(transfer), Some(bailout)] = gains
            && let Some(on_top) = self.gain(Remedy::All, Remedy::HigherLimits)
        {
            lines.push(format!(
                "Alone, higher limits change all payments by {limits:+.1} points, transfers by {transfer:+.1} and bailouts by {bailout:+.1}."
            ));
            let verdict = if transfer.max(bailout) > limits { "better" } else { "no better" };
            lines.push(format!(
                "So here the paper's remedies do {verdict} than higher limits. On top of those they add {on_top:+.1} points."
            ));
        }
        let worst = self.trials.iter().filter_map(|trial| trial.worst_off.as_ref());
        lines.push(match worst.max_by_key(|(_, loss)| *loss) {
            Some((lender, loss)) => {
                format!(
                    "The old lender that loses most is {}: up to {} a year.",
                    plain(lender),
                    about(loss)
                )
            }
            None => "No old lender loses any interest.".into(),
        });
        lines
    }

    pub fn text(&self) -> String {
        let [gains, costs, risks] = self.headings();
        [
            format!("{gains}\n{}", table(GAINS, self.rows(Finding::gains), usize::MAX)),
            format!("{costs}\n{}", table(COSTS, self.rows(Finding::costs), usize::MAX)),
            format!("{risks}\n{}", table(RISKS, self.rows(Finding::risks), usize::MAX)),
            self.conclusions().join("\n"),
        ]
        .join("\n")
    }

    pub fn markup(&self) -> Result<Markup> {
        let plot = |title, of: fn(&Finding) -> f64| {
            report::bars(
                title,
                self.remedies.iter().map(|it| (it.name(), 100.0 * of(it))).collect(),
            )
        };
        let plots = [
            plot("Their payments that succeed (%)", |finding| finding.theirs.median)?,
            plot("All payments that succeed (%)", |finding| finding.all.median)?,
        ];
        let [gains, costs, risks] = self.headings();
        Ok(html! {
            @for line in self.conclusions() { p { (line) } }
            (report::plots(&plots))
            (report::rows(&gains, GAINS, &self.rows(Finding::gains)))
            (report::rows(&costs, COSTS, &self.rows(Finding::costs)))
            (report::rows(&risks, RISKS, &self.rows(Finding::risks)))
        })
    }
}
