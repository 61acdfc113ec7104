//! What a person has typed, read by the rules that the command line has.

use super::{Api, refused};
use crate::clock::steady_ms;
use anyhow::{Result, anyhow};
use ballast_books::Outstanding;
use ballast_primitives::Currency;
use ballast_protocol::{Command, Invoice};
use jsonrpsee::core::RpcResult;
use qrcode::{Color, EcLevel, QrCode};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Typed {
    Amount,
    Rate,
    Currency,
    Account,
}

/// The rows of a QR code, with `1` for each dark square.
pub(super) fn qr_code(text: &str) -> Result<Vec<String>> {
    // Capitals take less room, and case does not count in an invoice.
    let text = if Invoice::parse(text).is_ok() { text.to_ascii_uppercase() } else { text.into() };
    let code = QrCode::with_error_correction_level(text, EcLevel::L)
        .map_err(|error| anyhow!("cannot draw a QR code: {error}"))?;
    let digit = |square: &Color| if *square == Color::Dark { '1' } else { '0' };
    Ok(code.to_colors().chunks(code.width()).map(|row| row.iter().map(digit).collect()).collect())
}

impl Api {
    pub(super) fn outstanding(&self) -> Vec<Outstanding> {
        self.0.read(|peer| Outstanding::of(peer, steady_ms()))
    }

    /// Those of the owner's links.
    pub(super) fn currencies(&self) -> Vec<Currency> {
        let all = self.0.read(|peer| {
            let live =
                peer.links().filter(|(_, link)| link.is_open() || link.forced_close().is_some());
            live.map(|(_, link)| link.opening.terms.currency).collect::<BTreeSet<_>>()
        });
        all.into_iter().collect()
    }

    /// The known currency that differs from `typed` only in case, or else `typed`.
    pub(super) fn currency(&self, typed: Currency) -> RpcResult<Currency> {
        if typed == Currency::BAL {
            return Ok(typed);
        }
        refused(ballast_text::currency(typed, self.currencies()))
    }

    pub(super) fn with_known_currency(&self, mut command: Command) -> RpcResult<Command> {
        match &mut command {
            Command::Open { currency, .. } => *currency = self.currency(*currency)?,
            Command::Rebalance(ask) | Command::Stand { ask, .. } => {
                ask.currency = self.currency(ask.currency)?;
            }
            _ => {}
        }
        Ok(command)
    }

    /// In the spelling that all other methods take.
    pub(super) fn spell(&self, what: Typed, text: &str) -> RpcResult<String> {
        Ok(match what {
            Typed::Amount => refused(ballast_text::amount(text))?.to_string(),
            Typed::Rate => refused(ballast_text::rate(text))?.to_string(),
            Typed::Currency => {
                self.currency(refused(text.trim().parse::<Currency>())?)?.to_string()
            }
            Typed::Account => refused(self.names()?.account(text.trim()))?.to_string(),
        })
    }
}
