//! A network as it is being imported, with remarks on what was assumed or left out.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{item::Item, options::Options};
use crate::{
    formats::quantity,
    model::{Group, Id, Invalid, Link, MethodChoice, Network, Node, Source, Within, number},
};

pub(crate) struct Draft {
    pub(super) options: Options,
    pub(super) nodes: Vec<Node>,
    pub(super) links: Vec<Link>,
    pub(super) sources: Vec<Source>,
    pub(super) link_ids: Names,
    pub(super) source_ids: Names,
    /// Whether `--both-ways` would have added links, which may be why a demand finds no path.
    pub(super) has_one_way_links: bool,
    /// The fields for which a column that `--column` names was found.
    pub(super) chosen_fields: BTreeSet<&'static str>,
    /// Each remark, with how often it applied.
    remarks: BTreeMap<String, usize>,
}

/// The ids that are taken, each with the line that took it.
#[derive(Default)]
pub(super) struct Names {
    taken: HashMap<Id, Option<usize>>,
    repeats: HashMap<String, usize>,
}

impl Names {
    pub fn contains(&self, id: &Id) -> bool {
        self.taken.contains_key(id)
    }

    pub fn take(&mut self, given: &str, line: Option<usize>) -> Result<Id, Invalid> {
        let id = Id::new(given).within("id")?;
        match self.taken.insert(id.clone(), line) {
            None => Ok(id),
            Some(Some(first)) => Err(Invalid::at(
                "id",
                format!(
                    "{id:?} is also on line {first}; in a table, --column id=NAME takes ids from another column"
                ),
            )),
            Some(None) => Err(Invalid::at("id", format!("{id:?} is a duplicate"))),
        }
    }

    /// Takes the id `stem` if it is free, and otherwise `stem#2`, `stem#3` and so on.
    pub fn invent(&mut self, stem: &str, line: Option<usize>) -> Result<Id, Invalid> {
        let mut name = stem.to_owned();
        while self.taken.contains_key(&*name) {
            let repeats = self.repeats.entry(stem.into()).or_insert(1);
            *repeats += 1;
            name = format!("{stem}#{repeats}");
        }
        self.take(&name, line)
    }
}

impl Draft {
    pub(super) fn new(options: Options) -> Self {
        Self {
            options,
            nodes: Vec::new(),
            links: Vec::new(),
            sources: Vec::new(),
            link_ids: Names::default(),
            source_ids: Names::default(),
            has_one_way_links: false,
            chosen_fields: BTreeSet::new(),
            remarks: BTreeMap::new(),
        }
    }

    /// A draft with the nodes and links of a network, to which demands can be added.
    pub fn of_links(network: &Network) -> Self {
        let mut draft = Self::new(Options { unit: network.unit.clone(), ..Options::default() });
        (draft.nodes, draft.links) = (network.nodes.clone(), network.links.clone());
        draft.link_ids.taken = network.links.iter().map(|link| (link.id.clone(), None)).collect();
        draft
    }

    pub(super) fn remark(&mut self, remark: impl Into<String>) {
        *self.remarks.entry(remark.into()).or_default() += 1;
    }

    /// Reads the rate that is given for `key` into the network's unit.
    pub(super) fn rate(&mut self, key: &str, text: &str) -> Result<f64, Invalid> {
        let unit = &self.options.unit;
        if let Some(count) = text.strip_suffix("E1").filter(|it| it.parse::<u16>().is_ok()) {
            let why = format!("{text:?} is unclear; write {count}xE1 for circuits, or {count}0");
            return Err(Invalid::at(key, why));
        }
        let rate = quantity::parse(text, unit)
            .and_then(|rate| number::rate(rate).map(|()| rate))
            .within(key)?;
        if rate != 0.0 && text.parse::<f64>().is_ok() {
            self.remark(format!("a {key} with no unit is read as {unit}; --unit changes that"));
        }
        Ok(rate)
    }

    /// The user's default, for the link that `link` describes and that has no capacity.
    ///
    /// `unread` lists the columns or attributes in which the capacity may be hiding.
    pub(super) fn default_capacity(&mut self, link: &str, unread: &[&str]) -> Result<f64, Invalid> {
        self.remark("no capacity is given, so --default-capacity applies");
        self.options.default_capacity.ok_or_else(|| {
            Invalid::new(match unread {
                [] => format!("{link} has no capacity; give one with --default-capacity"),
                _ => format!(
                    "{link} has no capacity; if one of {unread:?} holds it, say which with \
                     --column capacity=NAME, or else give one with --default-capacity"
                ),
            })
        })
    }

    /// Adds a link. If it has no id of its own, it is named after its ends.
    pub(super) fn add_link(
        &mut self,
        item: &Item,
        id: Option<&str>,
        ends: Option<(Id, Id)>,
        capacity: f64,
        unit: Option<Id>,
    ) -> Result<(), Invalid> {
        let id = match (id, &ends) {
            (Some(id), _) => self.link_ids.take(id, item.line)?,
            (None, Some((from, to))) => self.link_ids.invent(&format!("{from}-{to}"), item.line)?,
            (None, None) => return Err(Invalid::new("a link needs an id, or `from` and `to`")),
        };
        let congestion_cost = item.number("congestion_cost")?.unwrap_or(0.0);
        let link = Link { ends, unit, congestion_cost, ..Link::new(id, capacity) };
        link.validate_period(&self.options.unit)?;
        link.validate().map(|()| self.links.push(link))
    }

    /// Returns the network, and the remarks to show to its user.
    pub fn finish(mut self) -> Result<(Network, Vec<String>), Invalid> {
        if self.links.is_empty() {
            return Err(Invalid::new("the file has no links"));
        }
        let mut choices = self.options.columns.iter();
        if let Some(choice) = choices.find(|choice| !self.chosen_fields.contains(choice.field)) {
            return Err(choice.not_found());
        }
        let named: BTreeSet<_> = self.sources.iter().filter_map(Source::group).cloned().collect();
        if !named.is_empty() {
            self.remark(
                "each group has weight 1, and a demand's weight counts only within its group",
            );
        }
        let groups = named.into_iter().map(Group::new).collect();
        let remarks = self.remarks.into_iter().map(|(remark, count)| match count {
            1 => remark,
            _ => format!("{remark} ({count} times)"),
        });
        self.nodes.retain(|node| node.label.is_some() || node.position.is_some());
        let network = Network::with_groups(
            self.options.unit,
            MethodChoice::default(),
            self.links,
            groups,
            self.sources,
        )?;
        Ok((network.with_nodes(self.nodes)?, remarks.collect()))
    }
}
