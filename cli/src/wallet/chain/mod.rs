//! `chain`: who runs the chain, and the commands of its owner.

mod signer;
mod text;

use super::{Data, one, starts};
use crate::output::Out;
use anyhow::{Context, Result, bail};
use ballast_service::{
    Names,
    governance::{Code, Group, Motion, Proposal, Standing, ValidatorLine},
};
use signer::Signer;
use std::path::PathBuf;

/// Show who runs the chain, or sign for its owner. These commands need no running peer.
///
/// Where a group has the chain, the first signer's command makes a proposal. The others give the same
/// command, or approve it.
#[derive(clap::Args)]
pub struct Chain {
    #[command(subcommand)]
    action: Option<Action>,
    /// Do not ask.
    #[arg(long, short, global = true)]
    yes: bool,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add and remove validators. To give one new keys, do both.
    #[command(
        after_help = "Examples:\n  ballast chain validators --add \"$(cat five.txt)\"\n  ballast chain validators --remove ADDRESS"
    )]
    #[group(required = true)]
    Validators {
        /// What `ballast-node new-validator` has printed. Start that node first.
        #[arg(long, value_name = "LINE")]
        add: Vec<ValidatorLine>,
        /// A validator as `ballast chain` lists it, or its line.
        #[arg(long, value_name = "ADDRESS")]
        remove: Vec<String>,
    },
    /// Replace the runtime. Each signer gives the file, so that it signs only code that it has.
    #[command(
        after_help = "Example:\n  ballast-node export-runtime runtime.wasm && ballast chain upgrade runtime.wasm"
    )]
    Upgrade { file: PathBuf },
    /// Give the chain to a group, from a sudo key or from another group.
    #[command(
        after_help = "Example:\n  ballast chain hand-over --threshold 2 --signer Ann --signer Ben --signer Cleo"
    )]
    HandOver {
        /// A contact or an address.
        #[arg(long, required = true)]
        signer: Vec<String>,
        /// How many of the signers it takes.
        #[arg(long, value_name = "M")]
        threshold: u16,
    },
    /// As the arbiter, bar an account from new contracts.
    #[command(after_help = "Example:\n  ballast chain bar ADDRESS")]
    Bar { account: String },
    /// As the arbiter, lift a bar.
    #[command(after_help = "Example:\n  ballast chain unbar ADDRESS")]
    Unbar { account: String },
    /// Sign what another signer has proposed.
    #[command(after_help = "Example:\n  ballast chain approve 0x3fa9")]
    Approve { id: String },
    /// Take back a proposal of yours.
    #[command(after_help = "Example:\n  ballast chain withdraw 0x3fa9")]
    Withdraw { id: String },
}

fn proposal(standing: &Standing, wanted: &str) -> Result<Proposal> {
    let named = standing.proposals.iter().filter(|proposal| starts(proposal.id, wanted));
    one("proposal", wanted, named.cloned())
}

/// Both lists are sorted, so that signers who give them in another order sign the same.
fn validators(names: &Names, add: &[ValidatorLine], remove: &[String]) -> Result<Motion> {
    let account = |text: &String| match text.parse::<ValidatorLine>() {
        Ok(line) => Ok(line.keys.account()),
        Err(_) => names.account(text),
    };
    let mut remove = remove.iter().map(account).collect::<Result<Vec<_>>>()?;
    let mut add: Vec<_> = add.iter().map(|line| line.keys).collect();
    remove.sort();
    add.sort_by_key(|keys| keys.aura);
    Ok(Motion::Validators { remove, add })
}

impl Chain {
    pub async fn run(self, out: Out) -> Result<()> {
        let folder = self.data.folder()?;
        let node = folder.chain().await?;
        let (standing, names) = (node.standing().await?, folder.names()?);
        let Some(action) = self.action else {
            return out.show(&standing, || text::overview(&standing, &names));
        };
        let signer = Signer { folder, node, standing, names, yes: self.yes, out };
        let Signer { standing, names, .. } = &signer;
        let motion = match action {
            Action::Upgrade { file } => return signer.upgrade(&Code::read(&file)?).await,
            Action::Withdraw { id } => return signer.withdraw(&proposal(standing, &id)?).await,
            Action::Validators { add, remove } => validators(names, &add, &remove)?,
            Action::HandOver { signer, threshold } => {
                let signers =
                    signer.iter().map(|name| names.account(name)).collect::<Result<_>>()?;
                Motion::HandOver(Group::new(signers, threshold)?)
            }
            Action::Bar { account } => Motion::Bar { account: names.account(&account)? },
            Action::Unbar { account } => Motion::Unbar { account: names.account(&account)? },
            Action::Approve { id } => {
                let unread = "this program cannot show what that does, and so does not sign it";
                proposal(standing, &id)?.what.context(unread)?
            }
        };
        if let Motion::Upgrade { code_hash } = motion {
            bail!("give `ballast chain upgrade` your own copy of the runtime {code_hash}");
        }
        let outcome = signer.sign(&motion, None).await?;
        signer.report(&motion, outcome)
    }
}
