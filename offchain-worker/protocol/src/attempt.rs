//! Commands that are safe to give again.
//!
//! A wallet can die at any moment, and its owner then runs it again. So the peer stores each
//! attempt together with its effect, and answers the same command with the same attempt, until the
//! wallet says that the owner was told how it ended.

use crate::{
    command::{Command, Reply},
    context::Context,
    history::{Change, Entry},
    refusal::Refusal,
    request::Ask,
    store::{Damaged, Durable, Record, Stored, Table, TableId},
};
use ballast_primitives::{Digest, LinkId, RequestId};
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
            let Ask { currency, transfer, borrow, dry_run, goal, .. } = **ask;
            let ask = Ask { currency, transfer, borrow, dry_run, goal, ..Ask::default() };
            serde_json::to_string(&Command::Rebalance(Box::new(ask)))
        }
        command => serde_json::to_string(command),
    };
    text.expect("a command has only text for keys")
}

impl Stored for Attempt {
    const TABLE: TableId = TableId::Attempts;

    type Key = Digest;
}

impl Attempt {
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

/// What attempts need to know of their effects, besides the lines of the history.
pub(crate) trait Effects {
    fn progress_of(&self, request: RequestId) -> Progress;

    fn progress_of_repayment(&self, repayment: Digest) -> Progress;

    /// Whether the owner has taken back its change to `link`. That may still take effect, and the
    /// link refuses any other change until that is known.
    fn is_withdrawn(&self, link: LinkId) -> bool;
}

/// The right to add one attempt, which is got before its command is carried out.
pub(crate) struct Slot {
    command: String,
    /// The attempt that has to go for the new one to fit.
    in_place_of: Option<Digest>,
}

#[derive(Default)]
pub(crate) struct Attempts {
    rows: Table<Attempt>,
}

impl Attempts {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Ok(Self { rows: Table::load(records)? })
    }

    pub fn get(&self, id: Digest, effects: &impl Effects) -> Option<Attempt> {
        let mut attempt = self.rows.get(&id)?.clone();
        attempt.progress = match attempt.reply {
            Reply::Started { request_id } => effects.progress_of(request_id),
            Reply::Repaying { repayment } => effects.progress_of_repayment(repayment),
            _ => attempt.progress,
        };
        Some(attempt)
    }

    fn all(&self, effects: &impl Effects) -> impl Iterator<Item = Attempt> {
        self.rows.iter().filter_map(|(id, _)| self.get(id, effects))
    }

    /// Those that the same command would take up.
    pub fn standing(&self, effects: &impl Effects) -> Vec<Attempt> {
        let is_withdrawn = |attempt: &Attempt| match (&attempt.reply, attempt.progress) {
            (Reply::Proposed { link, .. }, Progress::Open) => effects.is_withdrawn(*link),
            _ => false,
        };
        self.all(effects).filter(|attempt| attempt.stands() && !is_withdrawn(attempt)).collect()
    }

    /// The one that `command` would take up.
    pub fn earlier(&self, command: &Command, effects: &impl Effects) -> Option<Attempt> {
        let text = substance(command);
        let same = self.standing(effects).into_iter().filter(|attempt| attempt.command == text);
        same.max_by_key(|attempt| attempt.time_ms)
    }

    pub fn slot_for(&self, command: &Command, effects: &impl Effects) -> Result<Slot, Refusal> {
        let command = substance(command);
        if self.rows.len() < MAX_ATTEMPTS {
            return Ok(Slot { command, in_place_of: None });
        }
        let is_spare = |attempt: &Attempt| attempt.is_told || attempt.progress != Progress::Open;
        let spare = self.all(effects).filter(is_spare);
        let oldest = spare.min_by_key(|attempt| (attempt.stands(), attempt.time_ms));
        Ok(Slot { command, in_place_of: Some(oldest.ok_or(Refusal::TooMany)?.id) })
    }

    /// Keeps the attempt whose command was carried out with `reply`. Returns its id.
    pub fn add(&mut self, cx: &mut Context, slot: Slot, reply: Reply) -> Digest {
        if let Some(spare) = slot.in_place_of {
            self.rows.remove(&spare);
        }
        let id = Digest::of(cx.nonce());
        let progress = match reply {
            Reply::Done {} | Reply::Payment { .. } | Reply::Standing { .. } => Progress::Done,
            Reply::Proposed { .. } | Reply::Started { .. } | Reply::Repaying { .. } => {
                Progress::Open
            }
        };
        let command = slot.command;
        let time_ms = cx.time_ms();
        self.rows.insert(id, Attempt { id, command, reply, time_ms, progress, is_told: false });
        id
    }

    /// Ends the attempts that a new line of the history answers.
    pub fn note(&mut self, entry: &Entry) {
        let progress = match entry.change {
            Change::Refused => Progress::Failed,
            _ => Progress::Done,
        };
        let answered = self.rows.values().filter(|attempt| attempt.is_answered_by(entry));
        let answered: Vec<_> = answered.map(|attempt| attempt.id).collect();
        for id in answered {
            if let Some(attempt) = self.rows.edit(&id) {
                attempt.progress = progress;
            }
        }
    }

    /// The owner knows how the attempt ended, or that it waits for a person.
    pub fn acknowledge(&mut self, id: Digest) {
        if let Some(attempt) = self.rows.edit_if(&id, |attempt| !attempt.is_told) {
            attempt.is_told = true;
        }
    }
}

impl Durable for Attempts {
    fn has_changes(&self) -> bool {
        self.rows.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.rows.changes()
    }

    fn mark_stored(&mut self) {
        self.rows.mark_stored();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        fixtures::context,
        links::party::{link, terms},
    };
    use ballast_primitives::Amount;

    const LINK: LinkId = LinkId([1; 32]);

    /// Every request has this progress, and no change is withdrawn.
    impl Effects for Progress {
        fn progress_of(&self, _: RequestId) -> Progress {
            *self
        }

        fn progress_of_repayment(&self, _: Digest) -> Progress {
            *self
        }

        fn is_withdrawn(&self, _: LinkId) -> bool {
            false
        }
    }

    fn draw(amount: u32) -> Command {
        Command::Draw { link: LINK, amount: Amount::whole(amount) }
    }

    fn try_draw(attempts: &mut Attempts, cx: &mut Context, amount: u32) -> Result<Digest, Refusal> {
        let slot = attempts.slot_for(&draw(amount), &Progress::Open)?;
        Ok(attempts.add(cx, slot, Reply::Proposed { link: LINK, sequence: amount }))
    }

    fn line(sequence: u32, change: Change) -> Entry {
        let terms = terms(0, 0, 0);
        let key = link(1, 2, terms).key;
        Entry { time_ms: 0, link: LINK, key, sequence, change, terms, request: None }
    }

    fn stands(attempts: &Attempts, amount: u32) -> bool {
        attempts.earlier(&draw(amount), &Progress::Open).is_some()
    }

    #[test]
    fn an_attempt_that_is_done_stands_until_its_owner_is_told() {
        let mut attempts = Attempts::default();
        let id = try_draw(&mut attempts, &mut context(1), 5).unwrap();
        attempts.note(&line(5, Change::Drawn(Amount::whole(5))));
        assert!(stands(&attempts, 5) && !stands(&attempts, 6));
        attempts.acknowledge(id);
        assert!(!stands(&attempts, 5));
    }

    #[test]
    fn only_the_refusal_of_its_own_number_ends_an_attempt() {
        let mut attempts = Attempts::default();
        try_draw(&mut attempts, &mut context(1), 5).unwrap();
        attempts.note(&line(7, Change::Refused));
        assert!(stands(&attempts, 5));
        attempts.note(&line(5, Change::Refused));
        assert!(!stands(&attempts, 5));
    }

    #[test]
    fn a_request_is_taken_up_with_other_options_unless_it_has_failed() {
        let ask = Ask { borrow: Some(Amount::whole(5)), ..Ask::default() };
        let first = Command::Rebalance(Box::new(ask.clone()));
        let second = Command::Rebalance(Box::new(Ask { window_ms: 1234, ..ask }));
        let mut attempts = Attempts::default();
        let slot = attempts.slot_for(&first, &Progress::Open).unwrap();
        attempts.add(&mut context(1), slot, Reply::Started { request_id: RequestId([1; 32]) });
        assert!(attempts.earlier(&second, &Progress::Open).is_some());
        assert!(attempts.earlier(&second, &Progress::Failed).is_none());
    }

    #[test]
    fn an_open_attempt_never_makes_room_for_another() {
        let cx = &mut context(1);
        let mut attempts = Attempts::default();
        for amount in 1..=MAX_ATTEMPTS as u32 {
            try_draw(&mut attempts, cx, amount).unwrap();
        }
        assert_eq!(try_draw(&mut attempts, cx, 999), Err(Refusal::TooMany));
        attempts.note(&line(9, Change::Refused));
        try_draw(&mut attempts, cx, 999).unwrap();
        assert_eq!(attempts.rows.len(), MAX_ATTEMPTS);
    }
}
