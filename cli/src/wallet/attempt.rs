//! Commands that change something: how they are run again, and what their errors mean.

use super::Wallet;
use crate::{
    exit::NotYetKnown,
    output::{note, time},
};
use anyhow::{Error, Result, anyhow};
use ballast_protocol::Command;
use ballast_service::{Attempt, AttemptOptions, PeerApiClient, node_api::Code};
use jsonrpsee::{core::ClientError, types::error::METHOD_NOT_FOUND_CODE};

const RUN_AGAIN: &str = "Run the same command again: it takes up this try, and does nothing twice.";

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Again {
    /// Do it a second time, although an earlier try is under way or was never reported.
    #[arg(long)]
    pub again: bool,
}

pub(super) fn is_unknown_method(error: &ClientError) -> bool {
    matches!(error, ClientError::Call(error) if error.code() == METHOD_NOT_FOUND_CODE)
}

/// The peer's reason without the RPC's wrapping.
pub(super) fn for_a_person(error: Error) -> Error {
    match error.downcast_ref() {
        Some(ClientError::Call(open)) if open.code() == Code::NotYetKnown as i32 => {
            NotYetKnown(format!("{}. {RUN_AGAIN}", open.message())).into()
        }
        Some(unknown) if is_unknown_method(unknown) => {
            anyhow!(
                "the peer that runs is of an earlier release, and cannot do that; restart it with this one"
            )
        }
        Some(ClientError::Call(refusal)) => anyhow!("{}", refusal.message()),
        Some(ClientError::RequestTimeout) => anyhow!("the peer does not answer"),
        Some(ClientError::RestartNeeded(_)) => anyhow!("the peer hung up"),
        _ => error,
    }
}

/// For the result of anything from a command's sending on. A peer that has not answered may still
/// have carried the command out.
pub(super) fn once_sent<T>(result: Result<T, impl Into<Error>>) -> Result<T> {
    result.map_err(Into::into).map_err(|error| match error.downcast_ref() {
        Some(ClientError::Call(refusal)) if refusal.code() != Code::Internal as i32 => error,
        Some(_) => NotYetKnown(format!("{}. {RUN_AGAIN}", for_a_person(error))).into(),
        None => error,
    })
}

impl Wallet {
    /// Carries out `command`, or takes up an earlier try at it and says so.
    pub(super) async fn attempt(
        &self,
        command: Command,
        options: AttemptOptions,
    ) -> Result<Attempt> {
        let attempt = once_sent(self.peer.attempt(command, Some(options)).await)?;
        if attempt.earlier {
            note_earlier(&attempt);
        }
        Ok(attempt)
    }

    /// Call it once the outcome is shown. If it fails, the next run only shows that again.
    pub(super) async fn acknowledge(&self, attempt: &Attempt) {
        _ = self.peer.acknowledge(attempt.id).await;
    }
}

pub(super) fn note_earlier(attempt: &Attempt) {
    let time = time(attempt.time_ms);
    note(format_args!("Taking up the earlier try of {time}. For a second one, add --again."));
}
