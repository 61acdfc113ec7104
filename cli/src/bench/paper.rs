//! The tables and the plot of the paper, with its figures beside ours.

use super::{Findings, floor::Costs, median, timed};
use crate::{
    output::table,
    report::{self, Series},
};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Currency, Rate};
use ballast_protocol::{
    Ask, Bid, BorrowerPolicy, Command, Event, LenderPolicy, Policy, Routing, Status,
};
use ballast_simulator::{Embedded, Network, Policies, Setup, World};
use plotters::chart::SeriesLabelPosition;
use serde_json::json;

const SIZES: [u32; 5] = [1000, 2000, 4000, 8000, 10_000];
const RUNS: u64 = 5;

/// The paper's set-up, FindRoute and create-edges times for a bailout at each size, in ms.
const BAILOUT: [[f64; 3]; 5] = [
    [33.672, 0.072495, 3.63636],
    [58.514, 0.075099, 7.1581],
    [123.363636, 0.076168, 16.0],
    [269.089109, 0.1378, 42.297],
    [369.6347, 0.2779, 52.7722],
];

#[derive(serde::Serialize)]
struct Row {
    table: &'static str,
    operation: String,
    ours_ms: f64,
    paper_ms: f64,
    /// Where the work is not the same.
    differs: &'static str,
}

/// Account 0 rebalances, and nobody responds by policy.
fn world(users: u32, routing: Routing, seed: u64, chain: &mut Embedded) -> Result<(World, f64)> {
    let (world, set_up_ms) = timed(|| {
        let network = Network::random(users, Currency::USD, seed);
        let lender = LenderPolicy {
            currency: Currency::USD,
            budget: Amount::whole(1),
            cap: None,
            min_rate: Rate::ZERO,
            who: None,
        };
        let borrower = BorrowerPolicy { trusted: Some(Vec::new()), ..Default::default() };
        let mut policies = Policies::new(&network, Currency::USD);
        policies.set(
            &network,
            None,
            Policy { borrower: Some(borrower), lender: Some(lender), ..Policy::default() },
        )?;
        let mut world =
            World::new(&network, &policies, Setup { seed, routing, ..Setup::default() }, chain)?;
        world.build_overlays();
        anyhow::Ok(world)
    });
    Ok((world?, set_up_ms))
}

fn ask() -> Ask {
    let mut ask = Ask::default();
    ask.currency = Currency::USD;
    ask
}

/// Set-up, broadcast, finding the longest route, a response over it, and what follows a transfer.
fn transfer(users: u32, routing: Routing, seed: u64) -> Result<[f64; 5]> {
    let (chain, mut ask) = (&mut Embedded::default(), ask());
    let (mut world, set_up) = world(users, routing, seed, chain)?;
    ask.transfer = Some(Bid { amount: Amount::MAX, rate: Rate::ZERO });
    let (request, broadcast) =
        timed(|| world.start_request(0, ask).inspect(|_| world.run_for(2000)));
    let request = request?;

    let offer = world.peer(1).offers(world.now_ms()).next().map(|offer| offer.body.clone());
    let able: Vec<_> = world
        .accounts()
        .filter(|account| {
            offer.as_ref().and_then(|offer| world.peer(*account).fit(offer.into())).is_some()
        })
        .collect();
    let farthest =
        able.into_iter().max_by_key(|account| world.hops(*account, 0)).unwrap_or_default();
    let (_, route) = timed(|| world.hops(farthest, 0));
    let is_delivered = |world: &World| {
        world.events.iter().any(|(_, event)| matches!(event, Event::Delivered { .. }))
    };
    let (delivered, response) = timed(|| {
        world
            .command(farthest, Command::AnswerOffer { request, take: true })
            .map(|_| world.run_until(5000, is_delivered))
    });
    ensure!(delivered?, "the response did not arrive");

    let (_, edge) = timed(|| world.run_for(20_000));
    world.settle(chain, 0, request)?;
    let (_, stabilize) = timed(|| world.run_for(5000));
    Ok([set_up, broadcast, route, response + edge, stabilize])
}

/// Set-up, reaching ten lenders through the landmark, and their signed loans on the chain.
fn bailout(users: u32, seed: u64) -> Result<[f64; 3]> {
    let (chain, mut ask) = (&mut Embedded::default(), ask());
    let (mut world, set_up) = world(users, Routing::Prefix, seed, chain)?;
    let requestor = users - 1;
    let landmark = world
        .accounts()
        .max_by_key(|account| world.peer(*account).neighbours().count())
        .unwrap_or_default();
    (ask.borrow, ask.lenders, ask.landmark) =
        (Some(Amount::whole(10)), 10, Some(world.id(landmark).clone()));
    let is_ready = |world: &World| {
        world.peer(requestor).requests().any(|request| request.status == Status::Ready)
    };
    let (request, route) = timed(|| {
        world.start_request(requestor, ask).inspect(|_| _ = world.run_until(5000, is_ready))
    });
    let (settled, edges) = timed(|| world.settle(chain, requestor, request?));
    settled?;
    Ok([set_up, route, edges])
}

fn medians<const N: usize>(
    seed: u64,
    measure: impl Fn(u64) -> Result<[f64; N]>,
) -> Result<[f64; N]> {
    let runs = (0..RUNS).map(|run| measure(seed.wrapping_add(run))).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|index| median(runs.iter().map(|run| run[index]).collect())))
}

pub fn measure(run: Findings, seed: u64) -> Result<Findings> {
    let (costs, chord) =
        (Costs::measure()?, medians(seed, |seed| transfer(1000, Routing::Chord, seed))?);
    let prefix = SIZES
        .iter()
        .map(|users| medians(seed, |seed| transfer(*users, Routing::Prefix, seed)))
        .collect::<Result<Vec<_>>>()?;
    let keys = "ours makes keys, and builds three trees by messages";
    let mut rows = Vec::from(
        [
            ("cryptography", "sign", costs.sign, 3.355, ""),
            ("cryptography", "verify", costs.verify, 3.7733, ""),
            ("cryptography", "sign, against its Chord figure", costs.sign, 1.9678, ""),
            ("cryptography", "verify, against its Chord figure", costs.verify, 2.2786, ""),
            (
                "cryptography",
                "encrypt",
                costs.seal,
                0.1707,
                "one RSA operation; ours is HPKE, with a fresh key",
            ),
            ("Chord", "set-up", chord[0], 23_065.0, ""),
            ("Chord", "broadcast", chord[1], 13_913.0, ""),
            ("Chord", "lookup and response", chord[3], 20_773.0, ""),
            ("Chord", "re-assign and stabilize", chord[4], 10_667.6, ""),
            ("prefix", "set-up", prefix[0][0], 26.64, keys),
            (
                "prefix",
                "broadcast",
                prefix[0][1],
                0.144,
                "it only builds the tuple; ours is verified by every peer",
            ),
            ("prefix", "find route", prefix[0][2], 10.34, ""),
            ("prefix", "find route and response", prefix[0][3], 25.38, ""),
        ]
        .map(|(table, operation, ours_ms, paper_ms, differs)| Row {
            table,
            operation: operation.into(),
            ours_ms,
            paper_ms,
            differs,
        }),
    );
    for (users, paper) in SIZES.into_iter().zip(BAILOUT) {
        let steps = [
            ("set-up", keys),
            ("find route", "ours also seals, quotes and signs ten loans"),
            ("create edges", "ours verifies and stores them on the pallet"),
        ];
        for (((step, differs), ours_ms), paper_ms) in
            steps.into_iter().zip(medians(seed, |seed| bailout(users, seed))?).zip(paper)
        {
            rows.push(Row {
                table: "bailout",
                operation: format!("{step}, {users} users"),
                ours_ms,
                paper_ms,
                differs,
            });
        }
    }

    let series = |(index, name): (usize, &str)| {
        (
            name.into(),
            SIZES
                .iter()
                .zip(&prefix)
                .map(|(users, times)| (f64::from(*users), times[index]))
                .collect(),
        )
    };
    let scaling: Vec<Series> = ["set-up", "broadcast", "find route", "find route and response"]
        .into_iter()
        .enumerate()
        .map(series)
        .collect();
    let svg = report::lines(
        "Balance transfer over prefix embedding",
        ["users", "milliseconds"],
        &scaling,
        SeriesLabelPosition::UpperLeft,
    )?;
    let cells = |row: &Row| {
        [
            row.table.into(),
            row.operation.clone(),
            format!("{:.3}", row.ours_ms),
            format!("{:.3}", row.paper_ms),
            format!("{:.4}", row.ours_ms / row.paper_ms),
            row.differs.into(),
        ]
    };
    let note = "The paper's figures are from another machine, an Intel i3 of the 7th generation, with ECDSA and RSA.";
    let text = format!(
        "{}\nMedians of {RUNS} runs, on 1000 users where no size is given.\n{note}\n\n{}",
        table(
            ["Table", "Operation", "Ours (ms)", "Paper (ms)", "Ratio", "Where the work differs"],
            rows.iter().map(cells),
            usize::MAX
        ),
        run.text,
    );
    Ok(Findings {
        json: json!({ "tables": rows, "note": note, "scaling_ms": scaling, "run": run.json }),
        text,
        svg: Some(svg),
    })
}
