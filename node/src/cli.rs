//! The command line.

use crate::{chain_spec, service};
use sc_cli::SubstrateCli;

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
    /// Print the chain spec of a new chain, made from your own keys.
    NewChain(chain_spec::NewChain),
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

pub fn run() -> sc_cli::Result<()> {
    let cli = Cli::from_args();
    match &cli.command {
        None => cli.create_runner(&cli.run)?.run_node_until_exit(|config| async {
            service::start(config, &cli.extras).map_err(sc_cli::Error::Service)
        }),
        Some(Command::Key(command)) => command.run(&cli),
        Some(Command::NewChain(command)) => Ok(command.run()?),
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
