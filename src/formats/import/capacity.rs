//! The capacity of a graph's edge, from whichever of its attributes gives it.

use std::collections::BTreeSet;

use super::{
    columns::CAPACITY,
    draft::Draft,
    heading::{self, Certainty, Heading, with_unit},
    item::Item,
};
use crate::{
    formats::{FileError, speed},
    model::Invalid,
};

/// These attributes say which edge it is, or are read elsewhere, so no error suggests them.
const KNOWN_KEYS: &[&str] = &["id", "key", "source", "target", "directed", "installed", "modules"];
/// These always hold the capacity. An attribute such as `speed` may hold something else.
const CERTAIN_KEYS: &[&str] = &["capacity", "bandwidth"];

/// The attributes of a graph's edges, by what they may say about the capacity.
pub(super) struct CapacityKeys<'a> {
    /// Those that the user chose or that always hold it, best first.
    certain: Vec<Key>,
    /// Those that hold it if nothing else does.
    likely: Vec<Key>,
    unread: Vec<&'a str>,
}

struct Key {
    /// The name in lower case.
    name: String,
    heading: Heading,
}

impl<'a> CapacityKeys<'a> {
    pub fn of(edges: &'a [Item], draft: &mut Draft) -> Result<Self, FileError> {
        let names: BTreeSet<_> =
            edges.iter().flat_map(Item::entries).map(|(name, _)| name).collect();
        let (mut keys, mut unread) = (Vec::new(), Vec::new());
        for name in names {
            let lower = name.to_lowercase();
            match Heading::of(name, &[CAPACITY], CAPACITY.field, &draft.options) {
                Some(heading) if heading.certainty == Certainty::Chosen || lower != "linkspeed" => {
                    heading::doubt(name, &heading.unit)
                        .into_iter()
                        .for_each(|doubt| draft.remark(doubt));
                    keys.push(Key { name: lower, heading });
                }
                _ if KNOWN_KEYS.contains(&&*lower) || lower.starts_with("link") => {}
                _ => unread.push(name),
            }
        }
        keys.sort_by_key(|key| (key.heading.certainty, key.heading.rank));
        if let Some(choice) =
            draft.options.columns.iter().rfind(|choice| choice.field == CAPACITY.field)
        {
            keys.retain(|key| key.heading.certainty == Certainty::Chosen);
            keys.first().ok_or_else(|| choice.not_found())?;
            draft.chosen_fields.insert(CAPACITY.field);
        }
        let is_certain = |key: &Key| {
            key.heading.certainty == Certainty::Chosen || CERTAIN_KEYS.contains(&&*key.name)
        };
        let (certain, likely) = keys.into_iter().partition(is_certain);
        Ok(Self { certain, likely, unread })
    }

    /// `name` describes the edge, for an error.
    pub fn capacity_of(&self, edge: &Item, name: &str, draft: &mut Draft) -> Result<f64, Invalid> {
        let stated = self.stated(edge, draft);
        match stated.map_err(|invalid| Invalid { owner: Some(name.into()), ..invalid })? {
            Some(capacity) => Ok(capacity),
            None => draft.default_capacity(name, &self.unread),
        }
    }

    fn stated(&self, edge: &Item, draft: &mut Draft) -> Result<Option<f64>, Invalid> {
        let first_of = |keys: &[Key]| {
            keys.iter().find_map(|key| {
                Some((key.name.clone(), with_unit(edge.stated(&key.name)?, &key.heading.unit)))
            })
        };
        if let Some((key, text)) = first_of(&self.certain) {
            return draft.rate(&key, &text).map(Some);
        }
        if let Some(bits) = zoo_speed(edge, draft)? {
            return speed::in_unit(bits, &draft.options.unit).map(Some);
        }
        if let Some((key, text)) = first_of(&self.likely) {
            let capacity = draft.rate(&key, &text);
            if capacity.is_ok() || draft.options.default_capacity.is_none() {
                draft.remark(format!("a capacity is read from the attribute {key:?}"));
                return capacity.map(Some);
            }
        }
        // Edges are often numbered e1, e2 and so on, which are not the carriers of those names.
        let is_numbered =
            |label: &&str| label.len() == 2 && label.starts_with(['e', 'E', 't', 'T']);
        let bits = edge
            .get("label")
            .filter(|label| !is_numbered(label))
            .and_then(|label| speed::of_port(label, "bit/s"));
        let capacity = bits.and_then(|bits| speed::in_unit(bits, &draft.options.unit).ok());
        Ok(capacity.inspect(|_| draft.remark(FROM_LABEL)))
    }
}

const FROM_LABEL: &str = "a capacity is read from a label, such as OC-192c";

/// The speed in bit/s that the Topology Zoo gives as a number, or else in a label.
fn zoo_speed(edge: &Item, draft: &mut Draft) -> Result<Option<f64>, Invalid> {
    let label = edge.get("linklabel");
    let labelled = label.and_then(speed::in_label);
    if edge.stated("linkspeedraw").is_none() {
        return Ok(labelled.inspect(|_| draft.remark(FROM_LABEL)));
    }
    let raw = edge.number("linkspeedraw")?;
    // The Zoo counts a bundle such as 10GEx4 as one of its members.
    if let Some((label, (raw, labelled))) = label.zip(raw.zip(labelled))
        && labelled >= 2.0 * raw
    {
        draft.remark(format!(
            "the label {label:?} says more than LinkSpeedRaw, which is what is read"
        ));
    }
    Ok(raw)
}
