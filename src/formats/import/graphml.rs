//! GraphML, with the groups, labels and positions that the editor yEd adds to it.
//!
//! Values are found by the names of their keys, since the keys' ids differ between files.

use std::collections::{BTreeMap, HashSet};

use html_escape::decode_html_entities;

use super::{
    item::{Graph, Item},
    xml::{self, Element},
};
use crate::{formats::FileError, model::Id};

struct Reader<'a> {
    /// The declarations of the keys, by their ids.
    keys: BTreeMap<&'a str, &'a Element>,
    graph: Graph,
    /// The nodes that hold a graph of their own.
    groups: Vec<Item>,
}

pub(super) fn read(text: &str) -> Result<Graph, FileError> {
    let root = xml::parse(text)?;
    if let Some(second) = root.all("graph").nth(1) {
        return Err(FileError::on(second.line, "a file may hold only one graph"));
    }
    let keys = root.all("key").map(|key| (key.attributes.get("id").unwrap_or_default(), key));
    let mut reader = Reader { keys: keys.collect(), graph: Graph::default(), groups: Vec::new() };
    root.all("graph").try_for_each(|graph| reader.add(graph, false))?;
    Ok(reader.finish())
}

impl Reader<'_> {
    /// Adds the nodes and edges of a graph, and of all the graphs inside it.
    fn add(&mut self, graph: &Element, outer_is_directed: bool) -> Result<(), FileError> {
        let default = graph.attributes.get("edgedefault");
        let is_directed = default.map_or(outer_is_directed, |default| default == "directed");
        for element in &graph.children {
            let node = match &*element.name {
                "hyperedge" => {
                    return Err(FileError::on(element.line, "a hyperedge cannot be a link"));
                }
                "edge" => {
                    let edge = self.item_of(element).with("directed", &is_directed.to_string());
                    self.graph.edges.push(edge);
                    None
                }
                "node" => Some(self.item_of(element)),
                _ => continue,
            };
            let is_group = element.all("graph").next().is_some();
            if is_group { &mut self.groups } else { &mut self.graph.nodes }.extend(node);
            element.all("graph").try_for_each(|inner| self.add(inner, is_directed))?;
        }
        Ok(())
    }

    fn item_of(&self, element: &Element) -> Item {
        let mut item = element.attributes.clone();
        for data in element.all("data") {
            let id = data.attributes.get("key").unwrap_or_default();
            let name = self.keys.get(id).and_then(|key| key.attributes.get("attr.name"));
            // The Topology Zoo made its GraphML from GML, and left GML's entities in the text.
            item.set(name.unwrap_or(id), &decode_html_entities(&data.text));
        }
        for key in self.keys.values() {
            if key.attributes.get("for").is_none_or(|kind| kind == element.name || kind == "all") {
                item.set(
                    key.attributes.get("attr.name").unwrap_or_default(),
                    key.text_of("default"),
                );
            }
        }
        element.all("data").for_each(|data| add_drawing(data, &mut item));
        item
    }

    /// A group is only a frame around its members, unless an edge ends at the group itself.
    fn finish(mut self) -> Graph {
        let ends =
            self.graph.edges.iter().flat_map(|edge| [edge.get("source"), edge.get("target")]);
        let ends: HashSet<_> = ends.collect();
        for group in self.groups.into_iter().filter(|group| ends.contains(&group.get("id"))) {
            let remark = "an edge ends at a group, which is a node apart from its members";
            self.graph.remarks.push(remark.into());
            self.graph.nodes.push(group);
        }
        self.graph
    }
}

/// yEd keeps labels and positions in the description of how a node or an edge is drawn.
fn add_drawing(data: &Element, item: &mut Item) {
    for name in ["NodeLabel", "EdgeLabel"] {
        let label = data.text_of(name).split_whitespace().collect::<Vec<_>>().join(" ");
        if item.get("name").is_none() && Id::new(&label).is_ok() {
            item.set("label", &label);
        }
    }
    let coordinate = |key| data.find("Geometry")?.attributes.number(key).ok().flatten();
    if let Some((x, y)) = coordinate("x").zip(coordinate("y")) {
        item.set("x", &x.to_string());
        // In a drawing, y grows towards the south.
        item.set("y", &(0.0 - y).to_string());
    }
}
