//! What a peer tells its owner unasked: on the page, and through the owner's hooks.

mod hooks;
mod lookout;

pub use hooks::Hooks;

use crate::host::{Host, lock};
use ballast_primitives::Digest;
use ballast_protocol::Event;
use serde::{Deserialize, Serialize};
use std::{collections::VecDeque, convert::Infallible, sync::Mutex, time::Duration};
use tokio::sync::Notify;

/// Of notices, and of events that are not looked at yet. The oldest go first.
const MAX_KEPT: usize = 1024;

/// A hook that fails is tried so often for each notice.
const TRIES: usize = 3;
const RETRY: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// From 1, since the peer started.
    pub number: u64,
    pub time_ms: u64,
    pub kind: NoticeKind,
    pub text: String,
    /// Of the link, payoff or payment.
    pub id: Option<Digest>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NoticeKind {
    Proposal,
    /// A link on which the owner borrows has another limit or rate.
    Terms,
    Payment,
    ForcedClose,
    NodeLost,
    NodeBack,
    Test,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NoticeList {
    /// The newest first.
    pub notices: Vec<Notice>,
    pub hooks: Hooks,
    /// Why the last notice did not get through them.
    pub hook_failure: Option<String>,
}

#[derive(Default)]
pub(crate) struct Notices {
    events: Mutex<VecDeque<Event>>,
    told: Mutex<VecDeque<Notice>>,
    pub hook_failure: Mutex<Option<String>>,
    has_new: Notify,
}

fn push<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MAX_KEPT {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl Notices {
    /// Keeps an event that is worth a notice. Its words take a file, so they are found later.
    pub fn see(&self, me: &ballast_primitives::AccountId, event: &Event) {
        if lookout::is_news(me, event) {
            push(&mut lock(&self.events), event.clone());
        }
    }

    fn tell(&self, time_ms: u64, kind: NoticeKind, id: Option<Digest>, text: &str) {
        let mut told = lock(&self.told);
        let number = told.back().map_or(1, |last| last.number + 1);
        push(&mut told, Notice { number, time_ms, kind, text: ballast_text::plain(text), id });
        self.has_new.notify_one();
    }

    pub fn newest(&self, limit: usize) -> Vec<Notice> {
        lock(&self.told).iter().rev().take(limit).cloned().collect()
    }

    fn next_after(&self, number: u64) -> Option<Notice> {
        lock(&self.told).iter().find(|notice| notice.number > number).cloned()
    }
}

pub(crate) async fn run(host: &Host) -> Infallible {
    tokio::select! {
        never = lookout::run(host) => never,
        never = deliver(host) => never,
    }
}

/// One at a time and in order. Nothing that the peer does waits for a hook.
async fn deliver(host: &Host) -> Infallible {
    let mut last = 0;
    loop {
        let Some(notice) = host.notices.next_after(last) else {
            host.notices.has_new.notified().await;
            continue;
        };
        last = notice.number;
        let failure =
            call_hooks(host, &notice, TRIES).await.err().map(|error| format!("{error:#}"));
        if let Some(failure) = &failure {
            tracing::warn!(failure, "a notice did not get through");
        }
        *lock(&host.notices.hook_failure) = failure;
    }
}

async fn call_hooks(host: &Host, notice: &Notice, tries: usize) -> anyhow::Result<()> {
    let hooks = host.folder.hooks()?;
    let message = hooks::Message::new(host.key.account(), notice)?;
    let (ran, posted) = tokio::join!(
        again(tries, || hooks.run_command(&message)),
        again(tries, || hooks.post(&message)),
    );
    ran.and(posted)
}

async fn again<F: Future<Output = anyhow::Result<()>>>(
    tries: usize,
    call: impl Fn() -> F,
) -> anyhow::Result<()> {
    for _ in 1..tries {
        if call().await.is_ok() {
            return Ok(());
        }
        tokio::time::sleep(RETRY).await;
    }
    call().await
}

/// Sends a notice through the hooks, and says what came of that.
pub(crate) async fn test(host: &Host) -> anyhow::Result<()> {
    anyhow::ensure!(host.folder.hooks()? != Hooks::default(), "no command and no web hook is set");
    let text = "This is a test of your peer's notices.".into();
    let notice =
        Notice { number: 0, time_ms: host.time_ms(), kind: NoticeKind::Test, text, id: None };
    call_hooks(host, &notice, 1).await
}
