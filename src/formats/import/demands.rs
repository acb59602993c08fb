//! Demands as sources, and the nodes that their names stand for.

use std::collections::HashMap;

use super::{
    draft::{Draft, Names},
    item::{Item, is_missing},
    options::NodeNames,
    policy::policy_of,
    spelling::Spellings,
};
use crate::{
    formats::FileError,
    model::{Ends, Id, Invalid, Link, Node, Router, Source, Utility, Within, did_you_mean},
};

/// The nodes of a graph, by id and by label. A table of links has none, and its names are ids.
struct Directory<'a> {
    by_id: HashMap<&'a str, &'a Node>,
    /// A node with no label is listed under its id, as the map shows it.
    by_label: HashMap<&'a str, Vec<&'a Node>>,
    spellings: Spellings<'a>,
    names: Option<NodeNames>,
}

impl<'a> Directory<'a> {
    fn of(nodes: &'a [Node], links: &'a [Link], names: Option<NodeNames>) -> Self {
        let mut by_label = HashMap::<_, Vec<_>>::new();
        for node in nodes {
            by_label.entry(&**node.label.as_ref().unwrap_or(&node.id)).or_default().push(node);
        }
        let ends = links.iter().flat_map(|link| &link.ends).flat_map(|(from, to)| [&**from, &**to]);
        let spellings = Spellings::of(ends.chain(by_label.keys().copied()));
        Self {
            by_id: nodes.iter().map(|node| (&*node.id, node)).collect(),
            by_label,
            spellings,
            names,
        }
    }

    /// The id of the node that a demand calls `name`.
    fn id_of(&self, name: &'a str) -> Result<&'a str, Invalid> {
        let name = self.spellings.find(name).unwrap_or(name);
        let labelled = self.by_label.get(name).map_or(&[][..], Vec::as_slice);
        let reason = match (self.names, self.by_id.contains_key(name), labelled) {
            _ if self.by_id.is_empty() => return Ok(name),
            (Some(NodeNames::Id), ..) => return Ok(name),
            (None, true, _) => match labelled.iter().find(|node| *node.id != *name) {
                None => return Ok(name),
                Some(other) => format!(
                    "{name:?} is both the id of one node and the label of another, whose id is {:?}; \
                     say which is meant with --node-names id or --node-names label",
                    other.id
                ),
            },
            (_, _, [node]) => return Ok(&node.id),
            (None, _, []) => return Ok(name),
            (_, _, []) => {
                format!(
                    "no node has the label {name:?}{}",
                    did_you_mean(name, self.by_label.keys().copied())
                )
            }
            _ => format!("several nodes have the label {name:?}; give the id of one"),
        };
        Err(Invalid::new(reason))
    }
}

impl Draft {
    /// Each demand becomes a source with a logarithmic utility, which wants no more than that.
    pub(super) fn add_demands(
        &mut self,
        demands: &[Item],
        names: Option<NodeNames>,
    ) -> Result<(), FileError> {
        let (nodes, links) = (self.nodes.clone(), self.links.clone());
        let (mut router, directory) = (Router::new(&links), Directory::of(&nodes, &links, names));
        for item in demands {
            item.read(|| {
                let node = |key| match item.get(key) {
                    // Beside a path the ends only make up the source's id, so any name will do.
                    Some(name) if item.get("path").is_some() => {
                        Ok(Some(directory.id_of(name).unwrap_or(name)))
                    }
                    name => name.map(|name| directory.id_of(name)).transpose().within(key),
                };
                let Some(mut source) = self.source_of(item, node("from")?, node("to")?)? else {
                    return Ok(());
                };
                source.validate()?;
                router
                    .route(&mut source)
                    .map_err(|invalid| self.with_direction_hint(invalid, &source))?;
                let known = self.links.iter().map(|link| &link.id);
                source.validate_links(|id| self.link_ids.contains(id), known)?;
                self.sources.push(source.as_written());
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Suggests `--both-ways` if a source found no path although both its nodes exist.
    fn with_direction_hint(&self, mut invalid: Invalid, source: &Source) -> Invalid {
        let ends = || self.links.iter().flat_map(|link| &link.ends);
        let exists = |node: &Id| ends().any(|(from, to)| from == node || to == node);
        let both_exist =
            source.ends.as_ref().is_some_and(|ends| exists(&ends.from) && exists(&ends.to));
        if self.has_one_way_links && both_exist {
            invalid.reason += ", unless you say --both-ways";
        }
        invalid
    }

    /// The source for one demand, unless the demand asks for nothing.
    fn source_of(
        &mut self,
        item: &Item,
        from: Option<&str>,
        to: Option<&str>,
    ) -> Result<Option<Source>, Invalid> {
        if let Some(text) = item.get("demand").filter(|text| is_missing(text)) {
            let reason = format!(
                "{text:?} is a missing value; write 0 for no demand, or nothing for no limit"
            );
            return Err(Invalid::at("demand", reason));
        }
        let max_rate = item.get("demand").map(|text| self.rate("demand", text)).transpose()?;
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
            utility: Utility::log(item.number("weight")?.unwrap_or(1.0)),
            min_rate: item.get("min_rate").map_or(Ok(0.0), |text| self.rate("min_rate", text))?,
            max_rate,
            policy: policy_of(item)?,
            ..Source::new(id, paths)
        }))
    }

    pub(super) fn forget_demands(&mut self) {
        if !std::mem::take(&mut self.sources).is_empty() {
            self.remark("the topology's own demands are replaced by those of --demands");
        }
        self.source_ids = Names::default();
    }
}
