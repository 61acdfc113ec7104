//! Commands that are safe to give again.
//!
//! A wallet can die at any moment, and its owner then runs it again. So the peer stores each
//! attempt together with its effect, and answers the same command with the same attempt, until the
//! wallet says that the owner was told how it ended.

use crate::{Ask, Change, Command, Entry, Event, Link, Peer, Refusal, Reply, Status};
use ballast_primitives::Digest;
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

const MAX_ATTEMPTS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// It may still take effect.
    Open,
    Done,
    /// It took no effect, and never will.
    Failed,
}

/// What to do if the same command was given before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    TakeUp,
    Again,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Attempt {
    pub id: Digest,
    /// As JSON. Of a request it has only what is asked for.
    pub command: String,
    pub reply: Reply,
    pub time_ms: u64,
    pub progress: Progress,
    is_told: bool,
}

/// Two commands are the same if this is. A request that is run again often has other options.
fn substance(command: &Command) -> String {
    let text = match command {
        Command::Rebalance(ask) => {
            let Ask { currency, transfer, borrow, dry_run, .. } = **ask;
            let ask = Ask { currency, transfer, borrow, dry_run, ..Ask::default() };
            serde_json::to_string(&Command::Rebalance(Box::new(ask)))
        }
        command => serde_json::to_string(command),
    };
    text.expect("a command has only text for keys")
}

impl Attempt {
    fn note(&mut self, entry: &Entry) {
        if self.is_answered_by(entry) {
            let is_refused = entry.change == Change::Refused;
            self.progress = if is_refused { Progress::Failed } else { Progress::Done };
        }
    }

    fn is_answered_by(&self, entry: &Entry) -> bool {
        self.progress == Progress::Open
            && self.reply == Reply::Proposed { link: entry.link, sequence: entry.sequence }
    }

    /// Whether giving its command again would do twice what the owner meant once.
    fn stands(&self) -> bool {
        match self.progress {
            Progress::Open => true,
            Progress::Done => !self.is_told,
            Progress::Failed => false,
        }
    }
}

impl Peer {
    pub fn attempt(&self, id: Digest) -> Option<Attempt> {
        let mut attempt = self.store.attempts.get(&id)?.clone();
        if let Reply::Started { request_id } = attempt.reply {
            attempt.progress = match self.request(request_id) {
                Some(request) if request.is_open(self.cx.block) => Progress::Open,
                Some(request) if matches!(request.status, Status::Finalized { .. }) => {
                    Progress::Done
                }
                _ => Progress::Failed,
            };
        }
        Some(attempt)
    }

    /// The attempts that the same command would take up.
    pub fn standing_attempts(&self) -> impl Iterator<Item = Attempt> {
        let all = self.store.attempts.iter().filter_map(|(id, _)| self.attempt(id));
        all.filter(|attempt| attempt.stands() && !self.is_withdrawn(attempt))
    }

    /// It may still take effect, and its link refuses any other change until that is known.
    fn is_withdrawn(&self, attempt: &Attempt) -> bool {
        let Reply::Proposed { link, .. } = attempt.reply else { return false };
        attempt.progress == Progress::Open && self.link(link).is_some_and(Link::is_restating)
    }

    /// The attempt that `command` would take up.
    pub fn earlier_attempt(&self, command: &Command) -> Option<Attempt> {
        let text = substance(command);
        let same = self.standing_attempts().filter(|attempt| attempt.command == text);
        same.max_by_key(|attempt| attempt.time_ms)
    }

    /// Carries out `command`, unless an earlier attempt at it stands. With the attempt it returns
    /// whether that is such an earlier one.
    pub fn try_command(
        &mut self,
        now_ms: u64,
        command: Command,
        repeat: Repeat,
    ) -> Result<(Attempt, bool), Refusal> {
        if let Some(earlier) = self.earlier_attempt(&command)
            && repeat == Repeat::TakeUp
        {
            return Ok((earlier, true));
        }
        let text = substance(&command);
        let spare = self.spare_attempt()?;
        let reply = self.command(now_ms, command)?;
        let mut attempt = Attempt {
            id: Digest::of(self.cx.nonce()),
            command: text,
            progress: if reply == (Reply::Done {}) { Progress::Done } else { Progress::Open },
            reply,
            time_ms: self.cx.time_ms(),
            is_told: false,
        };
        for event in &self.cx.output.events {
            if let Event::Link(entry) = event {
                attempt.note(entry);
            }
        }
        if let Some(spare) = spare {
            self.store.attempts.remove(&spare);
        }
        self.store.attempts.insert(attempt.id, attempt.clone());
        Ok((attempt, false))
    }

    /// The attempt that has to go for a new one to fit.
    fn spare_attempt(&self) -> Result<Option<Digest>, Refusal> {
        if self.store.attempts.len() < MAX_ATTEMPTS {
            return Ok(None);
        }
        let all = self.store.attempts.iter().filter_map(|(id, _)| self.attempt(id));
        let spare = all.filter(|attempt| attempt.is_told || attempt.progress != Progress::Open);
        let oldest = spare.min_by_key(|attempt| (attempt.stands(), attempt.time_ms));
        Ok(Some(oldest.ok_or(Refusal::TooMany)?.id))
    }

    /// The owner knows how the attempt ended, or that it waits for a person.
    pub fn acknowledge(&mut self, id: Digest) {
        if let Some(attempt) = self.store.attempts.edit_if(&id, |attempt| !attempt.is_told) {
            attempt.is_told = true;
        }
    }

    pub(crate) fn note_for_attempts(&mut self, entry: &Entry) {
        let answered = self.store.attempts.values().find(|attempt| attempt.is_answered_by(entry));
        if let Some(id) = answered.map(|attempt| attempt.id)
            && let Some(attempt) = self.store.attempts.edit(&id)
        {
            attempt.note(entry);
        }
    }
}
