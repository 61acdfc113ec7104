//! How many responses arrive, as more relays turn against them.

use super::Findings;
use crate::{
    output::{note, table},
    report::{self, Series},
    run::Scenario,
};
use anyhow::Result;
use ballast_protocol::Routing;
use ballast_simulator::{Embedded, Faults, Setup};
use plotters::chart::SeriesLabelPosition;
use serde_json::json;

const ROUTINGS: [Routing; 3] = [Routing::Prefix, Routing::Chord, Routing::Auto];

pub fn measure(scenario: &Scenario, seed: u64) -> Result<Findings> {
    let faulty =
        (0..=5).map(|tenths| Faults { faulty: f64::from(tenths) / 10.0, ..Faults::default() });
    let (mut series, mut rows, mut runs) = (
        ROUTINGS.map(|routing| -> Series { (routing.to_string(), Vec::new()) }),
        Vec::new(),
        Vec::new(),
    );
    for faults in faulty.chain([Faults { censor: true, ..Faults::default() }]) {
        let mut row = [const { String::new() }; 4];
        row[0] = if faults.censor {
            "censoring lenders".into()
        } else {
            format!("{:.0}% faulty", 100.0 * faults.faulty)
        };
        for (index, routing) in ROUTINGS.into_iter().enumerate() {
            let (_, outcome) = scenario.play(
                Setup { seed, routing, faults, ..Setup::default() },
                &mut Embedded::default(),
                drop,
            )?;
            let (delivered, possible) = (outcome.request.responses, outcome.responses_possible);
            let percent = 100.0 * f64::from(delivered) / possible.max(1) as f64;
            note(format_args!("{}, {routing}: {delivered} of {possible}", row[0]));
            row[index + 1] = format!("{percent:.2}%");
            series[index].1.extend((!faults.censor).then_some((100.0 * faults.faulty, percent)));
            runs.push(json!({ "routing": routing, "faulty": faults.faulty, "censor": faults.censor, "responses_delivered": delivered, "responses_possible": possible }));
        }
        rows.push(row);
    }
    let svg = report::lines(
        "Responses that arrive",
        ["faulty accounts (%)", "delivered of possible (%)"],
        &series,
        SeriesLabelPosition::MiddleLeft,
    )?;
    Ok(Findings {
        json: json!({ "runs": runs }),
        text: table(["Delivered with", "prefix", "chord", "auto"], rows, usize::MAX),
        svg: Some(svg),
    })
}
