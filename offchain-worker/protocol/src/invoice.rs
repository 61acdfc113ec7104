//! What a payee asks for, as a line of text, and the receipt that shows it to be paid.

use crate::document::Content;
use ballast_primitives::{
    AccountId, Amount, Authored, BlockHash, BlockNumber, Currency, Digest, Secret, SecretHash,
    Signed, Statement,
};
use bech32::{Bech32m, Hrp, primitives::decode::CheckedHrpstring};
use codec::{Decode, DecodeAll, Encode, MaxEncodedLen};
use serde::{Deserialize, Serialize};

pub const MAX_MEMO_BYTES: usize = 200;
const PREFIX: &str = "ballast";
/// The first byte behind the prefix.
const VERSION: u8 = 1;
/// With white space. The longest invoice has 690 characters.
const MAX_TEXT_BYTES: usize = 2048;

/// It has no addresses, which change whenever a peer starts. The payer asks the payee for those.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Invoice {
    /// The start of the genesis hash, which tells another chain from a forgery.
    pub chain: [u8; 8],
    pub payee: AccountId,
    pub amount: Amount,
    pub currency: Currency,
    /// The last finalized block when it was made.
    pub block: BlockNumber,
    /// In the chain's time.
    pub expires_ms: u64,
    /// Of the payee's secret.
    pub hash: SecretHash,
    /// The X25519 key that a commit is sealed to.
    pub key: [u8; 32],
    pub memo: String,
}

impl Statement for Invoice {
    const TAG: &'static str = "ballast/invoice";
    const VERSION: u8 = VERSION;
}

impl Authored for Invoice {
    fn author(&self) -> &AccountId {
        &self.payee
    }
}

/// Why a text is no invoice to pay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, thiserror::Error)]
#[non_exhaustive]
pub enum InvoiceError {
    #[error("this is no invoice: one starts with \"{PREFIX}1\"")]
    NoInvoice,
    #[error("the invoice is damaged: a character is wrong, missing or too many; copy it again")]
    Damaged,
    #[error("the invoice has format version {0}, and this program reads version {VERSION}")]
    OtherVersion(u8),
    #[error("the invoice is for another chain")]
    OtherChain,
    #[error("the invoice is forged: its payee has not signed it")]
    Forged,
}

impl Invoice {
    pub fn chain_of(genesis: &BlockHash) -> [u8; 8] {
        std::array::from_fn(|index| genesis.0[index])
    }

    /// Names the payment, for both payer and payee.
    pub fn id(&self) -> Digest {
        Digest::of(self)
    }

    /// Bech32m. In capitals it makes a smaller QR code, and reads the same.
    pub fn text(signed: &Signed<Self>) -> String {
        let prefix = Hrp::parse_unchecked(PREFIX);
        bech32::encode::<Bech32m>(prefix, &(VERSION, signed).encode())
            .expect("the memo's bound keeps it far below the checksum's")
    }

    /// White space is skipped, since mail and chat break long lines. The signature is not checked.
    pub fn parse(text: &str) -> Result<Signed<Self>, InvoiceError> {
        let start = text.trim_start().get(..=PREFIX.len());
        if !start.is_some_and(|start| start.eq_ignore_ascii_case(&format!("{PREFIX}1"))) {
            return Err(InvoiceError::NoInvoice);
        }
        if text.len() > MAX_TEXT_BYTES {
            return Err(InvoiceError::Damaged);
        }
        let text = text.split_whitespace().collect::<String>().to_ascii_lowercase();
        let checked = CheckedHrpstring::new::<Bech32m>(&text).or(Err(InvoiceError::Damaged))?;
        let bytes: Vec<_> = checked.byte_iter().collect();
        let signed = match bytes.split_first() {
            Some((&VERSION, mut rest)) => Signed::<Self>::decode_all(&mut rest).ok(),
            Some((&version, _)) => return Err(InvoiceError::OtherVersion(version)),
            None => None,
        };
        let is_sound = |signed: &Signed<Self>| {
            signed.body.memo.len() <= MAX_MEMO_BYTES
                && !signed.body.amount.is_zero()
                && Self::text(signed) == text
        };
        signed.filter(is_sound).ok_or(InvoiceError::Damaged)
    }

    /// Parses `text`, and checks that its payee has signed it for the chain `genesis`.
    pub fn read(text: &str, genesis: &BlockHash) -> Result<Signed<Self>, InvoiceError> {
        let signed = Self::parse(text)?;
        if signed.body.chain != Self::chain_of(genesis) {
            return Err(InvoiceError::OtherChain);
        }
        if signed.is_valid(genesis) { Ok(signed) } else { Err(InvoiceError::Forged) }
    }
}

/// An invoice, and the secret that its payee tells only when it is sure to be paid.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Receipt {
    pub invoice: String,
    pub secret: Secret,
}

impl Content for Receipt {
    const FORMAT: &'static str = "ballast-receipt";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReceiptError {
    #[error(transparent)]
    Invoice(#[from] InvoiceError),
    #[error("the secret is not that of the invoice")]
    WrongSecret,
}

impl Receipt {
    /// The invoice that this shows to be paid, on the chain `genesis`.
    pub fn check(&self, genesis: &BlockHash) -> Result<Invoice, ReceiptError> {
        let invoice = Invoice::read(&self.invoice, genesis)?.body;
        if self.secret.hash() == invoice.hash {
            Ok(invoice)
        } else {
            Err(ReceiptError::WrongSecret)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{account, context};

    const GENESIS: BlockHash = BlockHash::zero();
    const SECRET: Secret = Secret([7; 32]);

    fn signed(memo: &str) -> Signed<Invoice> {
        context(1).sign(Invoice {
            chain: Invoice::chain_of(&GENESIS),
            payee: account(1),
            amount: Amount::whole(30),
            currency: Currency::BAL,
            block: 1,
            expires_ms: 2,
            hash: SECRET.hash(),
            key: [3; 32],
            memo: memo.into(),
        })
    }

    #[test]
    fn an_invoice_reads_back_in_capitals_and_in_lines() {
        let longest = signed(&"ü".repeat(MAX_MEMO_BYTES / 2));
        let text = Invoice::text(&longest);
        let broken = format!(" {}\r\n{}\n", &text[..70], &text[70..]);
        for text in [text.to_uppercase(), broken, text] {
            assert_eq!(Invoice::read(&text, &GENESIS).as_ref(), Ok(&longest));
        }
    }

    #[test]
    fn any_wrong_or_missing_character_is_found() {
        let text = Invoice::text(&signed("rent"));
        for place in PREFIX.len() + 1..text.len() {
            let (start, rest) = text.split_at(place);
            let other = if rest.starts_with('q') { 'p' } else { 'q' };
            for damaged in [format!("{start}{other}{}", &rest[1..]), start.into()] {
                assert_eq!(Invoice::parse(&damaged), Err(InvoiceError::Damaged), "{damaged}");
            }
        }
    }

    #[test]
    fn each_refusal_has_its_name() {
        let read = |text: &str| Invoice::read(text, &GENESIS).unwrap_err();
        let encode = |bytes: &[u8]| bech32::encode::<Bech32m>(Hrp::parse_unchecked(PREFIX), bytes);
        let mut forged = signed("");
        forged.body.amount = Amount::whole(31);
        assert_eq!(read("lnbc1qqqq"), InvoiceError::NoInvoice);
        assert_eq!(read(&encode(&[2, 0]).unwrap()), InvoiceError::OtherVersion(2));
        assert_eq!(read(&Invoice::text(&signed(&"x".repeat(201)))), InvoiceError::Damaged);
        assert_eq!(read(&Invoice::text(&forged)), InvoiceError::Forged);
        let elsewhere = Invoice::read(&Invoice::text(&signed("")), &BlockHash::repeat_byte(1));
        assert_eq!(elsewhere, Err(InvoiceError::OtherChain));
    }

    #[test]
    fn a_receipt_needs_the_secret_of_its_own_invoice() {
        let invoice = Invoice::text(&signed("rent"));
        let receipt = Receipt { invoice, secret: SECRET };
        assert_eq!(receipt.check(&GENESIS), Ok(signed("rent").body));
        let guess = Receipt { secret: Secret([8; 32]), ..receipt };
        assert_eq!(guess.check(&GENESIS), Err(ReceiptError::WrongSecret));
    }
}
