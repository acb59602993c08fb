//! The node-link JSON of networkx, with the demand matrix that TopoHub adds to it.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::{Item, graph::Graph};
use crate::{formats::FileError, model::Invalid};

#[derive(Deserialize)]
struct NodeLink {
    #[serde(default)]
    directed: bool,
    /// An object, or in old versions a list of pairs.
    #[serde(default)]
    graph: Value,
    nodes: Vec<Map<String, Value>>,
    #[serde(alias = "links")]
    edges: Vec<Map<String, Value>>,
}

pub(super) fn read(text: &str) -> Result<Graph, FileError> {
    let NodeLink { directed, graph, nodes, edges } = serde_json::from_str(text)
        .map_err(|error| Invalid::new(format!("this is not node-link JSON: {error}")))?;
    let matrix =
        Option::<BTreeMap<String, BTreeMap<String, Value>>>::deserialize(&graph["demands"])
            .map_err(|error| Invalid::at("graph.demands", error.to_string()))?;
    let mut demands = Vec::new();
    for (from, row) in matrix.unwrap_or_default() {
        for (to, demand) in row {
            let pairs = [("from", from.clone().into()), ("to", to.into()), ("demand", demand)];
            demands
                .push(item_of(pairs.into_iter().map(|(key, value)| (key.into(), value)).collect()));
        }
    }
    let items = |objects: Vec<_>| objects.into_iter().map(item_of).collect();
    Ok(Graph { directed, nodes: items(nodes), edges: items(edges), demands })
}

fn item_of(object: Map<String, Value>) -> Item {
    let mut item = Item::default();
    for (key, value) in &object {
        match value {
            Value::Null => {}
            Value::String(text) => item.set(key, text),
            Value::Array(pair) if key == "pos" => {
                ["x", "y"]
                    .iter()
                    .zip(pair)
                    .for_each(|(key, value)| item.set(key, &value.to_string()));
            }
            // A node of a grid graph has a pair of numbers for its id.
            other => item.set(key, &other.to_string()),
        }
    }
    item
}
