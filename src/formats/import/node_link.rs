//! The node-link JSON of networkx, with the demand matrix that TopoHub adds to it.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::{
    item::{Graph, Item},
    unknown,
};
use crate::{formats::FileError, model::Invalid};

#[derive(Deserialize)]
struct NodeLink {
    #[serde(default)]
    directed: bool,
    /// The graph's own attributes: an object, or a list of pairs in old versions of networkx.
    #[serde(default)]
    graph: Value,
    nodes: Vec<Map<String, Value>>,
    #[serde(alias = "links")]
    edges: Vec<Map<String, Value>>,
}

pub(super) fn read(text: &str) -> Result<Graph, FileError> {
    let NodeLink { directed, graph, nodes, edges } =
        serde_json::from_str(&with_quoted_non_numbers(text)).map_err(|error| {
            match error.is_data() {
                true => unknown::format(&format!("JSON, but not node-link: {error}")),
                false => Invalid::new(format!("this is not node-link JSON: {error}")).into(),
            }
        })?;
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
    Ok(Graph { directed, nodes: items(nodes), edges: items(edges), demands, remarks: Vec::new() })
}

/// Python writes `NaN` and `Infinity` bare, which JSON does not allow, so they become strings.
fn with_quoted_non_numbers(text: &str) -> String {
    let (mut result, mut rest, mut in_string) = (String::with_capacity(text.len()), text, false);
    while let Some(first) = rest.chars().next() {
        let word = ["NaN", "Infinity", "-Infinity"]
            .into_iter()
            .find(|word| !in_string && rest.starts_with(word));
        let length = match word {
            Some(word) => word.len(),
            None if first == '\\' => rest.chars().take(2).map(char::len_utf8).sum(),
            None => first.len_utf8(),
        };
        let quote = if word.is_some() { "\"" } else { "" };
        result.extend([quote, &rest[..length], quote]);
        in_string ^= first == '"';
        rest = &rest[length..];
    }
    result
}

fn item_of(object: Map<String, Value>) -> Item {
    let mut item = Item::default();
    for (key, value) in &object {
        match value {
            Value::Null => {}
            Value::String(text) => item.set(key, text),
            Value::Array(pair) if key == "pos" => {
                for (key, value) in ["x", "y"].iter().zip(pair) {
                    item.set(key, value.to_string().trim_matches('"'));
                }
            }
            // A node of a grid graph has a pair of numbers for its id.
            other => item.set(key, &other.to_string()),
        }
    }
    item
}
