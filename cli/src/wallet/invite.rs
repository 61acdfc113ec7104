//! `invite`.

use super::{Data, Wallet, attempt::once_sent, confirm, one, starts};
use crate::{
    exit::NotYetKnown,
    output::{Out, about, note, print, qr_code, table, time},
};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::{AccountId, Amount};
use ballast_service::{
    Address, Chain, Folder, PeerApiClient, SendOrder, TokenApiClient,
    invitation::{Gift, Given, Invitation, node_address},
    views::{Info, SendStatus},
};
use serde::Serialize;
use serde_json::json;
use std::io::IsTerminal;

const MAX_PEERS: usize = 4;

/// Print the line with which a newcomer joins, and on a terminal its QR code.
#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    after_help = "Examples:\n  ballast invite\n  ballast invite --tokens 5 --node ws://node.example:9945"
)]
pub struct Invite {
    #[command(subcommand)]
    action: Option<Action>,
    /// Put so many of your BAL into it. Whoever uses the line first has them.
    #[arg(long, value_name = "AMOUNT", value_parser = ballast_text::amount)]
    tokens: Option<Amount>,
    /// The node that the newcomer is to use [default: yours].
    #[arg(long, value_name = "URL")]
    node: Option<String>,
    /// A peer for it to connect to first. May be given more than once [default: yours, and those that you use].
    #[arg(long, value_name = "HOST:PORT", value_parser = |text: &str| text.parse::<Address>()?.dialable())]
    peer: Vec<Address>,
    /// Do not ask.
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List your invitations whose tokens nobody has claimed.
    #[command(after_help = "Example:\n  ballast invite list")]
    List,
    /// Take the tokens of one back.
    #[command(after_help = "Example:\n  ballast invite withdraw 5Gk2")]
    Withdraw { id: String },
    /// Take the tokens of an invitation, if `init --join` could not.
    #[command(after_help = "Example:\n  ballast invite claim joinballast1…")]
    Claim { line: String },
}

#[derive(Serialize)]
struct Unclaimed {
    id: AccountId,
    amount: Amount,
    time_ms: u64,
    #[serde(skip)]
    gift: Gift,
}

async fn unclaimed(folder: &Folder, chain: &Chain) -> Result<Vec<Unclaimed>> {
    let mut all = Vec::new();
    for Given { gift, time_ms, .. } in folder.gifts()? {
        let amount = chain.free_tokens(&gift.account()).await?;
        if !amount.is_zero() {
            all.push(Unclaimed { id: gift.account(), amount, time_ms, gift });
        }
    }
    Ok(all)
}

async fn take(gift: &Gift, folder: &Folder, chain: &Chain, out: Out) -> Result<()> {
    let swept = chain.sweep(&gift.key(), &folder.key_file()?.account).await;
    let amount =
        swept.context(NotYetKnown("the tokens may still come; see `ballast balance`".into()))?;
    ensure!(!amount.is_zero(), "that invitation's tokens are taken already");
    out.show(&json!({ "tokens": amount }), || format!("You have got {} BAL.", about(amount)))
}

impl Action {
    async fn run(self, folder: &Folder, out: Out) -> Result<()> {
        match self {
            Self::List => {
                let all = unclaimed(folder, &folder.chain().await?).await?;
                let rows = all
                    .iter()
                    .map(|it| [it.id.to_string(), it.amount.to_string(), time(it.time_ms)]);
                out.show(&all, || match all.is_empty() {
                    true => "No invitation of yours has tokens left.".into(),
                    false => table(["Invitation", "BAL", "Made"], rows, usize::MAX),
                })
            }
            Self::Withdraw { id } => {
                let chain = folder.chain().await?;
                let all = unclaimed(folder, &chain).await?.into_iter();
                let named =
                    one("invitation with tokens", &id, all.filter(|it| starts(&it.id, &id)))?;
                take(&named.gift, folder, &chain, out).await
            }
            Self::Claim { line } => {
                let invitation: Invitation = line.parse()?;
                let chain = invitation.connect(&folder.settings.chain).await?;
                take(
                    &invitation.gift.context("that invitation has no tokens")?,
                    folder,
                    &chain,
                    out,
                )
                .await
            }
        }
    }
}

/// Those that reach furthest: a private address is left out beside a global one.
fn known_peers(folder: &Folder, info: &Info) -> Vec<Address> {
    let reach = info.reach.clone().unwrap_or_default();
    let relays = reach.relays.iter().filter_map(|relay| relay.parse().ok());
    let mut peers = Vec::new();
    for peer in reach.address.into_iter().chain(folder.settings.peers.clone()).chain(relays) {
        if !peers.contains(&peer) {
            peers.push(peer);
        }
    }
    let scope = |peer: &Address| (peer.is_global(), !peer.is_loopback());
    let widest = peers.iter().map(scope).max();
    peers.into_iter().filter(|peer| Some(scope(peer)) == widest).take(MAX_PEERS).collect()
}

impl Invite {
    async fn draft(&self, wallet: &Wallet) -> Result<Invitation> {
        let info = wallet.peer.info().await?;
        if let Some(trouble) = &info.trouble {
            bail!("your peer must follow the chain first: {trouble}");
        }
        let peers = if self.peer.is_empty() {
            known_peers(&wallet.folder, &info)
        } else {
            self.peer.clone()
        };
        ensure!(
            !peers.is_empty(),
            "no peer is known that a newcomer could reach; name one with --peer"
        );
        let node = self.node.as_ref().unwrap_or(&wallet.folder.settings.chain).clone();
        let is_local = peers.iter().all(Address::is_loopback);
        ensure!(
            is_local || !node_address(&node)?.is_loopback() || self.node.is_some(),
            "a newcomer cannot reach your node at {node}; name one that is shared, with --node"
        );
        if is_local {
            note("warning: its peers listen on loopback, so it works on this machine only.");
        }
        let gift = self.tokens.map(|_| Gift::random());
        let invitation =
            Invitation { genesis: info.genesis, node, peers, from: info.account, gift };
        invitation.connect(&invitation.node).await?;
        Ok(invitation)
    }

    async fn fund(&self, wallet: &Wallet, gift: &Gift, amount: Amount) -> Result<()> {
        ensure!(amount >= Gift::LEAST, "an invitation brings {} BAL at least", Gift::LEAST);
        let quote = wallet.peer.quote_send(gift.account(), Some(amount)).await?;
        note(format_args!(
            "Tokens:  {amount} BAL, for whoever uses the line first\nFee:     {} BAL\nLeft:    {} BAL",
            quote.fee,
            about(quote.left)
        ));
        ensure!(confirm("Put them in?", self.yes).await?, "no invitation is made");
        wallet.folder.keep_gift(gift.clone(), amount)?;
        let order =
            SendOrder { to: quote.to, amount, max_fee: quote.fee, all: false, again: false };
        let send = async { wallet.await_send(wallet.peer.send_tokens(order).await?).await };
        let later = "no invitation is made, and the tokens may still leave. `ballast invite list` then shows them, to withdraw";
        let sent = once_sent(send.await).context(later)?;
        match sent.status {
            SendStatus::Sent { .. } => _ = wallet.peer.acknowledge_send(sent.id).await,
            SendStatus::Failed { reason } => bail!("nothing is sent: {reason}"),
            SendStatus::Pending | SendStatus::Unknown => bail!(NotYetKnown(later.into())),
        }
        Ok(())
    }

    pub async fn run(mut self, out: Out) -> Result<()> {
        if let Some(action) = self.action.take() {
            return action.run(&self.data.folder()?, out).await;
        }
        let wallet = self.data.wallet().await?;
        let invitation = self.draft(&wallet).await?;
        let line = invitation.text()?;
        if let Some((gift, amount)) = invitation.gift.as_ref().zip(self.tokens) {
            self.fund(&wallet, gift, amount).await?;
        }
        if !out.json {
            note("The newcomer runs `ballast init --join` with this line:");
            if std::io::stdout().is_terminal() {
                print(&qr_code(&line.to_ascii_uppercase())?)?;
            }
        }
        let Invitation { genesis, node, peers, .. } = &invitation;
        let shown = json!({ "invitation": line, "genesis": genesis, "node": node, "peers": peers, "tokens": self.tokens });
        out.show(&shown, || line.clone())
    }
}
