//! A network as it is being imported, and what its user should know of the guesses not made.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Item, Options};
use crate::{
    formats::{FileError, quantity},
    model::{
        Ends, Id, Invalid, Link, MethodChoice, Network, Node, Router, Source, Utility, Within,
        number,
    },
};

pub(crate) struct Draft {
    pub(super) options: Options,
    pub(super) nodes: Vec<Node>,
    links: Vec<Link>,
    sources: Vec<Source>,
    link_ids: Names,
    source_ids: Names,
    /// Each remark, with how often it applied.
    remarks: BTreeMap<String, usize>,
}

/// The ids that are taken, each with the line that took it.
#[derive(Default)]
struct Names {
    taken: HashMap<Id, Option<usize>>,
    repeats: HashMap<String, usize>,
}

impl Names {
    fn take(&mut self, given: &str, line: Option<usize>) -> Result<Id, Invalid> {
        let id = Id::new(given).within("id")?;
        match self.taken.insert(id.clone(), line) {
            None => Ok(id),
            Some(Some(first)) => Err(Invalid::at("id", format!("{id:?} is also on line {first}"))),
            Some(None) => Err(Invalid::at("id", format!("{id:?} is a duplicate"))),
        }
    }

    /// `from-to`, and for parallel ones `from-to#2` and so on.
    fn invent(&mut self, stem: &str, line: Option<usize>) -> Result<Id, Invalid> {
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
        let (nodes, links, sources, link_ids, source_ids, remarks) = Default::default();
        Self { options, nodes, links, sources, link_ids, source_ids, remarks }
    }

    pub(super) fn remark(&mut self, remark: impl Into<String>) {
        *self.remarks.entry(remark.into()).or_default() += 1;
    }

    pub(super) fn rate(&mut self, item: &Item, key: &str) -> Result<Option<f64>, Invalid> {
        if plain_number(item, key).is_ok_and(|number| number.is_some_and(|number| number != 0.0)) {
            let unit = &self.options.unit;
            self.remark(format!("a {key} with no unit is read as {unit}; --unit changes that"));
        }
        let read = |text| {
            let rate = quantity::parse(text, &self.options.unit)?;
            number::rate(rate).map(|()| rate)
        };
        item.get(key).map(read).transpose().within(key)
    }

    /// The capacity that was found, or else the user's default.
    pub(super) fn or_default(&mut self, found: Option<f64>, of: &str) -> Result<f64, Invalid> {
        if found.is_none() {
            self.remark("no capacity is given, so --default-capacity applies");
        }
        found.or(self.options.default_capacity).ok_or_else(|| {
            Invalid::new(format!("{of} has no capacity; give one with --default-capacity"))
        })
    }

    /// A link with no id of its own is named after its ends.
    pub(super) fn add_link(
        &mut self,
        item: &Item,
        id: Option<&str>,
        ends: Option<(Id, Id)>,
        capacity: f64,
    ) -> Result<(), Invalid> {
        let id = match (id, &ends) {
            (Some(id), _) => self.link_ids.take(id, item.line)?,
            (None, Some((from, to))) => self.link_ids.invent(&format!("{from}-{to}"), item.line)?,
            (None, None) => return Err(Invalid::new("a link needs an id, or `from` and `to`")),
        };
        let congestion_cost = plain_number(item, "congestion_cost")?.unwrap_or(0.0);
        let link = Link { ends, congestion_cost, ..Link::new(id, capacity) };
        link.validate().map(|()| self.links.push(link))
    }

    /// Each demand becomes a source with a logarithmic utility, which wants no more than that.
    pub(super) fn add_demands(&mut self, demands: &[Item]) -> Result<(), FileError> {
        let (mut router, by_label) = (Router::new(&self.links), self.nodes_by_label());
        for item in demands {
            item.read(|| {
                let node = |key| item.get(key).map(|name| by_label.get(name).map_or(Ok(name), |found| {
                    found.as_deref().ok_or_else(|| Invalid::at(key, format!("several nodes have the label {name:?}; give the id of one")))
                })).transpose();
                let Some(mut source) = self.source_of(item, node("from")?, node("to")?)? else { return Ok(()) };
                source.validate()?;
                let known = self.links.iter().map(|link| &link.id);
                source.validate_links(|id| self.link_ids.taken.contains_key(id), known)?;
                router.route(&mut source).map_err(|invalid| self.with_direction_hint(invalid))?;
                self.sources.push(source.as_written());
                Ok(())
            })?;
        }
        Ok(())
    }

    fn with_direction_hint(&self, mut invalid: Invalid) -> Invalid {
        if self.nodes.is_empty() && !self.options.both_ways {
            invalid.reason += "; each row of links runs one way, unless you say --both-ways";
        }
        invalid
    }

    fn source_of(
        &mut self,
        item: &Item,
        from: Option<&str>,
        to: Option<&str>,
    ) -> Result<Option<Source>, Invalid> {
        let max_rate = self.rate(item, "demand")?;
        if max_rate == Some(0.0) || (from.is_some() && from == to) {
            self.remark("a demand of 0, or from a node to itself, is left out");
            return Ok(None);
        }
        // Beside a path and with no `to`, a column called `source` names the source itself.
        let name = item.get("from").filter(|_| to.is_none() && item.get("path").is_some());
        let id = match (item.get("id").or(name), from.zip(to)) {
            (Some(id), _) => self.source_ids.take(id, item.line)?,
            (None, Some((from, to))) => {
                self.source_ids.invent(&format!("{from}>{to}"), item.line)?
            }
            (None, None) => self.source_ids.invent("demand", item.line)?,
        };
        let path = |text: &str| {
            Source::parse_path(&text.split([',', ';']).map(str::trim).collect::<Vec<_>>())
        };
        let paths = item.get("path").into_iter().flat_map(|text| text.split('|')).map(path);
        let paths: Vec<_> = paths.collect::<Result<_, _>>().within("path")?;
        let max_paths = item.get("max_paths").map(|text| {
            text.parse()
                .map_err(|_| Invalid::at("max_paths", format!("{text:?} is not a whole number")))
        });
        let max_paths = max_paths.transpose()?.or(from.map(|_| self.options.max_paths));
        Ok(Some(Source {
            ends: if paths.is_empty() { Ends::parse(from, to, max_paths)? } else { None },
            utility: Utility::log(plain_number(item, "weight")?.unwrap_or(1.0)),
            min_rate: self.rate(item, "min_rate")?.unwrap_or(0.0),
            max_rate,
            ..Source::new(id, paths)
        }))
    }

    /// Labels that are not also ids, each with its node unless there are several.
    fn nodes_by_label(&self) -> HashMap<Id, Option<Id>> {
        let ids: HashSet<_> = self.nodes.iter().map(|node| &node.id).collect();
        let mut found = HashMap::new();
        for node in &self.nodes {
            if let Some(label) = node.label.clone().filter(|label| !ids.contains(label)) {
                found.entry(label).and_modify(|id| *id = None).or_insert(Some(node.id.clone()));
            }
        }
        found
    }

    pub(super) fn forget_demands(&mut self) {
        if !std::mem::take(&mut self.sources).is_empty() {
            self.remark("the topology's own demands are replaced by those of --demands");
        }
        self.source_ids = Names::default();
    }

    /// The network, and remarks for its user.
    pub fn finish(mut self) -> Result<(Network, Vec<String>), Invalid> {
        if self.links.is_empty() {
            return Err(Invalid::new("the file has no links"));
        }
        let remarks = self.remarks.into_iter().map(|(remark, count)| match count {
            1 => remark,
            _ => format!("{remark} ({count} times)"),
        });
        self.nodes.retain(|node| node.label.is_some() || node.position.is_some());
        let network =
            Network::new(self.options.unit, MethodChoice::default(), self.links, self.sources)?;
        Ok((network.with_nodes(self.nodes)?, remarks.collect()))
    }
}

pub(super) fn plain_number(item: &Item, key: &str) -> Result<Option<f64>, Invalid> {
    let read = |text: &str| {
        text.parse().map_err(|_| Invalid::at(key, format!("{text:?} is not a number")))
    };
    item.get(key).map(read).transpose()
}
