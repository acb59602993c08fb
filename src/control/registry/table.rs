//! A map from ids to values, in which each value also has a small number, its slot.
//!
//! A value keeps its slot for as long as it stays, and the slot is then used again. Routes, the ledger
//! and the allocator all refer to links and sources by slot.

use std::{
    collections::BTreeMap,
    ops::{Bound, Index, IndexMut},
};

use crate::model::Id;

pub(super) struct Table<T> {
    by_id: BTreeMap<Id, usize>,
    slots: Vec<Option<T>>,
    vacant: Vec<usize>,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { by_id: BTreeMap::new(), slots: Vec::new(), vacant: Vec::new() }
    }
}

impl<T> Table<T> {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn slot_of(&self, id: &str) -> Option<usize> {
        self.by_id.get(id).copied()
    }

    pub fn get(&self, id: &str) -> Option<&T> {
        self.slot_of(id).map(|slot| &self[slot])
    }

    pub fn at(&self, slot: usize) -> Option<&T> {
        self.slots.get(slot)?.as_ref()
    }

    /// Returns the slot of the value. The id must be new.
    pub fn insert(&mut self, id: Id, value: T) -> usize {
        let slot = self.insert_unnamed(value);
        self.by_id.insert(id, slot);
        slot
    }

    /// Adds a value that has only a slot. No list in order of id has it, and [`Self::len`] does not count it.
    pub fn insert_unnamed(&mut self, value: T) -> usize {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(value);
        slot
    }

    pub fn remove(&mut self, id: &str) -> Option<T> {
        let slot = self.by_id.remove(id)?;
        self.remove_unnamed(slot)
    }

    pub fn remove_unnamed(&mut self, slot: usize) -> Option<T> {
        self.vacant.push(slot);
        self.slots[slot].take()
    }

    /// Every slot in order, vacant ones included.
    pub fn slots(&self) -> impl Iterator<Item = Option<&T>> {
        self.slots.iter().map(Option::as_ref)
    }

    /// The slots and values whose ids come after `id`. Every id comes after the empty one.
    pub fn after(&self, id: &str) -> impl Iterator<Item = (usize, &T)> + use<'_, T> {
        let later = self.by_id.range::<str, _>((Bound::Excluded(id), Bound::Unbounded));
        later.map(|(_, &slot)| (slot, &self[slot]))
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.after("").map(|(_, value)| value)
    }
}

impl<T> Index<usize> for Table<T> {
    type Output = T;

    fn index(&self, slot: usize) -> &T {
        self.slots[slot].as_ref().expect("a slot is freed only when nothing refers to it")
    }
}

impl<T> IndexMut<usize> for Table<T> {
    fn index_mut(&mut self, slot: usize) -> &mut T {
        self.slots[slot].as_mut().expect("a slot is freed only when nothing refers to it")
    }
}
