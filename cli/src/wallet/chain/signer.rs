//! Shows a signer what it signs, asks, and sends.

use super::text;
use crate::{
    exit::NotYetKnown,
    output::{Out, about, note, short},
    wallet::{confirm, init::open_key},
};
use anyhow::{Result, anyhow, bail, ensure};
use ballast_protocol::Key;
use ballast_service::{
    Ballot, Chain, Folder, Names,
    governance::{Code, Motion, Owner, Proposal, Standing},
};
use serde_json::json;

pub(super) struct Signer {
    pub folder: Folder,
    pub node: Chain,
    pub standing: Standing,
    pub names: Names,
    pub yes: bool,
    pub out: Out,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Carried,
    Waits { signed: usize, threshold: u16 },
}

/// The outer error of `result` leaves open what has happened.
fn settled<T>(result: Result<Result<T, String>>) -> Result<T> {
    let open = |error: anyhow::Error| {
        anyhow!(NotYetKnown(format!("{error:#}. `ballast chain` shows how it has ended")))
    };
    result.map_err(open)?.map_err(|reason| anyhow!("the chain refused it: {reason}"))
}

impl Signer {
    async fn cast(&self, key: &Key, ballot: &Ballot, what: String) -> Result<bool> {
        note(what.trim_end());
        note(format_args!("Chain:    {:?}", self.node.genesis()));
        note(format_args!("Fee:      up to {} BAL", about(ballot.fee)));
        if !ballot.deposit.is_zero() {
            note(format_args!(
                "Deposit:  {} BAL, until it is carried or withdrawn",
                ballot.deposit
            ));
        }
        ensure!(confirm("Sign it?", self.yes).await?, "nothing is signed");
        settled(self.node.cast(key, ballot).await)
    }

    /// A motion that this signer has signed already is left as it is.
    pub async fn sign(&self, motion: &Motion, code: Option<&Code>) -> Result<Outcome> {
        let me = self.folder.key_file()?.account;
        let before = self.standing.proposal(motion.id()).map_or(&[][..], |it| &it.signed);
        let threshold = match &self.standing.owner {
            Owner::Group(group) => group.threshold,
            _ => 1,
        };
        if before.contains(&me) && before.len() < threshold.into() {
            return Ok(Outcome::Waits { signed: before.len(), threshold });
        }
        let key = open_key(&self.folder)?;
        let ballot = self.node.ballot(&key, &self.standing, motion).await?;
        let what = text::to_sign(motion, code, &self.standing, &self.names);
        Ok(match self.cast(&key, &ballot, what).await? {
            true => Outcome::Carried,
            false => Outcome::Waits { signed: before.len() + 1, threshold },
        })
    }

    pub fn report(&self, motion: &Motion, outcome: Outcome) -> Result<()> {
        let id = motion.id();
        let Outcome::Waits { signed, threshold } = outcome else {
            return self.out.show(&json!({ "id": id, "status": "carried" }), || "Carried.".into());
        };
        let next = match motion {
            Motion::Upgrade { .. } => "ballast chain upgrade FILE".into(),
            _ => format!("ballast chain approve {}", short(id)),
        };
        let shown =
            json!({ "id": id, "status": "waiting", "signed": signed, "threshold": threshold });
        self.out.show(&shown, || {
            format!("Nothing has changed yet: it has {signed} of {threshold} signatures. The other signers run\n  {next}")
        })
    }

    /// Goes on from wherever an earlier try, or another signer, has left it.
    pub async fn upgrade(&self, code: &Code) -> Result<()> {
        let motion = Motion::Upgrade { code_hash: code.hash };
        if self.standing.code_hash == code.hash {
            return self.report(&motion, Outcome::Carried);
        }
        let present = self.standing.runtime_version;
        ensure!(
            code.version > present,
            "the chain runs version {present}, and that file has version {}; it must be higher",
            code.version
        );
        if self.standing.authorized != Some(code.hash) {
            let outcome = self.sign(&motion, Some(code)).await?;
            if outcome != Outcome::Carried {
                return self.report(&motion, outcome);
            }
        }
        note("It is authorized. Putting it in…");
        settled(self.node.apply_upgrade(code).await)?;
        self.report(&motion, Outcome::Carried)
    }

    pub async fn withdraw(&self, proposal: &Proposal) -> Result<()> {
        let Owner::Group(group) = &self.standing.owner else { bail!("no group has the chain") };
        let key = open_key(&self.folder)?;
        let ballot = self.node.withdrawal(&key, group, proposal).await?;
        let what = format!("Withdraw: {}", text::summary(proposal.what.as_ref(), &self.names));
        self.cast(&key, &ballot, what).await?;
        self.out.show(&json!({ "id": proposal.id, "status": "withdrawn" }), || "Withdrawn.".into())
    }
}
