//! What an arbiter finds.

use crate::output::plain;
use ballast_primitives::{AccountId, BlockHash, Evidence, Offence};
use ballast_protocol::Document;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use std::fmt;

pub(super) enum Finding {
    AtFault { offender: AccountId, offence: Offence },
    NotProven,
    Invalid { reason: String },
}

const NO_FAULT: &str = "the statements are genuine, and prove no fault";

impl Finding {
    fn of(document: &Document<Evidence>) -> Self {
        match document.content.judge(&document.genesis) {
            Ok(Some(fault)) => Self::AtFault { offender: fault.offender, offence: fault.offence },
            Ok(None) => Self::NotProven,
            Err(flaw) => Self::Invalid { reason: flaw.to_string() },
        }
    }

    fn json(&self) -> Value {
        match self {
            Self::AtFault { offender, offence } => json!({
                "verdict": "at_fault",
                "offender": offender,
                "offence": offence,
                "reason": offence.to_string(),
            }),
            Self::NotProven => {
                json!({ "verdict": "not_proven", "offender": null, "reason": NO_FAULT })
            }
            Self::Invalid { reason } => {
                json!({ "verdict": "invalid", "offender": null, "reason": reason })
            }
        }
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.json().serialize(to)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::AtFault { offender, offence } => {
                write!(f, "{offender} is at fault: it {offence}")
            }
            Self::NotProven => write!(f, "Not proven, so nobody is at fault: {NO_FAULT}"),
            Self::Invalid { reason } => write!(f, "The evidence is invalid: {}", plain(reason)),
        }
    }
}

/// A finding, with the statements behind it.
#[derive(Serialize)]
pub(super) struct Verdict {
    #[serde(flatten)]
    pub finding: Finding,
    pub genesis: BlockHash,
    pub statements: Evidence,
}

impl Verdict {
    pub fn of(document: Document<Evidence>) -> Self {
        let finding = Finding::of(&document);
        Self { finding, genesis: document.genesis, statements: document.content }
    }

    pub fn in_full(&self) -> String {
        let Self { finding, genesis, statements } = self;
        let lines: Vec<_> = format!("{:#}", json!(statements)).lines().map(plain).collect();
        let lines = lines.join("\n");
        format!("The signed statements, for the chain {genesis:?}:\n{lines}\n\n{finding}")
    }
}
