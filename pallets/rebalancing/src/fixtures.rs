//! Signed inputs for tests and benchmarks. The keys live in the externalities' keystore.

use alloc::{format, vec::Vec};
use ballast_primitives::*;
use sp_core::{crypto::KeyTypeId, sr25519};

const KEYS: KeyTypeId = KeyTypeId(*b"test");

pub fn account(number: u32) -> AccountId {
    sp_io::crypto::sr25519_generate(KEYS, Some(format!("0x{number:064x}").into())).into()
}

/// Signs in the wrapped form, which is the slower one to verify.
pub fn sign(who: &AccountId, digest: Digest) -> Signature {
    let public = sr25519::Public::from_raw(who.clone().into());
    let wrapped = [b"<Bytes>", &digest.0[..], b"</Bytes>"].concat();
    sp_io::crypto::sr25519_sign(KEYS, &public, &wrapped).expect("made by `account`").into()
}

pub fn signed<T: Authored>(body: T, genesis: &BlockHash) -> Signed<T> {
    Signed { signature: sign(body.author(), body.digest(genesis)), body }
}

pub fn nonce(number: u32) -> Nonce {
    Nonce(u128::from(number).to_le_bytes())
}

pub fn opening(owed: Amount) -> Opening {
    let (currency, limit, rate) = (Currency::BAL, Amount::whole(500), Rate::capped(3650));
    let terms = Terms { currency, limit, owed, rate, as_of: Day(0) };
    Opening { terms, salt: nonce(7), agreed_at: 0 }
}

pub fn new_link(number: u32) -> NewLink {
    NewLink { nonce: nonce(number), commitment: opening(Amount::whole(100)).commitment() }
}

pub fn key(borrower: u32, lender: u32, number: u32) -> LinkKey {
    LinkKey { borrower: account(borrower), lender: account(lender), nonce: nonce(number) }
}

pub fn transfer(old: LinkKey, number: u32, payoff: Payoff) -> Deal {
    let LinkKey { borrower, lender: old_lender, nonce: old_nonce } = old;
    Deal::Transfer(Transfer { borrower, old_lender, old_nonce, link: new_link(number), payoff })
}

pub fn loan(lender: u32, number: u32, fee: Option<Fee>) -> Deal {
    Deal::Loan(Loan { lender: account(lender), link: new_link(number), fee })
}

/// A settlement of `deals`, each signed by its parties, that expires at block 100.
pub fn settlement(
    requestor: u32,
    number: u32,
    deals: Vec<Deal>,
    genesis: &BlockHash,
) -> Settlement {
    let mut settlement = Settlement {
        version: FORMAT_VERSION,
        requestor: account(requestor),
        nonce: nonce(number),
        expiry: 100,
        parts: BoundedVec::new(),
    };
    let scope = settlement.scope();
    for deal in deals {
        let digest = deal.digest(genesis, &scope);
        let signers = deal.signers(&scope.requestor).into_iter();
        let signatures = BoundedVec::truncate_from(signers.map(|who| sign(who, digest)).collect());
        settlement.parts.try_push(Part { deal, signatures }).expect("within the bound");
    }
    settlement
}

pub fn co_signed(
    key: LinkKey,
    sequence: u32,
    commitment: Commitment,
    genesis: &BlockHash,
) -> CoSigned {
    let digest = LinkState { link: key.id(), sequence, commitment }.digest(genesis);
    let (borrower_signature, lender_signature) =
        (sign(&key.borrower, digest), sign(&key.lender, digest));
    CoSigned { key, sequence, commitment, borrower_signature, lender_signature }
}

pub fn co_signed_step(
    key: LinkKey,
    StateNumber { sequence, step }: StateNumber,
    commitment: Commitment,
    genesis: &BlockHash,
) -> CoSignedStep {
    let digest = StateNumber { sequence, step }.digest(genesis, key.id(), commitment);
    let borrower_signature = sign(&key.borrower, digest);
    let lender_signature = sign(&key.lender, digest);
    let state = CoSigned { key, sequence, commitment, borrower_signature, lender_signature };
    CoSignedStep { state, step }
}

pub fn secrets(number: u32) -> Secrets {
    Secrets { payer: Secret(Digest::of(number).0), payee: Secret([9; 32]) }
}

/// It opens with the [`secrets`] of the same number.
pub fn lock(number: u32, payer: Side, amount: Amount, expiry: BlockNumber) -> Lock {
    Lock { payer, id: nonce(number), amount, whole: amount, hash: secrets(number).hash(), expiry }
}

/// Proof that the borrower of `link` claimed to owe nothing on `day`, under `opening`.
pub fn false_amount(link: LinkKey, opening: Opening, day: Day, genesis: &BlockHash) -> Evidence {
    let Terms { currency, limit, .. } = opening.terms;
    let (request, commitment, owed) = (RequestId::default(), opening.commitment(), Amount::ZERO);
    let response =
        Response { request, link, sequence: 1, commitment, currency, limit, owed, day, block: 0 };
    Evidence::FalseAmount { response: signed(response, genesis), opening }
}
