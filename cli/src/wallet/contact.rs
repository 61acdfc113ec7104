//! `contact`.

use super::Data;
use crate::output::{Out, table};
use anyhow::Result;

/// Give accounts names. A name works at once, wherever an account is taken or shown.
#[derive(clap::Args)]
pub struct Contact {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Name an address. Its owner finds it with `ballast address`.
    #[command(
        after_help = "Example:\n  ballast contact add Bob 5FHneW46xGXgs5mUiveU4sbTyGBzmstUspZC92UhjJM694ty"
    )]
    Add { name: String, address: String },
    /// Show all names, those of config.toml too.
    #[command(after_help = "Example:\n  ballast contact list")]
    List,
    /// Forget a name. Links and history stay, and show the address.
    #[command(after_help = "Example:\n  ballast contact remove Bob")]
    Remove { name: String },
}

fn list(contacts: &[&ballast_service::Contact]) -> String {
    if contacts.is_empty() {
        return "No contacts yet. Add one with `ballast contact add NAME ADDRESS`.".into();
    }
    let rows = contacts.iter().map(|contact| {
        let source = if contact.from_config { "in config.toml" } else { "" };
        [contact.name.clone(), contact.account.to_string(), source.into()]
    });
    table(["Name", "Address", ""], rows, usize::MAX)
}

impl Contact {
    pub fn run(self, out: Out) -> Result<()> {
        let folder = self.data.folder()?;
        match self.action {
            Action::Add { name, address } => {
                let contact = folder.add_contact(&name, &address)?;
                out.show(&contact, || format!("{} is {}.", contact.name, contact.account))
            }
            Action::List => {
                let names = folder.names()?;
                let contacts: Vec<_> = names.contacts().collect();
                out.show(&contacts, || list(&contacts))
            }
            Action::Remove { name } => {
                let contact = folder.remove_contact(&name)?;
                out.show(&contact, || {
                    format!("Removed {}, which was {}.", contact.name, contact.account)
                })
            }
        }
    }
}
