//! Network files, payments files, policy files and signed files.

use crate::output::note;
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::Currency;
use ballast_protocol::{MAX_DOCUMENT_BYTES, Policy};
use ballast_service::{Saved, read_policy};
use ballast_simulator::{
    Network, Policies,
    files::{self, Columns, Mark, Notes, Payments, ReadError},
};
use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

pub const EXAMPLE: &str = include_str!("../../examples/paper.csv");
pub const EXAMPLE_POLICY: &str = include_str!("../../examples/paper.toml");

/// `-` is standard input.
fn open(path: &Path) -> Result<Box<dyn Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdin()));
    }
    let file = File::open(path)?;
    ensure!(file.metadata()?.len() <= files::MAX_BYTES, ReadError::too_large());
    Ok(Box::new(file))
}

/// Reads one byte past the limit on documents, so that a longer file is seen to be so.
pub fn read_small(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = open(path)
        .and_then(|file| Ok(file.take(MAX_DOCUMENT_BYTES as u64 + 1).read_to_end(&mut bytes)?));
    read.map(|_| bytes).with_context(|| format!("cannot read {}", path.display()))
}

/// The text of a policy file, in whatever encoding it was saved.
pub fn read_text(path: &Path) -> Result<String> {
    let saved = Saved::decode(&read_small(path)?).with_context(|| path.display().to_string())?;
    if let Some(doubt) = saved.doubt {
        note(format_args!("warning: in {}, {doubt}", path.display()));
    }
    Ok(saved.text)
}

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading the network")]
pub struct Reading {
    /// What stands before the decimals, where the file leaves it open.
    #[arg(long, value_name = "point|comma")]
    decimal: Option<Mark>,
    /// The file's encoding, where it is neither Unicode nor windows-1252.
    #[arg(long, value_name = "LABEL")]
    encoding: Option<String>,
    /// Which column is for what, by its number or its name, as in borrower=1,lender=2,owed=Balance.
    /// A network has borrower, lender, limit, owed, rate and currency, and payments have payer, payee,
    /// amount and currency. Give it once for each file.
    #[arg(long, value_name = "WHAT=COLUMN,…")]
    columns: Vec<Columns>,
    /// The sheet of a workbook, by its name or its number. A second one is that of the payments.
    #[arg(long, value_name = "SHEET")]
    sheet: Vec<String>,
    /// Take names that differ only in case for one account.
    #[arg(long)]
    ignore_case: bool,
}

impl Reading {
    /// These options, as they would be typed.
    pub fn flags(&self) -> impl Iterator<Item = String> {
        let decimal = self.decimal.map(|mark| format!("--decimal={mark:?}").to_lowercase());
        let encoding = self.encoding.as_ref().map(|label| format!("--encoding={label}"));
        let columns = self.columns.iter().map(|columns| format!("--columns={columns}"));
        let sheets = self.sheet.iter().map(|sheet| format!("--sheet={sheet}"));
        let case = self.ignore_case.then(|| "--ignore-case".into());
        decimal.into_iter().chain(encoding).chain(columns).chain(sheets).chain(case)
    }

    /// Links that name no currency get `currency`.
    pub fn load(&self, path: &Path, currency: Option<Currency>) -> Result<(Network, Notes)> {
        let options = self.options(currency, self.sheet.first());
        let (network, notes) = open(path)
            .and_then(|file| Ok(files::read(file, &options)?))
            .with_context(|| path.display().to_string())?;
        warn(&notes);
        Ok((network, notes))
    }

    /// The first `count` rows. Those that name no currency get `currency`.
    pub fn load_payments(
        &self,
        path: &Path,
        network: &Network,
        currency: Currency,
        count: Option<usize>,
    ) -> Result<Payments> {
        let options = self.options(Some(currency), self.sheet.last());
        let payments = open(path)
            .and_then(|file| {
                Ok(files::read_payments(file, network, &options, count.unwrap_or(usize::MAX))?)
            })
            .with_context(|| path.display().to_string())?;
        warn(&payments.notes);
        Ok(payments)
    }

    fn options(&self, currency: Option<Currency>, sheet: Option<&String>) -> files::Options {
        files::Options {
            decimal: self.decimal,
            encoding: self.encoding.clone(),
            currency,
            columns: self.columns.clone(),
            sheet: sheet.cloned(),
            ignore_case: self.ignore_case,
        }
    }
}

fn warn(notes: &Notes) {
    for warning in &notes.warnings {
        note(format_args!("warning: {warning}"));
    }
}

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "The peers")]
pub struct Assumptions {
    /// A TOML file with the peers' policies. `ballast example --policy` prints one.
    #[arg(long, value_name = "FILE")]
    pub policy: Option<PathBuf>,
    /// Draws keys, faults, and any rates that the file lacks.
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

impl Assumptions {
    pub fn policies(&self, network: &Network, currency: Currency) -> Result<Policies> {
        self.over(Policies::new(network, currency), network)
    }

    /// Where the file says nothing, each account looks after its own interest.
    pub fn prudent_policies(&self, network: &Network, currency: Currency) -> Result<Policies> {
        self.over(Policies::prudent(network, currency), network)
    }

    fn over(&self, defaults: Policies, network: &Network) -> Result<Policies> {
        let Some(path) = &self.policy else { return Ok(defaults) };
        policies(&read_text(path)?, network, defaults).with_context(|| path.display().to_string())
    }
}

/// `policies`, with the roles that `text` sets.
pub fn policies(text: &str, network: &Network, mut policies: Policies) -> Result<Policies> {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct PolicyFile {
        borrower: Option<ballast_protocol::BorrowerPolicy<String>>,
        old_lender: Option<ballast_protocol::OldLenderPolicy<String>>,
        lender: Option<ballast_protocol::LenderPolicy<String>>,
        landmark: Option<ballast_protocol::LandmarkPolicy>,
        relay: Option<ballast_protocol::RelayPolicy<String>>,
        autopilot: Option<ballast_protocol::AutopilotPolicy<String>>,
        #[serde(default)]
        accounts: BTreeMap<String, Policy<String>>,
    }

    let PolicyFile { borrower, old_lender, lender, landmark, relay, autopilot, accounts } =
        read_policy(text)?;
    let all = Policy { borrower, old_lender, lender, landmark, relay, autopilot };
    let own = accounts.into_iter().map(|(name, policy)| (Some(name), policy));

    let mut currencies = BTreeSet::new();
    let mut names = BTreeMap::new();
    for (name, policy) in [(None, all)].into_iter().chain(own) {
        if let Some(name) = &name
            && let Some(other) = names.insert(network.find(name)?, name.clone())
        {
            bail!("{other:?} and {name:?} are one account; give it one section");
        }
        currencies.extend(policy.currencies());
        policies.set(network, name.as_deref(), policy)?;
    }
    for currency in currencies.difference(&network.currencies()).take(3) {
        note(format_args!(
            "warning: the policy names {currency}, in which the network has no link"
        ));
    }
    Ok(policies)
}
