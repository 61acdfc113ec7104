//! `autopilot`.

use super::{Data, Wallet, attempt::once_sent};
use crate::output::{Out, about, table, time};
use anyhow::Result;
use ballast_protocol::{Command, Mode, Verdict};
use ballast_service::{
    PeerApiClient,
    views::{self, Budget, Budgets, Reasoned},
};
use std::time::Duration;

/// Show what the autopilot has decided and what is left of its budgets, or stop or start it.
///
/// `[autopilot]` in policy.toml gives a peer one. What is said here holds at once, and over a restart.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast autopilot\n  ballast autopilot dry-run\n  ballast autopilot stop"
)]
pub struct Autopilot {
    #[command(subcommand)]
    action: Option<Action>,
    /// How many decisions to show. JSON has all that are kept.
    #[arg(long, value_name = "N", default_value_t = 20)]
    last: usize,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Have it act. That ends any pause, and gives it no new budget.
    #[command(after_help = "Example:\n  ballast autopilot start")]
    Start,
    /// Have it only log what it would do.
    #[command(after_help = "Example:\n  ballast autopilot dry-run")]
    DryRun,
    /// Stop it, and take back a step that is not signed by both sides.
    #[command(after_help = "Example:\n  ballast autopilot stop")]
    Stop,
}

fn state(autopilot: &views::Autopilot) -> String {
    let mode = match (autopilot.mode, &autopilot.budgets) {
        (Mode::Running, None) => "off: policy.toml has no [autopilot]",
        (Mode::Running, _) => "running",
        (Mode::DryRun, _) => "in a dry run, so it only logs what it would do",
        (Mode::Stopped, _) => "stopped",
    };
    let mut state = format!("Autopilot:    {mode}");
    if autopilot.busy {
        state += "; a step is still under way";
    } else if autopilot.pause_ms > 0 && autopilot.mode != Mode::Stopped {
        let pause = Duration::from_secs(autopilot.pause_ms.div_ceil(1000));
        state += &format!("; it pauses for {}", humantime::format_duration(pause));
    }
    state + "\n"
}

fn budgets(budgets: &Budgets) -> String {
    let Budgets { currency, period_days, credit, fees, outstanding, rooms, .. } = budgets;
    let left = |budget: &Budget| format!("{} of {}", about(budget.left), budget.most);
    [
        format!(
            "Room:         {} {currency} to pay, {} to be paid",
            about(rooms.to_pay),
            about(rooms.to_be_paid)
        ),
        format!("Credit left:  {} {currency} in any {period_days} days", left(credit)),
        format!("Fees left:    {} BAL", left(fees)),
        format!(
            "Outstanding:  {} {currency}, of {} at most\n",
            about(outstanding.used),
            outstanding.most
        ),
    ]
    .join("\n")
}

impl Wallet {
    fn decision_cells(&self, Reasoned { decision, .. }: &Reasoned) -> [String; 3] {
        let with = match &decision.verdict {
            Verdict::Began(plan) | Verdict::WouldBegin(plan) => plan.with.as_ref(),
            _ => None,
        };
        let with = with.map(|with| format!(" with {}", self.name(with))).unwrap_or_default();
        [time(decision.time_ms), decision.need.to_string(), format!("{}{with}", decision.verdict)]
    }

    fn describe_autopilot(&self, autopilot: &views::Autopilot, last: usize) -> String {
        let mut text = state(autopilot);
        text.extend(autopilot.budgets.as_ref().map(budgets));
        if last > 0 && !autopilot.decisions.is_empty() {
            let rows =
                autopilot.decisions.iter().take(last).rev().map(|it| self.decision_cells(it));
            text += &format!("\n{}", table(["Time", "Because", "Decision"], rows, usize::MAX));
        }
        text
    }
}

impl Autopilot {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let mode = self.action.map(|action| match action {
            Action::Start => Mode::Running,
            Action::DryRun => Mode::DryRun,
            Action::Stop => Mode::Stopped,
        });
        if let Some(mode) = mode {
            once_sent(wallet.peer.command(Command::Autopilot { mode }).await)?;
        }
        let autopilot = wallet.peer.autopilot().await?;
        let last = if mode.is_some() { 0 } else { self.last };
        out.show(&autopilot, || wallet.describe_autopilot(&autopilot, last))
    }
}
