//! Runs a pallet's benchmarks in a Wasm runtime, and prints its `weights.rs`. See `scripts/weights`.

use anyhow::{Context, Result, anyhow};
use codec::{Decode, Encode};
use frame_benchmarking::{
    Analysis, BenchmarkBatch, BenchmarkConfig, BenchmarkList, BenchmarkMetadata, BenchmarkResult,
    BenchmarkSelector,
};
use frame_support::traits::StorageInfo;
use sp_core::traits::{CallContext, RuntimeCode, WrappedRuntimeCode};
use sp_keystore::{KeystoreExt, testing::MemoryKeystore};
use sp_runtime::traits::BlakeTwo256;
use sp_state_machine::StateMachine;

type HostFunctions =
    (sp_io::SubstrateHostFunctions, frame_benchmarking::benchmarking::HostFunctions);

const STEPS: u32 = 6;
const REPEATS: u32 = 5;

/// What a proof may need for one key besides its value: a path through a trie of a million keys.
const PATH_BYTES: u64 = 5 * 15 * 33;

/// For the calls that release 1 lacks, so that a `WeightInfo` written against it still compiles.
const DEFAULTS: [(&str, &str); 3] = [
    ("register", "(n: u32) -> Weight { Self::close(n) }"),
    ("force_close_step", "(_n: u32) -> Weight { Self::force_close().saturating_mul(2) }"),
    ("repay", "() -> Weight { Self::settle(1) }"),
];

const DEFAULT_NOTE: &str =
    "/// Release 1 lacks it, so by default it weighs what a heavier call does.";

struct Runtime {
    code: Vec<u8>,
    executor: sc_executor::WasmExecutor<HostFunctions>,
}

impl Runtime {
    /// `tracked` counts reads and writes, and spoils the timing.
    fn call<T: Decode>(&self, function: &str, arguments: impl Encode, tracked: bool) -> Result<T> {
        let state = sc_client_db::BenchmarkingState::<BlakeTwo256>::new(
            Default::default(),
            None,
            false,
            tracked,
        )
        .map_err(|error| anyhow!(error))?;
        let (mut extensions, mut changes) =
            (sp_externalities::Extensions::new(), Default::default());
        extensions.register(KeystoreExt::new(MemoryKeystore::new()));
        let code = RuntimeCode {
            code_fetcher: &WrappedRuntimeCode(self.code[..].into()),
            heap_pages: None,
            hash: Vec::new(),
        };
        let result = StateMachine::new(
            &state,
            &mut changes,
            &self.executor,
            function,
            &arguments.encode(),
            &mut extensions,
            &code,
            CallContext::Offchain,
        )
        .execute();
        Ok(T::decode(&mut &result.map_err(|error| anyhow!("{error}"))?[..])?)
    }

    fn run(
        &self,
        list: &BenchmarkList,
        benchmark: &BenchmarkMetadata,
        tracked: bool,
    ) -> Result<Vec<BenchmarkResult>> {
        let mut results = Vec::new();
        for step in 0..STEPS {
            let selected_components = benchmark
                .components
                .iter()
                .map(|(name, low, high)| (*name, low + (high - low) * step / (STEPS - 1)))
                .collect();
            let (pallet, instance, benchmark) =
                (list.pallet.clone(), list.instance.clone(), benchmark.name.clone());
            let config = BenchmarkConfig {
                pallet,
                instance,
                benchmark,
                selected_components,
                verify: tracked,
                internal_repeats: if tracked { 1 } else { REPEATS },
            };
            let batches: Result<Vec<BenchmarkBatch>, String> =
                self.call("Benchmark_dispatch_benchmark", config, tracked)?;
            results.extend(
                batches
                    .map_err(|error| anyhow!(error))?
                    .into_iter()
                    .flat_map(|batch| batch.results),
            );
        }
        Ok(results)
    }
}

/// The base, and the slope if the benchmark has a component. The line goes through the smallest case: else the
/// noise of the large ones would be the price of a small call.
fn fit(results: &Vec<BenchmarkResult>, what: BenchmarkSelector) -> Result<[u128; 2]> {
    let median = |results| Analysis::median_slopes(results, what).ok().context("too few results");
    let size = |result: &BenchmarkResult| result.components.first().map_or(0, |(_, size)| *size);
    let least = results.iter().map(size).min().unwrap_or_default();
    let smallest = results.iter().filter(|result| size(result) == least);
    let smallest =
        smallest.map(|it| BenchmarkResult { components: Vec::new(), ..it.clone() }).collect();
    let slope = median(results)?.slopes.first().copied().unwrap_or_default();
    Ok([median(&smallest)?.base.saturating_sub(slope * u128::from(least)), slope])
}

fn main() -> Result<()> {
    let [_, wasm, pallet, machine] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: weights RUNTIME.wasm PALLET MACHINE")
    };
    let runtime = Runtime {
        code: std::fs::read(wasm)?,
        executor: sc_executor::WasmExecutor::builder()
            .with_allow_missing_host_functions(true)
            .build(),
    };
    let (lists, storage): (Vec<BenchmarkList>, Vec<StorageInfo>) =
        runtime.call("Benchmark_benchmark_metadata", false, false)?;
    let list = lists.iter().find(|list| list.pallet == pallet.as_bytes());
    let list = list.with_context(|| format!("the runtime has no benchmarks of {pallet}"))?;
    let (mut declared, mut defined) = (String::new(), String::new());
    for benchmark in &list.benchmarks {
        let name = String::from_utf8(benchmark.name.clone())?;
        eprintln!("{name}");
        let (timed, mut tracked) =
            (runtime.run(list, benchmark, false)?, runtime.run(list, benchmark, true)?);
        for result in &mut tracked {
            let size = |key: &[u8]| {
                storage
                    .iter()
                    .find(|item| key.starts_with(&item.prefix))
                    .and_then(|item| item.max_size)
                    .unwrap_or_default()
            };
            let read = result.keys.iter().filter(|(_, reads, _, free)| *reads > 0 && !free);
            result.proof_size = read
                .map(|(key, reads, ..)| u64::from(*reads) * (u64::from(size(key)) + PATH_BYTES))
                .sum::<u64>()
                .try_into()?;
        }
        let lines = [
            fit(&timed, BenchmarkSelector::ExtrinsicTime)?,
            fit(&tracked, BenchmarkSelector::ProofSize)?,
            fit(&tracked, BenchmarkSelector::Reads)?,
            fit(&tracked, BenchmarkSelector::Writes)?,
        ];
        let [base, slope] = [0, 1].map(|index| {
            format!(
                "weight::<T>({}, {}, {}, {})",
                lines[0][index], lines[1][index], lines[2][index], lines[3][index]
            )
        });
        let (signature, body) = match benchmark.components.is_empty() {
            true => (format!("fn {name}() -> Weight"), base),
            false => (
                format!("fn {name}(n: u32) -> Weight"),
                format!("{slope}.saturating_mul(n.into()).saturating_add({base})"),
            ),
        };
        declared += &match DEFAULTS.iter().find(|(call, _)| *call == name) {
            Some((_, default)) => format!("{DEFAULT_NOTE}\nfn {name}{default}\n"),
            None => format!("{signature};\n"),
        };
        defined += &format!("{signature} {{ {body} }}\n\n");
    }
    println!(
        "//! Written by `scripts/weights` from a run in Wasm: do not edit.
//!
//! {STEPS} steps of {REPEATS} repeats, fitted by median slopes, on {machine}.

use frame_support::{{traits::Get, weights::Weight}};

/// The weight of each call. An `n` counts the items in its list.
pub trait WeightInfo {{ {declared} }}

/// The measured weights, with the runtime's own for reads and writes.
pub struct Measured<T>(core::marker::PhantomData<T>);

fn weight<T: frame_system::Config>(picoseconds: u64, proof_bytes: u64, reads: u64, writes: u64) -> Weight {{
    Weight::from_parts(picoseconds, proof_bytes).saturating_add(T::DbWeight::get().reads_writes(reads, writes))
}}

impl<T: frame_system::Config> WeightInfo for Measured<T> {{ {defined} }}"
    );
    Ok(())
}
