//! The uses and groups that are stored with a lease.
//!
//! After a change of terms, a client may still be obeying an earlier grant. So the stored [`Tariff`] has the
//! largest use and every group of all such grants, and a server that takes over reserves enough for any of them.

use super::ledger::Ledger;
use crate::{
    algorithm::GroupIndex,
    control::{registry::Registry, tariff::Tariff},
};

/// It keeps the tariff's groups pinned. It takes no memory if the tariff is plain.
#[derive(Default)]
pub(super) struct Coverage(Option<Box<Covered>>);

struct Covered {
    tariff: Tariff,
    /// The tariff's groups, and all those around them.
    groups: Vec<GroupIndex>,
}

impl Coverage {
    pub fn tariff(&self) -> Tariff {
        self.0.as_ref().map(|covered| covered.tariff.clone()).unwrap_or_default()
    }

    /// The tariff, unless it is plain.
    pub fn special(&self) -> Option<&Tariff> {
        self.0.as_ref().map(|covered| &covered.tariff)
    }

    pub fn groups(&self) -> &[GroupIndex] {
        self.0.as_ref().map_or(&[], |covered| &covered.groups)
    }

    /// If the holder `is_absent`, its groups stay frozen in the ledger.
    pub fn set(
        &mut self,
        tariff: Tariff,
        is_absent: bool,
        ledger: &mut Ledger,
        registry: &mut Registry,
    ) {
        tariff.groups.iter().for_each(|group| registry.pin_group(group));
        let groups = registry.groups().tree().lineages(&tariff.groups);
        if is_absent {
            ledger.freeze_groups(&groups);
            ledger.thaw_groups(self.groups());
        }
        let new = (!tariff.is_plain()).then(|| Covered { tariff, groups }.into());
        if let Some(former) = std::mem::replace(&mut self.0, new) {
            former.tariff.groups.iter().for_each(|group| registry.unpin_group(group));
        }
    }
}
