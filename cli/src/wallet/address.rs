//! `address`.

use super::Data;
use crate::output::Out;
use anyhow::Result;

/// Print the account's address. It needs no password, peer or node.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast address")]
pub struct Address {
    #[command(flatten)]
    data: Data,
}

impl Address {
    pub fn run(self, out: Out) -> Result<()> {
        let account = self.data.folder()?.key_file()?.account;
        out.show(&serde_json::json!({ "account": account }), || account.to_string())
    }
}
