//! A bounded map in which nobody can crowd out anybody else.

use crate::map::Map;
use ballast_primitives::AccountId;
use std::{cmp::Reverse, collections::VecDeque};

/// How near somebody is to a peer. Each standing has a room of its own in a [`Quota`], so no number
/// of strangers displaces a neighbour, and no neighbour the owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Stranger,
    /// It shares an open link with the peer.
    Neighbour,
    Owner,
}

/// Whose quota an entry counts against.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder {
    pub standing: Standing,
    pub account: AccountId,
}

impl Holder {
    pub(crate) fn owner(me: &AccountId) -> Self {
        Self { standing: Standing::Owner, account: me.clone() }
    }
}

/// Holds `ROOM` entries for each standing, and `EACH` of them for one holder but the owner.
///
/// A holder that passes its quota loses its own oldest entry. In a room that is full, the holder
/// with the most entries does.
pub struct Quota<K, V, const ROOM: usize, const EACH: usize> {
    entries: Map<K, Box<(Holder, V)>>,
    /// Each holder's keys, the oldest first, with their place among all insertions.
    held: Map<Holder, VecDeque<(u64, K)>>,
    /// By standing.
    counts: [usize; 3],
    insertions: u64,
}

impl<K, V, const ROOM: usize, const EACH: usize> Default for Quota<K, V, ROOM, EACH> {
    fn default() -> Self {
        Self { entries: Map::default(), held: Map::default(), counts: [0; 3], insertions: 0 }
    }
}

impl<K: Ord + Clone, V, const ROOM: usize, const EACH: usize> Quota<K, V, ROOM, EACH> {
    /// Returns the entry that had to make room, if any.
    pub fn insert(&mut self, holder: Holder, key: K, value: V) -> Option<(K, V)> {
        if let Some(entry) = self.entries.get_mut(&key).filter(|entry| entry.0 == holder) {
            entry.1 = value;
            return None;
        }
        self.remove(&key);
        self.insertions += 1;
        self.counts[holder.standing as usize] += 1;
        let keys = self.held.get_or_default(&holder);
        if keys.is_empty() {
            // Most holders never have a second.
            keys.reserve_exact(1);
        }
        keys.push_back((self.insertions, key.clone()));
        self.entries.insert(key, Box::new((holder.clone(), value)));

        let keys = if self.held_by(&holder) > Self::most_for(&holder) {
            self.held.get(&holder)?
        } else if self.counts[holder.standing as usize] > ROOM {
            self.largest(holder.standing)?
        } else {
            return None;
        };
        let (_, oldest) = keys.front()?.clone();
        let value = self.remove(&oldest)?;
        Some((oldest, value))
    }

    fn most_for(holder: &Holder) -> usize {
        if holder.standing == Standing::Owner { ROOM } else { EACH }
    }

    /// The keys of the holder that has most, and of several, of the one with the oldest.
    fn largest(&self, standing: Standing) -> Option<&VecDeque<(u64, K)>> {
        let in_room = self.held.iter().filter(|(holder, _)| holder.standing == standing);
        let rank = |keys: &&VecDeque<(u64, K)>| {
            (keys.len(), Reverse(keys.front().map(|(insertion, _)| *insertion)))
        };
        in_room.map(|(_, keys)| keys).max_by_key(rank)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn held_by(&self, holder: &Holder) -> usize {
        self.held.get(holder).map_or(0, VecDeque::len)
    }

    /// Whether `holder` can add an entry without pushing one out.
    pub fn has_room(&self, holder: &Holder) -> bool {
        self.held_by(holder) < Self::most_for(holder)
            && self.counts[holder.standing as usize] < ROOM
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|entry| &entry.1)
    }

    pub fn holder_of(&self, key: &K) -> Option<&Holder> {
        self.entries.get(key).map(|entry| &entry.0)
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.entries.get_mut(key).map(|entry| &mut entry.1)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let (holder, value) = *self.entries.remove(key)?;
        self.counts[holder.standing as usize] -= 1;
        if let Some(keys) = self.held.get_mut(&holder) {
            if let Some(place) = keys.iter().position(|(_, held)| held == key) {
                keys.remove(place);
            }
            if keys.is_empty() {
                self.held.remove(&holder);
            }
        }
        Some(value)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&V) -> bool) {
        let gone = self.iter().filter(|(_, value)| !keep(value));
        for key in gone.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.remove(&key);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter().map(|(key, entry)| (key, &entry.1))
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.entries.values().map(|entry| &entry.1)
    }
}

#[cfg(test)]
mod tests {
    use super::{Standing::*, *};

    type Small = Quota<u8, (), 4, 3>;

    fn holder(standing: Standing, number: u8) -> Holder {
        Holder { standing, account: AccountId::new([number; 32]) }
    }

    fn keys(quota: &Small) -> Vec<u8> {
        quota.iter().map(|(key, ())| *key).collect()
    }

    #[test]
    fn one_sender_pushes_out_only_its_own_entries() {
        let mut quota = Small::default();
        quota.insert(holder(Stranger, 1), 0, ());
        for key in 1..100 {
            quota.insert(holder(Stranger, 2), key, ());
        }
        assert_eq!(keys(&quota), [0, 97, 98, 99]);
    }

    #[test]
    fn no_number_of_strangers_displaces_a_neighbour() {
        let mut quota = Small::default();
        quota.insert(holder(Neighbour, 0), 0, ());
        for key in 1..100 {
            quota.insert(holder(Stranger, 200 - key), key, ());
        }
        assert_eq!(keys(&quota), [0, 96, 97, 98, 99]);
        assert!(quota.has_room(&holder(Neighbour, 0)));
        assert!(!quota.has_room(&holder(Stranger, 0)));
    }

    #[test]
    fn in_a_full_room_the_largest_holder_gives_way() {
        let mut quota = Small::default();
        for (number, key) in [(1, 10), (2, 20), (2, 21), (2, 22)] {
            assert_eq!(quota.insert(holder(Neighbour, number), key, ()), None);
        }
        assert_eq!(quota.insert(holder(Neighbour, 3), 30, ()), Some((20, ())));
    }

    #[test]
    fn an_entry_that_is_removed_or_changes_hands_frees_its_place() {
        let mut quota = Small::default();
        for key in 0..3 {
            quota.insert(holder(Stranger, 1), key, ());
        }
        quota.remove(&0);
        quota.insert(holder(Owner, 0), 1, ());
        assert_eq!((quota.held_by(&holder(Stranger, 1)), keys(&quota)), (1, vec![1, 2]));
    }
}
