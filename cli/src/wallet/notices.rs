//! `notices`.

use super::Data;
use crate::output::{Out, plain, table, time};
use anyhow::Result;
use ballast_service::{Hooks, NoticeList, SettingsApiClient};
use serde_json::json;

/// Show what your peer has told you since it started, and set how it tells you.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast notices")]
pub struct Notices {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Have each notice run a command, call a web hook, or both. It takes effect at once.
    #[command(
        after_help = "Examples:\n  ballast notices set --command 'notify-send -- Ballast \"$BALLAST_TEXT\"'\n  ballast notices set --web-hook https://chat.example.org/hooks/abc"
    )]
    Set {
        /// For `sh`. It gets BALLAST_KIND and BALLAST_TEXT, and the notice as JSON on standard input.
        #[arg(long, required_unless_present = "web_hook")]
        command: Option<String>,
        /// It gets the notice as JSON, by POST.
        #[arg(long, value_name = "URL")]
        web_hook: Option<String>,
    },
    /// Stop the command and the web hook.
    #[command(after_help = "Example:\n  ballast notices unset")]
    Unset,
    /// Send a notice through them, and say whether it got there.
    #[command(after_help = "Example:\n  ballast notices test")]
    Test,
}

fn describe_hooks(hooks: &Hooks) -> String {
    let shown = |hook: &Option<String>| hook.as_deref().map_or("none".into(), plain);
    format!("Command:  {}\nWeb hook: {}\n", shown(&hooks.command), shown(&hooks.web_hook))
}

fn describe(list: &NoticeList) -> String {
    let rows = list.notices.iter().rev().map(|notice| [time(notice.time_ms), notice.text.clone()]);
    let notices = if list.notices.is_empty() {
        "No notices since the peer started.\n".into()
    } else {
        table(["Time", "Notice"], rows, usize::MAX)
    };
    let failure = list.hook_failure.as_ref().map(|cause| format!("Warning:  {}\n", plain(cause)));
    format!("{notices}\n{}{}", describe_hooks(&list.hooks), failure.unwrap_or_default())
}

impl Notices {
    pub async fn run(self, out: Out) -> Result<()> {
        let folder = self.data.folder()?;
        let hooks = match self.action {
            None => {
                let list = folder.connect().await?.notices(None).await?;
                return out.show(&list, || describe(&list));
            }
            Some(Action::Test) => {
                folder.connect().await?.test_hooks().await?;
                return out.show(&json!({ "delivered": true }), || "It got through.".into());
            }
            Some(Action::Set { command, web_hook }) => folder.edit_hooks(|hooks| {
                hooks.command = command.or(hooks.command.take());
                hooks.web_hook = web_hook.or(hooks.web_hook.take());
            })?,
            Some(Action::Unset) => folder.edit_hooks(|hooks| *hooks = Hooks::default())?,
        };
        out.show(&hooks, || describe_hooks(&hooks))
    }
}
