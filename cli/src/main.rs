//! `ballast`: the wallet, the peer, the simulator and the benchmarks.

mod allocator;
mod analyse;
mod ask;
mod bench;
mod exit;
mod input;
mod output;
mod quote;
mod replay;
mod report;
mod run;
mod wallet;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use output::Out;
use std::process::ExitCode;

/// Lend, borrow and pay in a credit network that can rebalance itself.
#[derive(Parser)]
#[command(
    name = "ballast",
    version,
    after_help = "Examples:\n  ballast balance\n  ballast demo\n  ballast example > paper.csv\n  ballast simulate paper.csv --requestor D --amount 200 --rate 5\n\nExit codes: 0 done, 1 failed, 2 bad arguments, 3 not yet known."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    Demo(run::Demo),
    Simulate(run::Simulate),
    Replay(replay::Replay),
    Inspect(analyse::Inspect),
    Plan(analyse::Plan),
    Impact(analyse::Impact),
    /// Print the paper's example network, or its policies.
    #[command(
        after_help = "Example:\n  ballast example > paper.csv; ballast example --policy > paper.toml"
    )]
    Example {
        /// Print the policies.
        #[arg(long)]
        policy: bool,
    },
    #[command(flatten)]
    Wallet(wallet::Command),
    Bench(bench::Bench),
    /// Print a script that completes commands in your shell.
    #[command(after_help = "Example:\n  source <(ballast completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Runs `work` on this thread, so that child processes are tied to the main one.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}

/// Ends at Ctrl-C or SIGTERM. It listens from the call on, not from the first poll.
fn interrupted() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

fn run(Cli { command, json }: Cli) -> Result<()> {
    let out = Out { json };
    match command {
        Command::Demo(demo) => block_on(demo.run(out)),
        Command::Simulate(simulate) => simulate.run(out),
        Command::Replay(replay) => replay.run(out),
        Command::Inspect(inspect) => inspect.run(out),
        Command::Plan(plan) => plan.run(out),
        Command::Impact(impact) => impact.run(out),
        Command::Example { policy } => {
            output::print(if policy { input::EXAMPLE_POLICY } else { input::EXAMPLE })
        }
        Command::Wallet(command) => block_on(command.run(out)),
        Command::Bench(bench) => bench.run(out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ballast", &mut script);
            output::print(&String::from_utf8(script)?)
        }
    }
}

fn main() -> ExitCode {
    exit::with(run(Cli::parse()))
}

#[test]
fn every_command_is_well_formed_and_has_an_example() {
    fn check(command: &clap::Command) {
        assert!(
            command.has_subcommands() || command.get_after_help().is_some(),
            "{}",
            command.get_name()
        );
        command.get_subcommands().for_each(check);
    }
    Cli::command().debug_assert();
    check(&Cli::command());
}
