//! Chord (the paper's algorithm 2), with Zave's corrections.
//!
//! A successor list is always its first successor's list behind that successor, and a peer that
//! is notified from further away than its predecessor checks that the predecessor lives. Changes
//! are pushed at once, so the ring settles in a few round trips; the heartbeat repairs the rest.
//!
//! A peer that joins looks up no fingers. It starts with those of its predecessor, and takes nearer ones
//! from the successors that it drops. The heartbeat makes them exact.
//!
//! The ring's keys are former positions. Their owner knows who left each, so a response to an old
//! address still arrives.

use super::overlay::Overlay;
use crate::{
    context::{Context, Event},
    quota::{Holder, Quota, Standing},
    recent::Recent,
    wire::{Contact, Keys, MAX_KEYS, RingMessage, SUCCESSORS, Vicinity},
};
use ballast_primitives::{AccountId, BlockHash, BlockNumber, BoundedVec};
use std::{cmp::Ordering, sync::Arc};

const MAX_LOOKUP_HOPS: u8 = 64;

/// The heartbeats that a successor or predecessor may leave unanswered.
const PATIENCE: u8 = 3;

/// The most heartbeats between two searches of the ring. They thin out to this while nothing changes.
const CALMEST: u32 = 16;

#[derive(Default)]
pub(super) struct Ring {
    me: Option<Contact>,
    /// The anchor to take a position from, once its hash is known.
    moving_to: Option<BlockNumber>,
    predecessor: Option<Contact>,
    successors: Vec<Contact>,
    /// Of this peer's successor list.
    version: u64,
    /// Of the list that it last took from its successor.
    successors_version: u64,
    /// Whether the predecessor has yet to hear of a change to the list.
    unannounced: bool,
    /// By rising distance, at most one for each power of two.
    fingers: Vec<Contact>,
    keys: Quota<u64, AccountId, { MAX_KEYS as usize }, { MAX_KEYS as usize }>,
    blocks: Recent<BlockNumber, Block, 256>,
    /// Heartbeats since the successor spoke.
    successor_silence: u8,
    predecessor_silence: u8,
    /// Heartbeats since it last saw the ring change.
    calm: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Block {
    /// The driver was asked for its hash.
    Asked,
    Known(BlockHash),
}

/// Whether the receiver of a [`Vicinity`] is to send its own back.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Wanted,
    NotWanted,
}

fn position(account: &AccountId, anchor: &BlockHash) -> u64 {
    let hash = blake3::keyed_hash(anchor.as_fixed_bytes(), account.as_ref());
    u64::from_be_bytes(std::array::from_fn(|index| hash.as_bytes()[index]))
}

impl Ring {
    /// When not `enabled`, it never takes a position.
    pub fn new(cx: &mut Context, enabled: bool, anchor: BlockNumber) -> Self {
        let mut ring = Self { moving_to: enabled.then_some(anchor), ..Self::default() };
        ring.try_move(cx);
        ring
    }

    pub fn me(&self) -> Option<&Contact> {
        self.me.as_ref()
    }

    pub fn successors(&self) -> &[Contact] {
        &self.successors
    }

    /// About how many peers the ring has, by how close its successors are.
    pub fn members(&self) -> Option<u64> {
        let count = self.successors.len() as u64;
        let reach = self.distance(self.successors.last()?.position);
        Some((u64::MAX / reach.max(1)).saturating_mul(count))
    }

    /// Clockwise from this peer.
    fn distance(&self, position: u64) -> u64 {
        position.wrapping_sub(self.me.as_ref().map_or(0, |me| me.position))
    }

    fn known(&self) -> impl Iterator<Item = &Contact> {
        self.successors.iter().chain(&self.fingers).chain(&self.predecessor)
    }

    fn block_hash(&mut self, cx: &mut Context, number: BlockNumber) -> Option<BlockHash> {
        if number == 0 {
            return Some(*cx.genesis());
        }
        match self.blocks.get(&number) {
            Some(Block::Known(hash)) => return Some(*hash),
            Some(Block::Asked) => {}
            None => {
                self.blocks.insert(number, Block::Asked);
                cx.emit(Event::NeedBlock(number));
            }
        }
        None
    }

    pub fn learn_block(&mut self, cx: &mut Context, number: BlockNumber, hash: BlockHash) {
        self.blocks.insert(number, Block::Known(hash));
        // Whoever could not be checked without it is worth hearing of again.
        self.tell(cx, self.successors.first(), Answer::Wanted);
        self.try_move(cx);
    }

    /// Whether `contact` is another peer, at the position that its anchor gives it.
    fn is_genuine(&mut self, cx: &mut Context, contact: &Contact) -> bool {
        if contact.account == *cx.me() || self.distance(contact.position) == 0 {
            return false;
        }
        // The positions differ sooner than the accounts.
        if self.known().any(|known| known.position == contact.position && known == contact) {
            return true;
        }
        let hash = self.block_hash(cx, contact.anchor);
        hash.is_some_and(|hash| position(&contact.account, &hash) == contact.position)
    }

    /// Leaves, hands over the keys, and joins at the position that block `anchor` gives.
    pub fn move_to(&mut self, cx: &mut Context, anchor: BlockNumber) {
        if self.me.is_some() || self.moving_to.is_some() {
            self.moving_to = Some(anchor);
            self.try_move(cx);
        }
    }

    fn try_move(&mut self, cx: &mut Context) {
        let Some(anchor) = self.moving_to else { return };
        let Some(hash) = self.block_hash(cx, anchor) else { return };
        let via = self.successors.first().map(|successor| successor.account.clone());
        self.leave(cx);
        self.me =
            Some(Contact { account: cx.me().clone(), anchor, position: position(cx.me(), &hash) });
        if let Some(via) = via {
            self.join(cx, &via);
        }
    }

    fn leave(&mut self, cx: &mut Context) {
        if let Some(view) = self.vicinity() {
            self.keys.insert(Holder::owner(cx.me()), view.me.position, cx.me().clone());
            for contact in self.successors.first().into_iter().chain(&self.predecessor) {
                cx.send(&contact.account, RingMessage::Leave(view.clone()));
            }
            if let Some(heir) = self.successors.first().cloned() {
                self.hand_over(cx, &heir, |_| true);
            }
        }
        *self = Self { blocks: std::mem::take(&mut self.blocks), ..Self::default() };
    }

    fn hand_over(&mut self, cx: &mut Context, heir: &Contact, is_theirs: impl Fn(u64) -> bool) {
        let keys = self.keys.iter().filter(|(key, _)| is_theirs(**key));
        let keys =
            Keys::truncate_from(keys.map(|(key, account)| (*key, account.clone())).collect());
        if !keys.is_empty() {
            for (key, _) in &keys {
                self.keys.remove(key);
            }
            cx.send(&heir.account, RingMessage::HandOver(keys));
        }
    }

    /// Looks up its own position through `via`.
    pub fn join(&mut self, cx: &mut Context, via: &AccountId) {
        let Some(me) = &self.me else { return };
        let asker = Arc::new(me.clone());
        let hops_left = MAX_LOOKUP_HOPS;
        cx.send(via, RingMessage::Find { target: me.position, asker, expected: None, hops_left });
    }

    fn vicinity(&self) -> Option<Box<Vicinity>> {
        let successors = BoundedVec::truncate_from(self.successors.clone());
        Some(Box::new(Vicinity {
            version: self.version,
            me: self.me.clone()?,
            predecessor: self.predecessor.clone(),
            successors,
        }))
    }

    fn tell(&self, cx: &mut Context, whom: Option<&Contact>, answer: Answer) {
        if let Some(contact) = whom
            && let Some(view) = self.vicinity()
        {
            let answer = answer == Answer::Wanted;
            cx.send(&contact.account, RingMessage::Vicinity { view, answer });
        }
    }

    /// The known peers that lie before `target`, the closest to it first.
    fn preceding(&self, target: u64) -> Vec<&Contact> {
        let before = |contact: &&Contact| self.distance(contact.position) < self.distance(target);
        let mut contacts: Vec<_> = self.known().filter(before).collect();
        contacts.sort_unstable_by_key(|contact| target.wrapping_sub(contact.position));
        contacts.dedup_by_key(|contact| contact.position);
        contacts
    }

    fn find(&mut self, cx: &mut Context, target: u64, asker: Arc<Contact>, hops_left: u8) {
        let before =
            self.known().filter(|contact| self.distance(contact.position) < self.distance(target));
        match before.min_by_key(|contact| target.wrapping_sub(contact.position)) {
            Some(next) if hops_left > 0 => cx.send(
                &next.account,
                RingMessage::Find {
                    target,
                    asker,
                    expected: Some(next.position),
                    hops_left: hops_left - 1,
                },
            ),
            Some(_) => {}
            None => {
                let other = |contact: &&Contact| contact.position != asker.position;
                if let Some(found) = self.successors.iter().chain(&self.me).find(other) {
                    cx.send(&asker.account, RingMessage::Found(Box::new(found.clone())));
                }
                if target == asker.position {
                    let fingers = BoundedVec::truncate_from(self.fingers.clone());
                    cx.send(&asker.account, RingMessage::Fingers(Box::new(fingers)));
                    self.consider_successor(cx, &asker);
                }
            }
        }
    }

    /// Looks up each finger that the successor list does not cover, and checks those that it does.
    fn fix_fingers(&mut self, cx: &mut Context) {
        let Some(last) = self.successors.last() else { return };
        let covered = self.distance(last.position);
        // No lookup passes a finger among the successors. If it is none of them, it may have moved.
        for finger in &self.fingers {
            if self.distance(finger.position) < covered && !self.successors.contains(finger) {
                self.tell(cx, Some(finger), Answer::Wanted);
            }
        }
        let Some(me) = self.me.clone().map(Arc::new) else { return };
        for span in (0..u64::BITS).map(|bit| 1 << bit).filter(|span| *span > covered) {
            self.find(cx, me.position.wrapping_add(span), me.clone(), MAX_LOOKUP_HOPS);
        }
    }

    /// Where the finger for the power of two below `contact` is, or else would be.
    fn finger_for(&self, contact: &Contact) -> Result<usize, usize> {
        let scale = |contact: &Contact| self.distance(contact.position).checked_ilog2();
        self.fingers.binary_search_by_key(&scale(contact), scale)
    }

    fn add_finger(&mut self, contact: Contact) {
        match self.finger_for(&contact) {
            Ok(index) => self.fingers[index] = contact,
            Err(index) => {
                self.fingers.reserve_exact(1);
                self.fingers.insert(index, contact);
            }
        }
    }

    /// Whether `contact` is closer to its power of two than any finger.
    fn is_closer(&self, contact: &Contact) -> bool {
        let present = self.finger_for(contact).ok().map(|index| self.fingers[index].position);
        present.is_none_or(|present| self.distance(contact.position) < self.distance(present))
    }

    fn keep_if_closer(&mut self, contact: Contact) {
        if self.is_closer(&contact) {
            self.add_finger(contact);
        }
    }

    /// `contact` is one that this peer has heard of in passing.
    fn offer_finger(&mut self, cx: &mut Context, contact: &Contact) {
        if self.is_closer(contact) && self.is_genuine(cx, contact) {
            self.add_finger(contact.clone());
        }
    }

    fn consider_successor(&mut self, cx: &mut Context, contact: &Contact) {
        let closer =
            |first: &Contact| self.distance(contact.position) < self.distance(first.position);
        if self.successors.first().is_none_or(closer) && self.is_genuine(cx, contact) {
            if self.successors.len() >= SUCCESSORS as usize
                && let Some(former) = self.successors.pop()
            {
                self.keep_if_closer(former);
            }
            self.successors.insert(0, contact.clone());
            self.notify_successor(cx);
        }
    }

    fn list_changed(&mut self, cx: &Context) {
        self.version = (self.version + 1).max(cx.time_ms().saturating_mul(1000));
        self.unannounced = true;
        self.stir();
    }

    /// Something has changed, so the next heartbeats search the ring.
    pub fn stir(&mut self) {
        self.calm = 0;
    }

    /// Whether the last heartbeat was one that searches. Those take ten times the messages of the others.
    pub fn is_searching(&self) -> bool {
        let is_alone = self.successors.is_empty();
        is_alone || self.calm.is_power_of_two() || self.calm.is_multiple_of(CALMEST)
    }

    fn notify_successor(&mut self, cx: &mut Context) {
        self.successor_silence = 0;
        self.successors_version = 0;
        self.list_changed(cx);
        self.tell(cx, self.successors.first(), Answer::Wanted);
    }

    /// Zave's `rectify`.
    fn consider_predecessor(&mut self, cx: &mut Context, contact: &Contact, notified: bool) {
        let theirs = self.distance(contact.position);
        match self.predecessor.as_ref().map(|known| self.distance(known.position).cmp(&theirs)) {
            Some(Ordering::Equal) => self.predecessor_silence = 0,
            Some(Ordering::Greater) if notified => {
                self.tell(cx, self.predecessor.as_ref(), Answer::Wanted)
            }
            Some(Ordering::Greater) => {}
            _ => {
                let former = self.predecessor.replace(contact.clone());
                self.predecessor_silence = 0;
                self.tell(cx, former.as_ref(), Answer::NotWanted);
                let mine = self.distance(0);
                self.hand_over(cx, contact, |key| (1..=theirs).contains(&key.wrapping_add(mine)));
            }
        }
    }

    fn stabilize(&mut self, cx: &mut Context, view: Vicinity, answer: Answer) {
        let Vicinity { version, me: sender, predecessor, successors } = view;
        self.forget(cx, |known| {
            known.account == sender.account && known.position != sender.position
        });
        if !self.is_genuine(cx, &sender) {
            return;
        }
        let notified = answer == Answer::Wanted && successors.first() == self.me.as_ref();
        self.consider_successor(cx, &sender);
        self.consider_predecessor(cx, &sender, notified);
        if self.successors.first() == Some(&sender) && version >= self.successors_version {
            self.successors_version = version;
            self.take_list(cx, &sender, &successors);
        }
        if let Some(between) = predecessor {
            self.consider_successor(cx, &between);
        }
        if answer == Answer::Wanted {
            self.tell(cx, Some(&sender), Answer::NotWanted);
        }
    }

    /// Makes the list of the first successor, behind that successor, this peer's own.
    fn take_list(&mut self, cx: &mut Context, successor: &Contact, theirs: &[Contact]) {
        self.successor_silence = 0;
        let mut list = Vec::with_capacity(SUCCESSORS as usize);
        list.push(successor.clone());
        let mut reach = self.distance(successor.position);
        for next in theirs.iter().take(SUCCESSORS as usize - 1) {
            if reach < self.distance(next.position) && self.is_genuine(cx, next) {
                reach = self.distance(next.position);
                list.push(next.clone());
            }
        }
        if list != self.successors {
            for former in std::mem::replace(&mut self.successors, list) {
                if self.distance(former.position) > reach {
                    self.keep_if_closer(former);
                }
            }
            self.list_changed(cx);
        }
        if self.unannounced {
            self.unannounced = false;
            self.tell(cx, self.predecessor.as_ref(), Answer::NotWanted);
        }
    }

    fn forget(&mut self, cx: &mut Context, gone: impl Fn(&Contact) -> bool) {
        let was_successor = self.successors.first().is_some_and(&gone);
        if self.known().any(&gone) {
            self.stir();
        }
        self.successors.retain(|contact| !gone(contact));
        self.fingers.retain(|contact| !gone(contact));
        self.predecessor.take_if(|contact| gone(contact));
        if was_successor {
            if self.successors.is_empty() {
                self.successors.extend(self.fingers.first().or(self.predecessor.as_ref()).cloned());
            }
            self.notify_successor(cx);
        }
    }

    /// Splits the ring up to `until` among the fingers: each gets the stretch up to the next.
    pub fn fan_out(&self, until: u64) -> Vec<(AccountId, u64)> {
        let end = self.distance(until).wrapping_sub(1);
        let within = |contact: &&Contact| self.distance(contact.position) <= end;
        let mut contacts: Vec<_> =
            self.successors.iter().chain(&self.fingers).filter(within).collect();
        contacts.sort_unstable_by_key(|contact| self.distance(contact.position));
        contacts.dedup_by_key(|contact| contact.position);
        let ends = contacts.iter().skip(1).map(|next| next.position).chain([until]);
        contacts.iter().map(|contact| contact.account.clone()).zip(ends).collect()
    }
}

impl Overlay for Ring {
    type Message = RingMessage;
    type Address = u64;

    fn receive(&mut self, cx: &mut Context, from: &AccountId, message: RingMessage) {
        match message {
            _ if self.me.is_none() => {}
            // From a new position the lookup could go round in circles: the sender has to try again.
            RingMessage::Find { target, asker, expected: Some(expected), hops_left }
                if self.distance(expected) != 0 =>
            {
                if let Some(view) = self.vicinity() {
                    cx.send(from, RingMessage::Vicinity { view, answer: false });
                }
                let hops_left = hops_left / 4;
                cx.send(from, RingMessage::Find { target, asker, expected: None, hops_left });
            }
            RingMessage::Find { target, asker, hops_left, .. } => {
                self.find(cx, target, asker, hops_left.min(MAX_LOOKUP_HOPS))
            }
            RingMessage::Fingers(fingers) => {
                for finger in fingers.iter() {
                    self.offer_finger(cx, finger);
                }
            }
            RingMessage::Found(contact) => {
                self.consider_successor(cx, &contact);
                if self.successors.first() != Some(&contact) && self.is_genuine(cx, &contact) {
                    self.add_finger(*contact);
                }
            }
            RingMessage::Vicinity { view, answer } if view.me.account == *from => {
                let answer = if answer { Answer::Wanted } else { Answer::NotWanted };
                self.stabilize(cx, *view, answer)
            }
            RingMessage::Leave(view) if view.me.account == *from => {
                self.forget(cx, |known| *known == view.me);
                if let Some(next) = view.successors.first() {
                    self.consider_successor(cx, next);
                }
            }
            RingMessage::HandOver(keys) => {
                let holder = Holder { standing: Standing::Stranger, account: from.clone() };
                for (key, account) in keys {
                    // Else a sender could take over the entry of another, and then push it out.
                    if self.keys.get(&key).is_none() {
                        self.keys.insert(holder.clone(), key, account);
                    }
                }
            }
            RingMessage::Vicinity { .. } | RingMessage::Leave(_) => {}
        }
    }

    fn heartbeat(&mut self, cx: &mut Context) {
        // What is still unknown is asked for again when it is next needed.
        let asked = self.blocks.iter().filter(|(_, block)| **block == Block::Asked);
        let asked: Vec<_> = asked.map(|(number, _)| *number).collect();
        for number in asked {
            self.blocks.remove(&number);
        }
        self.try_move(cx);

        self.successor_silence = self.successor_silence.saturating_add(1);
        self.predecessor_silence = self.predecessor_silence.saturating_add(1);
        let mut silent = Vec::new();
        if self.successor_silence > PATIENCE {
            silent.extend(self.successors.first().cloned());
        }
        if self.predecessor_silence > PATIENCE {
            silent.extend(self.predecessor.clone());
        }
        self.forget(cx, |known| silent.contains(known));
        self.tell(cx, self.successors.first(), Answer::Wanted);
        self.calm = self.calm.wrapping_add(1);
        if self.is_searching() {
            self.fix_fingers(cx);
        }
    }

    fn lost(&mut self, cx: &mut Context, account: &AccountId) {
        self.forget(cx, |known| known.account == *account);
    }

    fn contacts(&self) -> Vec<AccountId> {
        let mut accounts: Vec<_> = self.known().map(|contact| contact.account.clone()).collect();
        accounts.sort_unstable();
        accounts.dedup();
        accounts
    }

    fn toward(&mut self, target: &AccountId, position: &u64) -> Vec<AccountId> {
        if self.keys.get(position) == Some(target)
            || self.known().any(|known| known.account == *target)
        {
            return vec![target.clone()];
        }
        let preceding = self.preceding(*position);
        // With nobody in between, the successor owns the position.
        let owner = self.successors.first().filter(|_| preceding.is_empty());
        preceding.into_iter().chain(owner).map(|contact| contact.account.clone()).collect()
    }
}
