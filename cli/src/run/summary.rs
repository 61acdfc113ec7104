//! What a run did, as text, JSON, CSV and a page.

use super::{Files, Scenario, purchase::Tries};
use crate::{
    output::{MAX_ROWS, Out, about, table},
    quote, report,
};
use anyhow::{Result, ensure};
use ballast_primitives::{AccountId, Amount};
use ballast_service::views::{Request, Status};
use ballast_simulator::{Network, Outcome, Row, Sum, World, files};
use serde_json::{Value, json};
use std::collections::{BTreeMap, HashMap};

#[derive(Default, serde::Serialize)]
pub struct Traffic {
    pub chain_writes: u32,
    /// The embedded chain takes none.
    pub chain_fee: Option<Amount>,
    /// Only a simulation can know.
    pub responses_possible: Option<u64>,
    pub responses_sent: u64,
    pub responses_delivered: u64,
    pub messages: u64,
    pub hops_mean: f64,
    pub hops_max: u64,
    /// How many responses took each count of hops.
    #[serde(skip)]
    pub hops: BTreeMap<u8, u32>,
}

impl Traffic {
    pub fn of(world: &World, outcome: &Outcome) -> Self {
        let mut hops = BTreeMap::new();
        for count in &outcome.hops {
            *hops.entry(*count).or_default() += 1;
        }
        Self {
            chain_writes: outcome.chain_writes,
            chain_fee: outcome.chain_fee,
            responses_possible: Some(outcome.responses_possible as u64),
            responses_sent: outcome.responses_sent as u64,
            responses_delivered: outcome.request.responses.into(),
            messages: world.messages(),
            hops_mean: outcome
                .hops
                .iter()
                .copied()
                .map(f64::from)
                .fold(0.0, |sum, hops| sum + hops)
                / outcome.hops.len().max(1) as f64,
            hops_max: outcome.hops.iter().copied().max().unwrap_or_default().into(),
            hops,
        }
    }
}

pub struct Summary {
    scenario: Scenario,
    /// By account.
    ids: Vec<AccountId>,
    request: Request,
    traffic: Traffic,
    after: Network,
    closed: Vec<Row>,
    opened: Vec<Row>,
    /// Only the demo of the example has one. `after` is the network before it.
    pub(super) purchase: Option<Tries>,
}

impl Summary {
    pub fn new(
        scenario: Scenario,
        ids: Vec<AccountId>,
        request: Request,
        rows: Vec<Row>,
        traffic: Traffic,
    ) -> Self {
        let mut after = scenario.network.clone();
        let (closed, opened) = after.replace_rows(rows);
        Self { scenario, ids, request, traffic, after, closed, opened, purchase: None }
    }

    /// What the borrowers pay less in a year.
    fn interest_saved(&self) -> Sum {
        let moved = self.opened.iter().filter(|row| row.lender == self.scenario.requestor);
        self.closed.iter().map(Row::yearly_interest).sum::<Sum>()
            - moved.map(Row::yearly_interest).sum::<Sum>()
    }

    fn json(&self, name: quote::Namer) -> Value {
        let Self { after: network, request, .. } = self;
        let rows = |rows: &[Row]| {
            let row = |row: &Row| json!({ "borrower": network.name(row.borrower), "lender": network.name(row.lender), "limit": row.limit, "owed": row.owed, "rate": row.rate, "currency": row.currency });
            rows.iter().map(row).collect::<Vec<_>>()
        };
        let declined = request.declined.iter().map(
            |declined| json!({ "account": name(&declined.account), "reason": declined.reason }),
        );
        let own = json!({
            "request_id": request.id,
            "status": request.status.name(),
            "block": request.status.finalized_in(),
            "requestor": network.name(self.scenario.requestor),
            "currency": self.scenario.currency,
            "amount": self.scenario.ask.amount,
            "rate": self.scenario.ask.rate,
            "borrow": self.scenario.ask.borrow,
            "landmark": self.scenario.ask.landmark,
            "for": self.scenario.ask.goal,
            "rooms": request.rooms,
            "rates_drawn": self.scenario.rates_drawn,
            "interest_saved": self.interest_saved(),
            "closed": rows(&self.closed),
            "opened": rows(&self.opened),
            "declined": declined.collect::<Vec<_>>(),
        });
        let payment = self.purchase.as_ref().map(|tries| json!({ "payment": tries }));
        let parts = [own, json!(request.totals), json!(self.traffic), payment.unwrap_or_default()];
        Value::Object(
            parts
                .iter()
                .filter_map(Value::as_object)
                .flatten()
                .map(|(key, value)| (key.clone(), value.clone()))
                .collect(),
        )
    }

    fn figures(&self) -> String {
        let Traffic {
            chain_writes,
            chain_fee,
            responses_sent,
            responses_delivered,
            messages,
            hops_mean,
            hops_max,
            ..
        } = &self.traffic;
        let mut figures = quote::totals(&self.request);
        figures += &format!(
            "Saved:         the borrowers pay {} {} less interest a year\n",
            about(self.interest_saved()),
            self.scenario.currency
        );
        if self.scenario.rates_drawn > 0 {
            figures += &format!(
                "Rates:         drawn from the seed for {} links that had none\n",
                self.scenario.rates_drawn
            );
        }
        figures += &format!(
            "Responses:     {responses_delivered} of {responses_sent} arrived, in {hops_mean:.2} hops on average and {hops_max} at most; {messages} messages in all\n"
        );
        figures += &format!(
            "Chain writes:  {chain_writes}{}\n",
            chain_fee.map(|fee| format!(", for a fee of {} BAL", about(fee))).unwrap_or_default()
        );
        figures + &quote::outcome(&self.request) + "\n"
    }

    fn text(&self, name: quote::Namer) -> String {
        let links = |title: &str, rows: &[Row]| match rows {
            [] => String::new(),
            rows => format!(
                "\n{title}\n{}",
                table(
                    report::LINK_COLUMNS,
                    rows.iter().map(|row| report::link_cells(&self.after, row)),
                    MAX_ROWS
                )
            ),
        };
        let refusals = Some(quote::refusals(&self.request, name))
            .filter(|table| !table.is_empty())
            .map(|table| format!("\n{table}"));
        [
            links("Before", &self.closed),
            links("After", &self.opened),
            refusals.unwrap_or_default(),
            "\n".into(),
            self.figures(),
            self.purchase
                .as_ref()
                .map(|tries| format!("\n{}", tries.figures()))
                .unwrap_or_default(),
        ]
        .concat()
    }

    pub(super) fn deliver(self, files: Files, out: Out) -> Result<()> {
        let index: HashMap<_, _> = self.ids.iter().zip(self.after.names()).collect();
        let name =
            |id: &AccountId| index.get(id).map_or_else(|| id.to_string(), |name| name.to_string());
        out.show(&self.json(&name), || self.text(&name))?;
        ensure!(
            matches!(self.request.status, Status::Finalized { .. } | Status::Empty),
            "the request ended as {}",
            quote::status(&self.request)
        );
        if let Some(file) = files.report {
            let hops = self
                .traffic
                .hops
                .iter()
                .map(|(hops, count)| (hops.to_string(), f64::from(*count)))
                .collect();
            let plots = Vec::from_iter(
                (!self.traffic.hops.is_empty())
                    .then(|| report::bars("Responses by the hops that they took", hops))
                    .transpose()?,
            );
            let title = format!("{} rebalances", self.after.name(self.scenario.requestor));
            file.finish(
                report::page(
                    &title,
                    &self.figures(),
                    &self.scenario.network,
                    &self.after,
                    self.scenario.requestor,
                    &plots,
                )
                .as_bytes(),
            )?;
        }
        let Some(file) = files.out else { return Ok(()) };
        let mut csv = Vec::new();
        files::write_csv(&self.after, &mut csv)?;
        file.finish(&csv)
    }
}
