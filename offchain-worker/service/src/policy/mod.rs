//! `policy.toml`: reading it, changing it, and saying what it means.
//!
//! A peer never reads the file by itself while it runs. One that is half saved may be valid, and lack
//! the very line that bounds it.

mod keys;
mod sentences;
mod spelling;

pub use keys::Setting;

use crate::{Folder, Names, Saved, saved, write_private};
use anyhow::{Context, Result, ensure};
use ballast_primitives::Currency;
use ballast_protocol::{MAX_DOCUMENT_BYTES, Policy};
use ballast_text::{currency_of, fold};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use std::{collections::BTreeMap, convert::Infallible};

const FILE: &str = "policy.toml";

const DIFFERS: &str =
    "policy.toml was edited, and that is not in force; `ballast policy load` puts it in force";

/// A policy that is valid, with the text that it was read from.
#[derive(Clone, Debug)]
pub struct PolicyFile {
    text: String,
    /// The same in its strict spelling.
    strict: String,
    named: Policy<String>,
    policy: Policy,
    /// What may not be read as it was meant.
    doubt: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PolicyChange {
    /// A whole file, in place of the present one.
    pub text: Option<String>,
    /// Values as a person types them, by keys such as `relay.fee`. Null takes a key out. The name of a
    /// role alone turns that on, or with null, off.
    pub set: BTreeMap<String, Option<String>>,
    /// Only say what the policy would then be.
    pub check: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PolicyView {
    pub roles: Vec<Role>,
    pub text: String,
    pub notice: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Role {
    pub role: String,
    pub title: String,
    pub on: bool,
    /// What the peer does unasked.
    pub does: Vec<String>,
    pub most_to_lose: String,
    pub settings: Vec<Setting>,
}

/// Reads a file that has the roles of a policy, at its top or in sections.
pub fn read_policy<T: DeserializeOwned>(text: &str) -> Result<T> {
    Ok(saved::parse(text, spelling::respell)?.0)
}

/// A link can be in `bal`, so that is not taken for BAL.
fn doubt_on_currency(policy: &Policy<String>) -> Option<String> {
    policy.currencies().find_map(|typed| {
        let known = currency_of(&typed.to_string()).filter(|known| *known != typed)?;
        Some(format!("the policy names {typed}, and so does not hold for links in {known}"))
    })
}

impl PolicyFile {
    pub fn parse(text: String, names: &Names) -> Result<Self> {
        ensure!(text.len() <= MAX_DOCUMENT_BYTES, "it is larger than 4 MiB");
        // As the file will be read again.
        let text = ballast_text::decode(text.as_bytes(), Some("utf-8"))?.text;
        let (named, strict): (Policy<String>, _) = saved::parse(&text, spelling::respell)?;
        let policy = named.clone().resolve(|name| names.account(&name))?;
        Ok(Self { text, strict, doubt: doubt_on_currency(&named), named, policy })
    }

    pub(crate) fn policy(&self) -> Policy {
        self.policy.clone()
    }

    /// `undrawn` is what the owner's borrowers can still draw, if that is known.
    pub fn view(&self, undrawn: Option<&sentences::Undrawn>) -> PolicyView {
        let role = |meaning: sentences::Meaning| Role {
            settings: keys::settings(&self.strict, meaning.role),
            role: meaning.role.into(),
            title: meaning.title.into(),
            on: meaning.on,
            does: meaning.does,
            most_to_lose: meaning.most_to_lose,
        };
        let roles = sentences::of(&self.named, undrawn).into_iter().map(role).collect();
        PolicyView { roles, text: self.text.clone(), notice: self.doubt.clone() }
    }
}

impl Folder {
    fn saved_policy(&self) -> Result<Saved> {
        let path = self.file(FILE);
        if path.exists() { Saved::read(&path) } else { Ok(Saved::default()) }
    }

    fn policy_text(&self) -> Result<String> {
        Ok(self.saved_policy()?.text)
    }

    pub fn policy(&self) -> Result<PolicyFile> {
        let Saved { text, doubt } = self.saved_policy()?;
        let mut file = PolicyFile::parse(text, &self.names()?)
            .with_context(|| format!("in {}", self.file(FILE).display()))?;
        file.doubt = doubt.map(|doubt| format!("in {FILE}, {doubt}")).or(file.doubt);
        Ok(file)
    }

    /// Whether the file has an account of this name.
    pub(crate) fn policy_names(&self, wanted: &str) -> Result<bool> {
        let named: Policy<String> = read_policy(&self.policy_text()?)
            .with_context(|| format!("in {}", self.file(FILE).display()))?;
        let mut is_named = false;
        let Ok(_) = named.resolve(|name| {
            is_named |= fold(&name) == fold(wanted);
            Ok::<(), Infallible>(())
        });
        Ok(is_named)
    }

    /// A word for the owner if the file is not the policy that is `in_force`.
    pub(crate) fn policy_differs(&self, in_force: &PolicyFile) -> Option<&'static str> {
        self.policy_text().ok().is_none_or(|text| text != in_force.text).then_some(DIFFERS)
    }

    /// Stores the changed policy, if it is valid and more than a check is asked for. `in_force` is that
    /// of a peer that runs, and `in_use` are the currencies of its links.
    pub fn change_policy(
        &self,
        change: PolicyChange,
        in_force: Option<&PolicyFile>,
        in_use: &[Currency],
    ) -> Result<PolicyFile> {
        let _editing = self.lock_for_edit()?;
        let mut text = match change.text {
            Some(text) => text,
            None => {
                if let Some(differs) = in_force.and_then(|it| self.policy_differs(it)) {
                    anyhow::bail!(differs);
                }
                self.policy_text()?
            }
        };
        if !change.set.is_empty() {
            let plain = saved::with_small_keys(&text).with_context(|| format!("in {FILE}"))?;
            text = keys::edit(&plain, &change.set, in_use)?;
        }
        let file = PolicyFile::parse(text, &self.names()?)?;
        if !change.check {
            write_private(&self.file(FILE), file.text.as_bytes())?;
        }
        Ok(file)
    }
}

#[cfg(test)]
mod tests;
