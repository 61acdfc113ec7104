//! `policy`.

use super::Data;
use crate::{
    input::read_text,
    output::{Out, note, plain, table},
};
use anyhow::Result;
use ballast_service::{Folder, PolicyChange, PolicyView, Role, SettingsApiClient};
use std::{collections::BTreeMap, path::PathBuf};

/// Show what your peer signs without asking, and the most that this can cost you.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast policy")]
pub struct Policy {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Change it, at once. If any value is bad, the old policy stays in force.
    #[command(
        after_help = "Examples:\n  ballast policy set relay.fee=2\n  ballast policy set borrower\n  ballast policy set lender.currency=BAL lender.budget=500 lender.min_rate=7 lender.who=Dave,Eve"
    )]
    Set {
        /// A role alone is turned on as it is by default.
        #[arg(required = true, value_name = "ROLE.KEY=VALUE")]
        changes: Vec<String>,
        /// Only show what the policy would then be.
        #[arg(long)]
        dry_run: bool,
    },
    /// Turn a role off, or give a key its default again.
    #[command(after_help = "Example:\n  ballast policy unset lender relay.who")]
    Unset {
        #[arg(required = true, value_name = "ROLE[.KEY]")]
        keys: Vec<String>,
        /// Only show what the policy would then be.
        #[arg(long)]
        dry_run: bool,
    },
    /// List the keys, with their values.
    #[command(after_help = "Example:\n  ballast policy keys")]
    Keys,
    /// Say what a file would mean, or what is wrong with it.
    #[command(after_help = "Example:\n  ballast policy check new.toml")]
    Check {
        /// [default: the folder's policy.toml]
        file: Option<PathBuf>,
    },
    /// Put a file in force, such as policy.toml after an edit.
    #[command(after_help = "Example:\n  ballast policy load")]
    Load {
        /// [default: the folder's policy.toml]
        file: Option<PathBuf>,
    },
}

fn describe_role(role: &Role) -> String {
    let Role { title, most_to_lose, .. } = role;
    let mut lines = vec![format!("{title} [{}]{}", role.role, if role.on { "" } else { ": off" })];
    lines.extend(role.does.iter().map(|sentence| format!("  {}", plain(sentence))));
    if role.on {
        lines.push(format!("  The most that you can lose: {}.", plain(most_to_lose)));
    }
    lines.join("\n") + "\n"
}

fn list_keys(view: &PolicyView) -> String {
    let settings = view.roles.iter().flat_map(|role| &role.settings);
    let rows = settings.map(|setting| {
        let help = format!("{}{}", setting.help, if setting.required { " (required)" } else { "" });
        [setting.key.clone(), setting.value.clone().unwrap_or_default(), help]
    });
    table(["Key", "Value", ""], rows, usize::MAX)
}

fn warn(view: &PolicyView) {
    if let Some(notice) = &view.notice {
        note(format_args!("warning: {notice}"));
    }
}

fn of_file(folder: &Folder, file: Option<PathBuf>, check: bool) -> Result<PolicyChange> {
    let path = file.unwrap_or_else(|| folder.file("policy.toml"));
    Ok(PolicyChange { text: Some(read_text(&path)?), set: BTreeMap::new(), check })
}

fn key_and_value(change: String) -> (String, Option<String>) {
    let (key, value) = change.split_once('=').unwrap_or((&change, ""));
    (key.trim().into(), Some(value.into()))
}

async fn in_force(folder: &Folder) -> Result<PolicyView> {
    if folder.is_in_use() {
        return Ok(folder.connect().await?.policy().await?);
    }
    Ok(folder.policy()?.view(None))
}

async fn apply(folder: &Folder, change: PolicyChange) -> Result<PolicyView> {
    if folder.is_in_use() {
        return Ok(folder.connect().await?.set_policy(change).await?);
    }
    Ok(folder.change_policy(change, None, &[])?.view(None))
}

impl Policy {
    pub async fn run(self, out: Out) -> Result<()> {
        let folder = self.data.folder()?;
        let change = match self.action {
            None => {
                let view = in_force(&folder).await?;
                out.show(&view, || view.roles.iter().map(describe_role).collect())?;
                warn(&view);
                return Ok(());
            }
            Some(Action::Keys) => {
                let view = in_force(&folder).await?;
                return out.show(&view, || list_keys(&view));
            }
            Some(Action::Set { changes, dry_run }) => {
                let set = changes.into_iter().map(key_and_value).collect();
                PolicyChange { text: None, set, check: dry_run }
            }
            Some(Action::Unset { keys, dry_run }) => {
                let set = keys.into_iter().map(|key| (key, None)).collect();
                PolicyChange { text: None, set, check: dry_run }
            }
            Some(Action::Check { file }) => of_file(&folder, file, true)?,
            Some(Action::Load { file }) => of_file(&folder, file, false)?,
        };
        let view = apply(&folder, change.clone()).await?;
        let is_named =
            |role: &Role| change.set.keys().any(|key| key.split('.').next() == Some(&role.role));
        let outcome = match (change.check, folder.is_in_use()) {
            (true, _) => "That is valid. Nothing is changed.",
            (false, true) => "That is in force now.",
            (false, false) => "That is in force once your peer starts.",
        };
        // One role can take its bounds from another, so all that are on are shown.
        out.show(&view, || {
            let shown = view.roles.iter().filter(|role| role.on || is_named(role));
            shown.map(describe_role).collect::<String>() + outcome
        })?;
        warn(&view);
        Ok(())
    }
}
