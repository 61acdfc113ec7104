//! `ballast-node`: the chain service, the `rebalancing_*` RPC, and optionally workers.

#![allow(clippy::result_large_err, reason = "the SDK's error types")]

mod chain_spec;
mod cli;
mod discovery;
mod guard;
mod head;
mod members;
mod new_chain;
mod new_validator;
mod rpc;
mod service;
mod sharing;
mod stack;
mod tokens;
mod tracker;
mod watchtower;

fn main() -> std::process::ExitCode {
    match cli::run() {
        Ok(()) => std::process::ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            std::process::ExitCode::FAILURE
        }
    }
}
