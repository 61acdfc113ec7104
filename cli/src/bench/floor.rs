//! One whole rebalancing, against the time that its cryptography takes alone.

use super::{Findings, median, timed};
use crate::run::{Scenario, Traffic};
use anyhow::{Context, Result};
use ballast_primitives::{Digest, RequestId, Response, Signed, verify};
use ballast_protocol::{Key, Operations, Routing, SealingKey, seal};
use ballast_simulator::{Embedded, Setup, seeded};
use codec::MaxEncodedLen;
use nix::sys::{
    resource::{UsageWho, getrusage},
    time::TimeValLike,
};
use rand::Rng;
use serde_json::json;
use std::{hint::black_box, time::Instant};

const PAIRS: u32 = 2000;

/// The milliseconds that each operation takes alone, on one core.
#[derive(Clone, Copy, serde::Serialize)]
pub struct Costs {
    pub sign: f64,
    pub verify: f64,
    pub seal: f64,
    pub open: f64,
}

impl Costs {
    pub fn measure() -> Result<Self> {
        let each = |work: &mut dyn FnMut()| {
            median((0..15).map(|_| timed(|| (0..200).for_each(|_| work())).1 / 200.0).collect())
        };
        let (rng, digest, request) = (&mut seeded(0, "costs"), Digest([1; 32]), RequestId([2; 32]));
        let (key, sealing, body) = (Key::from_seed(&rng.r#gen()), SealingKey::new(rng), [0u8; 272]);
        debug_assert_eq!(body.len(), Signed::<Response>::max_encoded_len());
        let (account, signature, sealed) = (
            key.account(),
            key.sign_digest(digest),
            seal(&sealing.public, request, &body, rng).context("cannot seal")?,
        );
        Ok(Self {
            sign: each(&mut || _ = black_box(key.sign_digest(black_box(digest)))),
            verify: each(&mut || _ = black_box(verify(&signature, black_box(&digest), &account))),
            seal: each(&mut || _ = black_box(seal(&sealing.public, request, &body, rng))),
            open: each(&mut || {
                _ = black_box(sealing.open::<[u8; 272]>(request, black_box(&sealed)))
            }),
        })
    }

    pub fn mean_with(self, other: Self) -> Self {
        let (sign, verify) = (self.sign.midpoint(other.sign), self.verify.midpoint(other.verify));
        Self {
            sign,
            verify,
            seal: self.seal.midpoint(other.seal),
            open: self.open.midpoint(other.open),
        }
    }

    pub fn of(&self, Operations { sign, verify, seal, open }: Operations) -> f64 {
        self.sign * sign as f64
            + self.verify * verify as f64
            + self.seal * seal as f64
            + self.open * open as f64
    }
}

/// What this process has used so far.
struct Usage {
    cpu_s: f64,
    peak_mib: f64,
}

impl Usage {
    fn now() -> Result<Self> {
        let usage = getrusage(UsageWho::RUSAGE_SELF)?;
        let cpu_ms = (usage.user_time() + usage.system_time()).num_milliseconds();
        let kib = if cfg!(target_os = "macos") { usage.max_rss() / 1024 } else { usage.max_rss() };
        Ok(Self { cpu_s: cpu_ms as f64 / 1000.0, peak_mib: kib as f64 / 1024.0 })
    }
}

pub fn measure(
    scenario: impl FnOnce() -> Result<Scenario>,
    routing: Routing,
    seed: u64,
) -> Result<Findings> {
    let costs_before = Costs::measure()?;
    let before = Usage::now()?;
    let start = Instant::now();

    let scenario = scenario()?;
    let chain = &mut Embedded::default();
    let mut world = scenario.world(Setup { seed, routing, ..Setup::default() }, chain)?;
    let setup_s = Usage::now()?.cpu_s - before.cpu_s;
    let outcome = scenario.play_in(&mut world, chain, drop)?;

    let wall_s = start.elapsed().as_secs_f64();
    let after = Usage::now()?;
    let (cpu_s, peak_mib) = (after.cpu_s - before.cpu_s, after.peak_mib);
    // Taken before and after, because a shared machine's speed drifts.
    let costs = costs_before.mean_with(Costs::measure()?);
    let meter = world.meter();
    let floor_s = costs.of(meter.total()) / 1000.0;
    let traffic = Traffic::of(&world, &outcome);
    let accounts = world.accounts();

    let rng = &mut seeded(seed, "pairs");
    let pairs = std::iter::repeat_with(|| {
        (rng.gen_range(accounts.clone()), rng.gen_range(accounts.clone()))
    });
    let hops: Vec<_> = pairs
        .filter(|(from, to)| from != to)
        .take(PAIRS as usize)
        .filter_map(|(from, to)| world.hops(from, to))
        .collect();
    let mean_hops = f64::from(hops.iter().sum::<u32>()) / hops.len().max(1) as f64;
    let per = |operations: Operations, count: u64| {
        [operations.sign, operations.verify, operations.seal, operations.open]
            .map(|all| all as f64 / count.max(1) as f64)
    };
    let (per_offer, per_response) =
        (per(meter.offers, accounts.end.into()), per(meter.responses, traffic.responses_sent));

    let text = [
        format!("A whole rebalancing of {} accounts over {routing}, set-up included", accounts.end),
        format!(
            "  {} parts, {} of {} responses, {} messages",
            outcome.request.lines.len(),
            traffic.responses_delivered,
            traffic.responses_sent,
            traffic.messages
        ),
        format!(
            "  CPU {cpu_s:.2} s, which is {:.2} times its cryptographic floor of {floor_s:.2} s",
            cpu_s / floor_s
        ),
        format!(
            "  of that, {setup_s:.2} s read the network, make the keys and build the overlays; the rest is {:.2} times the floor",
            (cpu_s - setup_s) / floor_s
        ),
        format!(
            "  wall {wall_s:.2} s, which is {:.2} of its CPU time; peak memory {peak_mib:.0} MiB",
            wall_s / cpu_s
        ),
        format!(
            "  signs, verifies, seals, opens: {per_offer:.2?} for the offer at each peer, {per_response:.2?} for each response"
        ),
        format!("  {mean_hops:.2} hops between random pairs ({} of {PAIRS} arrive)", hops.len()),
    ];
    let json = json!({
        "accounts": accounts.end, "routing": routing, "parts": outcome.request.lines.len(), "traffic": traffic,
        "cpu_s": cpu_s, "setup_cpu_s": setup_s, "wall_s": wall_s, "floor_s": floor_s, "peak_mib": peak_mib, "costs_ms": costs,
        "operations": meter, "per_offer_and_peer": per_offer, "per_response": per_response,
        "pair_hops_mean": mean_hops, "pairs": PAIRS, "pairs_arrived": hops.len(),
    });
    Ok(Findings { json, text: text.join("\n"), svg: None })
}
