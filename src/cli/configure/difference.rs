//! What applying a file changes, as the commands print it. The field names are the JSON keys.

use std::{collections::BTreeSet, io};

use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    cli::output,
    formats::{GroupEntry, LinkEntry, SourceEntry, quantity::short},
    model::{Id, Invalid, MethodChoice},
    wire::pb,
};

#[derive(Serialize)]
pub(super) struct DifferenceRow {
    network: String,
    dry_run: bool,
    created: bool,
    links: Tally,
    groups: Tally,
    sources: Tally,
    settings_changed: bool,
    pub warnings: Vec<String>,
    changes: Vec<Change>,
    #[serde(skip)]
    pub unit: Id,
}

#[derive(Clone, Copy, Serialize)]
struct Tally {
    added: u64,
    changed: u64,
    removed: u64,
}

/// Each side is the entry as a network file would have it, or null if the entry is new or removed.
#[derive(Serialize)]
struct Change {
    kind: &'static str,
    before: Value,
    after: Value,
}

impl DifferenceRow {
    pub fn new(
        network: String,
        dry_run: bool,
        unit: Id,
        method: MethodChoice,
        difference: pb::Difference,
    ) -> Result<Self, Invalid> {
        let settings = |unit: &str, MethodChoice { algorithm, parameters, tolerance }| json!({ "unit": unit, "algorithm": algorithm, "parameters": parameters, "tolerance": tolerance });
        let mut changes = Vec::from_iter(difference.former_method.map(|former| Change {
            kind: "settings",
            before: settings(&difference.former_unit, former.into()),
            after: settings(&unit, method),
        }));
        for pb::difference::LinkChange { before, after } in difference.link_changes {
            let entry = |link: Option<pb::Link>| {
                Ok(json!(link.map(|link| link.read()).transpose()?.as_ref().map(LinkEntry::of)))
            };
            changes.push(Change { kind: "link", before: entry(before)?, after: entry(after)? });
        }
        for pb::difference::GroupChange { before, after } in difference.group_changes {
            let entry = |group: Option<pb::Group>| {
                Ok(json!(group.map(|group| group.read()).transpose()?.as_ref().map(GroupEntry::of)))
            };
            changes.push(Change { kind: "group", before: entry(before)?, after: entry(after)? });
        }
        for pb::difference::SourceChange { before, after } in difference.source_changes {
            let entry = |source: Option<pb::Source>| {
                Ok(json!(
                    source.map(|source| source.read()).transpose()?.as_ref().map(SourceEntry::of)
                ))
            };
            changes.push(Change { kind: "source", before: entry(before)?, after: entry(after)? });
        }
        let tallies = [difference.links, difference.groups, difference.sources];
        let [links, groups, sources] = tallies.map(|tally| {
            let pb::difference::Tally { added, changed, removed } = tally.unwrap_or_default();
            Tally { added, changed, removed }
        });
        let pb::Difference { created, settings_changed, warnings, .. } = difference;
        Ok(Self {
            network,
            dry_run,
            created,
            links,
            groups,
            sources,
            settings_changed,
            warnings,
            changes,
            unit,
        })
    }

    /// A dry run lists each change before the totals.
    pub fn print(&self) -> io::Result<()> {
        self.changes
            .iter()
            .filter(|_| self.dry_run)
            .try_for_each(|change| output::line(change.describe(&self.unit)))?;
        output::line(self.totals())
    }

    /// The links that the change alters or removes, each with the unit of its own that it had.
    pub fn former_units(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        let links = self.changes.iter().filter(|change| change.kind == "link");
        links.filter_map(|Change { before, .. }| {
            Some((before["id"].as_str()?, before["unit"].as_str()))
        })
    }

    pub fn totals(&self) -> String {
        let tallies = [(self.links, "link"), (self.groups, "group"), (self.sources, "source")];
        let mut totals: Vec<_> =
            tallies.into_iter().flat_map(|(tally, noun)| tally.describe(noun)).collect();
        totals.extend((self.settings_changed && !self.created).then(|| "settings changed".into()));
        let totals = if totals.is_empty() { "no changes".into() } else { totals.join(", ") };
        let (new, dry) =
            (if self.created { "new " } else { "" }, if self.dry_run { "dry run, " } else { "" });
        format!("{dry}{new}network {:?}: {totals}", self.network)
    }
}

impl Tally {
    fn describe(self, noun: &str) -> impl Iterator<Item = String> {
        let counts = [(self.added, "added"), (self.changed, "changed"), (self.removed, "removed")];
        let counts = counts.into_iter().filter(|(count, _)| *count > 0);
        counts.map(move |(count, verb)| format!("{} {verb}", output::count(count, noun)))
    }
}

impl Change {
    /// One line, such as `~ link "a": capacity 1G -> 2G`.
    fn describe(&self, unit: &str) -> String {
        let Self { kind, before, after } = self;
        let shown = |entry: &Value, key: &str| {
            let own_unit = entry["unit"].as_str().filter(|_| *kind == "link");
            shown(&entry[key], own_unit.unwrap_or(unit))
        };
        let keys: BTreeSet<_> = [before, after]
            .into_iter()
            .filter_map(Value::as_object)
            .flat_map(|entry| entry.keys())
            .collect();
        let differing = keys.into_iter().filter(|key| *key != "id" && before[key] != after[key]);
        let details: Vec<_> = differing
            .map(|key| match before {
                Value::Null => format!("{key} {}", shown(after, key)),
                _ => format!("{key} {} -> {}", shown(before, key), shown(after, key)),
            })
            .collect();
        match (before, after) {
            (Value::Null, _) if details.is_empty() => format!("+ {kind} {}", after["id"]),
            (Value::Null, _) => format!("+ {kind} {}: {}", after["id"], details.join(", ")),
            (_, Value::Null) => format!("- {kind} {}", before["id"]),
            _ if details.is_empty() => format!("~ {kind}: nodes"),
            _ if after["id"].is_null() => format!("~ {kind}: {}", details.join(", ")),
            _ => format!("~ {kind} {}: {}", after["id"], details.join(", ")),
        }
    }
}

fn shown(value: &Value, unit: &str) -> String {
    match value.as_f64() {
        Some(number) => short(number, unit),
        None if value.is_null() => "(default)".into(),
        None => value.to_string(),
    }
}
