//! The command line.

use crate::{chain_spec, new_chain::NewChain, new_validator::NewValidator, service};
use anyhow::Context;
use sc_cli::SubstrateCli;
use std::path::{Path, PathBuf};

#[derive(Debug, clap::Parser)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,

    #[command(flatten)]
    run: sc_cli::RunCmd,

    #[command(flatten)]
    extras: service::Extras,
}

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "made once")]
enum Command {
    /// Make, inspect and insert keys.
    #[command(subcommand)]
    Key(sc_cli::KeySubcommand),
    /// Make and store a validator's keys, and print the line that its chain's founder or group needs.
    NewValidator(NewValidator),
    /// Print the chain spec of a new chain, made from your own keys.
    NewChain(NewChain),
    /// Write the runtime that this node was built with to a file, for `ballast chain upgrade`.
    ExportRuntime { file: PathBuf },
    /// Write blocks to a file.
    ExportBlocks(sc_cli::ExportBlocksCmd),
    /// Read blocks from a file.
    ImportBlocks(sc_cli::ImportBlocksCmd),
    /// Drop blocks that are not finalized.
    Revert(sc_cli::RevertCmd),
    /// Delete the chain's database.
    PurgeChain(sc_cli::PurgeChainCmd),
}

impl SubstrateCli for Cli {
    fn impl_name() -> String {
        "Ballast".into()
    }

    fn impl_version() -> String {
        env!("CARGO_PKG_VERSION").into()
    }

    fn description() -> String {
        env!("CARGO_PKG_DESCRIPTION").into()
    }

    fn author() -> String {
        "The Ballast authors".into()
    }

    fn support_url() -> String {
        "the project's issue tracker".into()
    }

    fn copyright_start_year() -> i32 {
        2026
    }

    fn load_spec(&self, id: &str) -> Result<Box<dyn sc_service::ChainSpec>, String> {
        Ok(Box::new(chain_spec::load(id)?))
    }
}

fn with_causes(result: anyhow::Result<()>) -> sc_cli::Result<()> {
    Ok(result.map_err(|error| format!("{error:#}"))?)
}

fn export_runtime(file: &Path) -> anyhow::Result<()> {
    let code = chain_spec::runtime()?;
    std::fs::write(file, code).with_context(|| format!("cannot write {}", file.display()))
}

pub fn run() -> sc_cli::Result<()> {
    let cli = Cli::from_args();
    match &cli.command {
        None => cli.create_runner(&cli.run)?.run_node_until_exit(|config| async {
            service::start(config, &cli.extras).map_err(sc_cli::Error::Service)
        }),
        Some(Command::Key(command)) => command.run(&cli),
        Some(Command::NewValidator(command)) => with_causes(command.run()),
        Some(Command::NewChain(command)) => with_causes(command.run()),
        Some(Command::ExportRuntime { file }) => with_causes(export_runtime(file)),
        Some(Command::ExportBlocks(command)) => cli.create_runner(command)?.async_run(|config| {
            let parts = service::parts(&config)?;
            Ok((command.run(parts.client, config.database), parts.task_manager))
        }),
        Some(Command::ImportBlocks(command)) => cli.create_runner(command)?.async_run(|config| {
            let parts = service::parts(&config)?;
            Ok((command.run(parts.client, parts.import_queue), parts.task_manager))
        }),
        Some(Command::Revert(command)) => cli.create_runner(command)?.async_run(|config| {
            let parts = service::parts(&config)?;
            let votes =
                Box::new(|client, _, blocks| Ok(sc_consensus_grandpa::revert(client, blocks)?));
            Ok((command.run(parts.client, parts.backend, Some(votes)), parts.task_manager))
        }),
        Some(Command::PurgeChain(command)) => {
            cli.create_runner(command)?.sync_run(|config| command.run(config.database))
        }
    }
}
