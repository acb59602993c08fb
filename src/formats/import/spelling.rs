//! Names that look the same and differ in their bytes, as `ü` does from `u` with a combining mark.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

/// A set of names, in which a name is also found when it is spelt a little differently.
pub(super) struct Spellings<'a> {
    exact: HashSet<&'a str>,
    /// Each folded name with the name that it came from, or with `None` if several fold to it.
    folded: HashMap<String, Option<&'a str>>,
    fold: fn(&str) -> String,
}

impl<'a> Spellings<'a> {
    pub fn of(names: impl Iterator<Item = &'a str>) -> Self {
        Self::folded_by(names, |name| name.nfc().collect())
    }

    /// Like [`Self::of`], but capitals make no difference either.
    pub fn in_any_case(names: impl Iterator<Item = &'a str>) -> Self {
        Self::folded_by(names, |name| name.to_lowercase().nfc().collect())
    }

    fn folded_by(names: impl Iterator<Item = &'a str>, fold: fn(&str) -> String) -> Self {
        let (exact, mut folded): (HashSet<_>, _) = (names.collect(), HashMap::new());
        for &name in &exact {
            folded.entry(fold(name)).and_modify(|only| *only = None).or_insert(Some(name));
        }
        Self { exact, folded, fold }
    }

    /// The one name in the set that `name` can stand for.
    pub fn find(&self, name: &str) -> Option<&'a str> {
        self.exact.get(name).copied().or_else(|| *self.folded.get(&(self.fold)(name))?)
    }
}
