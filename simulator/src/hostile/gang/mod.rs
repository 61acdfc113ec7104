//! The dishonest parties. They act as one, read all mail, and run no peer.
//!
//! Each move is what an honest party might do, with any of its values replaced by a lie. So a run
//! gets deep into the protocol, and no move is a known attack.

mod counterparty;
mod lies;
mod links;
mod payments;
mod repayments;
mod requestor;
mod steps;

use super::{
    Finding,
    dice::Dice,
    parties::{GANG, HONEST, Party},
    town::{CHALLENGE_PERIOD, Letter, Town},
};
use crate::Chain;
use ballast_primitives::{
    AccountId, Authored, BlockHash, Commitment, Digest, LinkId, LinkKey, Lock, RequestId,
    Signature, Signed,
};
use ballast_protocol::{
    Key, SealingKey,
    wire::{HopMessage, Message, OfferMessage},
};
use links::Dossier;
use payments::Trade;
use requestor::Scheme;
use std::collections::BTreeMap;
use steps::Errand;

#[derive(Clone, Copy)]
enum Move {
    Propose,
    DrawAll,
    Open,
    Show,
    Drop,
    Pester,
    ForceClose,
    Obstruct,
    Finish,
    Offer,
    Borrow,
    Replay,
    Lock,
    Unlock,
    Invoice,
    Pay,
    PayItself,
    Register,
    Tell,
    Repay,
}

/// With the usual chance in a second, in percent.
const MOVES: [(Move, u32); 12] = [
    (Move::Propose, 33),
    (Move::DrawAll, 10),
    (Move::Open, 10),
    (Move::Show, 20),
    (Move::Drop, 2),
    (Move::Pester, 2),
    (Move::ForceClose, 4),
    (Move::Obstruct, 20),
    (Move::Finish, 20),
    (Move::Offer, 8),
    (Move::Borrow, 8),
    (Move::Replay, 10),
];

/// The same, in the runs that have payments.
const PAYMENT_MOVES: [(Move, u32); 8] = [
    (Move::Lock, 5),
    (Move::Unlock, 15),
    (Move::Invoice, 15),
    (Move::Pay, 25),
    (Move::PayItself, 20),
    (Move::Register, 6),
    (Move::Tell, 6),
    (Move::Repay, 10),
];

pub(super) struct Gang {
    pub is_behaving: bool,
    dice: Dice,
    habits: Vec<(Move, u32)>,
    /// The chance that a value is a lie, in percent.
    lying: u32,
    /// The chance that it answers a message, in percent.
    answering: u32,
    genesis: BlockHash,
    keys: Vec<Key>,
    accounts: Vec<AccountId>,
    /// All that is sealed to the gang is sealed to this.
    sealing: SealingKey,
    dossiers: BTreeMap<LinkId, Dossier>,
    /// The keys of links that honest parties have drafted.
    drafted: Vec<LinkKey>,
    schemes: BTreeMap<RequestId, Scheme>,
    /// The locks of each state that has any.
    contents: BTreeMap<Commitment, Vec<Lock>>,
    /// The moves that it is trying to get a victim to sign.
    errands: Vec<Errand>,
    trade: Trade,
    sent: Vec<Letter>,
}

impl Gang {
    pub fn new(mut dice: Dice, town: &Town) -> Self {
        let mut habits = dice.habits(&MOVES);
        if town.has_payments {
            habits.extend(dice.habits(&PAYMENT_MOVES));
        }
        Self {
            is_behaving: true,
            habits,
            lying: dice.one_of([3, 10, 30]),
            answering: dice.one_of([40, 75, 95]),
            genesis: town.chain.genesis(),
            keys: town.keys.clone(),
            accounts: town.accounts.clone(),
            sealing: SealingKey::new(&mut dice.0),
            dice,
            dossiers: BTreeMap::new(),
            drafted: Vec::new(),
            schemes: BTreeMap::new(),
            contents: BTreeMap::new(),
            errands: Vec::new(),
            trade: Trade::default(),
            sent: Vec::new(),
        }
    }

    pub fn act(&mut self, town: &mut Town) -> Result<(), Finding> {
        for kind in self.dice.roll(&self.habits) {
            match kind {
                Move::Propose => self.propose_on_any(town),
                Move::DrawAll => self.draw_on_all(town),
                Move::Open => self.open(town),
                Move::Show => self.show_any(town),
                Move::Drop => self.drop_any(town),
                Move::Pester => self.pester(town)?,
                Move::ForceClose => self.force_close(town),
                Move::Obstruct => self.obstruct(town)?,
                Move::Finish => self.finish_closes(town),
                Move::Offer => self.begin_transfer(town),
                Move::Borrow => self.begin_bailout(town),
                Move::Lock => self.lock_any(town),
                Move::Unlock => self.unlock_any(town),
                Move::Invoice => self.invoice(town),
                Move::Pay => self.pay_any(town),
                Move::PayItself => self.pay_itself(town),
                Move::Register => self.register_any(town),
                Move::Tell => self.tell_any(town),
                Move::Repay => self.repay_any(town),
                Move::Replay => {
                    if let Some(letter) = self.dice.pick(&self.sent) {
                        town.post(letter.clone());
                    }
                }
            }
        }
        if town.homes.iter().any(|home| home.blind > CHALLENGE_PERIOD) && self.dice.percent(30) {
            self.force_close(town);
        }
        self.pursue_schemes(town);
        self.run_errands(town);
        Ok(())
    }

    pub fn stop_dealing(&mut self) {
        self.schemes.clear();
        self.errands.clear();
        self.trade.is_over = true;
    }

    pub fn hear(&mut self, town: &mut Town, letter: Letter) -> Result<(), Finding> {
        let Letter { from, to, message } = letter;
        if !HONEST.contains(&from) {
            return Ok(());
        }
        match message {
            Message::Hop(HopMessage::Forward { packet, .. }) => self.on_packet(town, &packet)?,
            _ if !GANG.contains(&to) => {}
            Message::Link(message) => self.on_link_message(town, from, to, message),
            Message::Payment(message) if self.answers() => {
                self.on_payment_message(town, from, to, message)
            }
            Message::AskRepayment(ask) if self.answers() => self.on_ask_repayment(town, to, ask),
            Message::Offer(OfferMessage::Push { vouched, .. }) => {
                self.send(town, to, from, <OfferMessage>::Got(vouched.offer.body.request()));
                self.on_offer(town, to, &vouched.offer.body);
            }
            Message::Offer(OfferMessage::Want(request)) => self.push_offer(town, request, to, from),
            Message::Deal(message) if self.schemes.contains_key(&message.request) => {
                self.on_answer(town, from, to, *message)
            }
            Message::Deal(message) if self.answers() => self.on_question(town, from, to, *message),
            _ => {}
        }
        Ok(())
    }

    fn answers(&mut self) -> bool {
        self.is_behaving || self.dice.percent(self.answering)
    }

    fn any_member(&mut self) -> Party {
        self.dice.one_of([GANG.start, GANG.start + 1, GANG.start + 2, GANG.start + 3])
    }

    fn any_victim(&mut self) -> Party {
        self.dice.one_of([HONEST.start, HONEST.start + 1, HONEST.start + 2])
    }

    /// The gang has no other keys.
    fn member(&self, account: &AccountId) -> Option<Party> {
        GANG.into_iter().find(|member| self.accounts[*member] == *account)
    }

    fn sign_digest(&self, member: Party, digest: Digest) -> Signature {
        assert!(GANG.contains(&member), "the gang cannot sign for an honest party");
        self.keys[member].sign_digest(digest)
    }

    fn sign<T: Authored>(&self, member: Party, body: T) -> Signed<T> {
        Signed { signature: self.sign_digest(member, body.digest(&self.genesis)), body }
    }

    fn send(&mut self, town: &mut Town, from: Party, to: Party, message: impl Into<Message>) {
        let letter = Letter { from, to, message: message.into() };
        if matches!(letter.message, Message::Link(_) | Message::Deal(_) | Message::Payment(_)) {
            self.sent.push(letter.clone());
        }
        town.post(letter);
    }
}
