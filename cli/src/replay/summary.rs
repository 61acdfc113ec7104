//! What a replay did, as text, JSON, CSV and a page.

use crate::{
    output::{MAX_ROWS, about, table},
    report,
};
use anyhow::Result;
use ballast_protocol::{PaymentStatus, Remedy};
use ballast_simulator::{
    Made, Network,
    files::Payments,
    replay::{Replay, Totals, Volume, cause_of},
};
use ballast_text::as_cell;
use maud::html;
use plotters::chart::SeriesLabelPosition;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

const LOG_COLUMNS: [&str; 9] =
    ["payer", "payee", "amount", "currency", "status", "cause", "fee", "hops", "attempts"];
/// How many points the plot of the share paid has, at most.
const POINTS: usize = 50;

pub(super) struct Summary<'a> {
    network: &'a Network,
    payments: &'a Payments,
    replay: &'a Replay,
    totals: Totals,
    faulty: usize,
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

impl<'a> Summary<'a> {
    pub fn new(network: &'a Network, payments: &'a Payments, replay: &'a Replay) -> Self {
        let faulty = network.accounts().filter(|account| replay.world.is_faulty(*account)).count();
        Self { network, payments, replay, totals: replay.totals(), faulty }
    }

    fn by_remedy(&self) -> [(Remedy, usize); 3] {
        Remedy::ALL.map(|remedy| {
            (remedy, self.replay.steps.iter().filter(|(_, it)| *it == remedy).count())
        })
    }

    fn rebalancers(&self) -> usize {
        self.replay.steps.iter().map(|(account, _)| account).collect::<BTreeSet<_>>().len()
    }

    pub fn json(&self) -> Value {
        let totals = &self.totals;
        let effect = &self.replay.effect;
        let by_remedy: BTreeMap<_, _> = self.by_remedy().into_iter().collect();
        json!({
            "payments": totals.payments,
            "paid": totals.paid,
            "failed": totals.payments - totals.paid,
            "failures": totals.failures,
            "skipped_zero": self.payments.zero,
            "skipped_to_self": self.payments.to_self,
            "volume": totals.volumes,
            "hops_mean": totals.mean_hops(),
            "hops_max": totals.most_hops(),
            "retried": totals.retried,
            "messages": totals.messages,
            "chain_writes": totals.chain_writes,
            "faulty": self.faulty,
            "rebalancings": self.replay.steps.len(),
            "rebalancings_by_remedy": by_remedy,
            "rebalancings_failed": self.replay.failed_steps,
            "rebalancers": self.rebalancers(),
            "new_credit": effect.new_credit(),
            "new_risk": effect.new_risk(),
            "fees": effect.landmark_fee,
        })
    }

    fn figures(&self) -> String {
        let Totals { payments, paid, retried, messages, chain_writes, .. } = self.totals;
        let mut lines =
            vec![format!("Paid:          {paid} of {payments} ({:.2}%)", percent(paid, payments))];
        let Payments { zero, to_self, .. } = *self.payments;
        if zero + to_self > 0 {
            lines.push(format!(
                "Skipped:       {zero} that round to zero, and {to_self} to the payer itself"
            ));
        }
        for (currency, Volume { asked, paid, fees }) in &self.totals.volumes {
            let [asked, paid, fees] = [asked, paid, fees].map(about);
            lines.push(format!("Volume:        {paid} of {asked} {currency}, for {fees} in fees"));
        }
        lines.push(format!(
            "Hops:          {:.2} on average and {} at most, all paths of a payment together",
            self.totals.mean_hops(),
            self.totals.most_hops()
        ));
        if self.faulty > 0 {
            lines.push(format!(
                "Faulty:        {} accounts; {retried} payments took more than one attempt",
                self.faulty
            ));
        }
        let Replay { steps, failed_steps, effect, .. } = self.replay;
        if steps.len() + failed_steps > 0 {
            let [limits, transfers, bailouts] = self.by_remedy().map(|(_, count)| count);
            lines.push(format!(
                "Rebalancings:  {} by {} accounts: {limits} higher limits, {transfers} transfers, {bailouts} bailouts; {failed_steps} more failed",
                steps.len(),
                self.rebalancers()
            ));
            let credit = about(effect.new_credit());
            lines.push(format!(
                "New credit:    {credit}, for {} BAL in landmarks' fees",
                effect.landmark_fee
            ));
        }
        lines.push(format!("Messages:      {messages}"));
        lines.push(format!("Chain writes:  {chain_writes}\n"));
        lines.join("\n")
    }

    fn failures(&self) -> Vec<[String; 2]> {
        let mut failures: Vec<_> = self.totals.failures.iter().collect();
        failures.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        failures
            .into_iter()
            .map(|(cause, count)| [cause.replace('_', " "), count.to_string()])
            .collect()
    }

    pub fn text(&self) -> String {
        match self.failures() {
            none if none.is_empty() => self.figures(),
            rows => {
                format!("{}\n{}", self.figures(), table(["Failed", "Payments"], rows, MAX_ROWS))
            }
        }
    }

    pub fn log(&self) -> Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(LOG_COLUMNS)?;
        for (row, Made { status, fee, hops, attempts, .. }) in &self.replay.log {
            let (status, cause) = match status {
                PaymentStatus::Failed(failure) => ("failed", cause_of(*failure)),
                _ => ("paid", String::new()),
            };
            csv.write_record([
                as_cell(self.network.name(row.payer)),
                as_cell(self.network.name(row.payee)),
                row.amount.to_string(),
                as_cell(&row.currency.to_string()),
                status.into(),
                cause,
                fee.to_string(),
                hops.to_string(),
                attempts.to_string(),
            ])?;
        }
        Ok(csv.into_inner()?)
    }

    /// The share that is paid of each stretch of the list, and of all up to its end.
    fn share_plot(&self) -> Result<String> {
        let log = &self.replay.log;
        let mut stretches = Vec::new();
        let mut running = Vec::new();
        let mut tried = 0;
        let mut paid = 0;
        for stretch in log.chunks(log.len().div_ceil(POINTS).max(1)) {
            let paid_here =
                stretch.iter().filter(|(_, made)| made.status == PaymentStatus::Paid).count();
            tried += stretch.len();
            paid += paid_here;
            stretches.push((tried as f64, percent(paid_here, stretch.len())));
            running.push((tried as f64, percent(paid, tried)));
        }
        let series = [("so far".into(), running), ("of each stretch".into(), stretches)];
        report::lines(
            "Payments that are made",
            ["payments tried", "paid (%)"],
            &series,
            SeriesLabelPosition::LowerLeft,
        )
    }

    pub fn page(&self) -> Result<String> {
        let mut plots = vec![self.share_plot()?];
        if self.totals.paid > 0 {
            let hops =
                self.totals.hops.iter().map(|(hops, count)| (hops.to_string(), *count as f64));
            plots.push(report::bars("Payments by their hops", hops.collect())?);
        }
        let short_of_room = self.replay.short_of_room().into_iter();
        let short_of_room: Vec<_> = short_of_room
            .map(|(payee, count)| [self.network.name(payee).into(), count.to_string()])
            .collect();
        let body = html! {
            pre { (self.figures()) }
            (report::plots(&plots))
            (report::rows("Why payments failed", ["Cause", "Payments"], &self.failures()))
            (report::rows("Payees with too little room to be paid", ["Payee", "Payments"], &short_of_room))
        };
        Ok(report::frame(&format!("{} payments, replayed", self.totals.payments), body))
    }
}
