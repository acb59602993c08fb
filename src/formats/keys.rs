//! Checks on the keys of any table in a network file.
//!
//! Serde treats every key as optional and collects the unknown ones. That way a misspelt key is
//! reported as misspelt, and not as a missing one.

use std::collections::BTreeMap;

use serde::de::IgnoredAny;

use crate::model::{Id, Invalid, Within, did_you_mean};

/// The keys of a table that none of its fields took.
pub(super) type Unknown = BTreeMap<String, IgnoredAny>;

/// Reads an entry that has an id, and names the entry in any error. `keys` is the result of
/// checking its keys. That error is reported first, because a misspelt `id` would otherwise look
/// missing.
pub(super) fn read_named<T>(
    kind: &str,
    id: &Option<String>,
    keys: Result<(), Invalid>,
    read: impl FnOnce(Id) -> Result<T, Invalid>,
) -> Result<T, Invalid> {
    match required(id, "id").and_then(|id| Id::new(id).within("id")) {
        Ok(id) => keys.and_then(|()| read(id.clone())).owned_by(kind, &id),
        Err(invalid) => keys.and(Err(invalid)),
    }
}

pub(super) fn required<'a, T>(value: &'a Option<T>, key: &str) -> Result<&'a T, Invalid> {
    value.as_ref().ok_or_else(|| Invalid::at(key, "is missing"))
}

pub(super) fn refuse_unknown(unknown: &Unknown, known: &[&str]) -> Result<(), Invalid> {
    let Some(key) = unknown.keys().next() else { return Ok(()) };
    let hint = match did_you_mean(key, known.iter().copied()) {
        hint if hint.is_empty() => format!("; the keys here are {}", known.join(", ")),
        hint => hint,
    };
    Err(Invalid::at(key, format!("unknown key{hint}")))
}
