//! What GraphML, GML and node-link JSON have in common: nodes and edges with named values.

use std::collections::HashMap;

use super::{Draft, Item, draft::plain_number};
use crate::{
    formats::{FileError, quantity},
    model::{Id, Invalid, Node, Within, unit},
};

/// In bit/s: the optical carriers are multiples of these.
const CARRIERS: [(&str, f64); 2] = [("OC", 51.84e6), ("STM", 155.52e6)];

#[derive(Default)]
pub(super) struct Graph {
    pub directed: bool,
    pub nodes: Vec<Item>,
    pub edges: Vec<Item>,
    pub demands: Vec<Item>,
}

impl Draft {
    pub(super) fn add_graph(&mut self, graph: Graph) -> Result<(), FileError> {
        let mut order = HashMap::new();
        for item in &graph.nodes {
            let node = item.read(|| node_of(item))?;
            if order.insert(node.id.clone(), order.len()).is_some() {
                return item
                    .read(|| Err(Invalid::new(format!("there are two nodes {:?}", node.id))));
            }
            self.nodes.push(node);
        }

        let mut arcs = Vec::new();
        for item in &graph.edges {
            item.read(|| {
                let end = |key| {
                    let name = item.required(key)?;
                    let unknown = || Invalid::at(key, format!("there is no node {name:?}"));
                    order.get(name).copied().ok_or_else(unknown)
                };
                let (from, to) = (end("source")?, end("target")?);
                if from == to {
                    self.remark("an edge from a node to itself is left out");
                    return Ok(());
                }
                let name =
                    format!("the edge from {:?} to {:?}", self.nodes[from].id, self.nodes[to].id);
                let stated = self
                    .stated_capacity(item)
                    .map_err(|invalid| Invalid { owner: Some(name.clone()), ..invalid })?;
                let capacity = self.or_default(stated, &name)?;
                arcs.push((from, to, capacity, item));
                if !item.get("directed").map_or(graph.directed, |text| text == "true") {
                    arcs.push((to, from, capacity, item));
                }
                Ok(())
            })?;
        }
        // Formats list one graph's edges in different orders, and parallel links are named by theirs.
        arcs.sort_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(b.2.total_cmp(&a.2)));
        for (from, to, capacity, item) in arcs {
            let ends = (self.nodes[from].id.clone(), self.nodes[to].id.clone());
            item.read(|| self.add_link(item, None, Some(ends), capacity))?;
        }
        self.add_demands(&graph.demands)
    }

    fn stated_capacity(&mut self, edge: &Item) -> Result<Option<f64>, Invalid> {
        if let Some(key) = ["capacity", "bandwidth"].into_iter().find(|key| edge.get(key).is_some())
        {
            return self.rate(edge, key);
        }
        let mut bits = plain_number(edge, "linkspeedraw")?;
        if bits.is_none() {
            bits = edge.get("linklabel").and_then(speed_in_label);
            bits.inspect(|_| self.remark("a capacity is read from a label, such as OC-192c"));
        }
        bits.map(|bits| Ok(bits * (unit::per_byte(&self.options.unit)? / 8.0))).transpose()
    }
}

fn node_of(item: &Item) -> Result<Node, Invalid> {
    let id = Id::new(item.required("id")?).within("id")?;
    let label = item.first_of(&["label", "name"]).map(|label| {
        Id::new(&label.split_whitespace().collect::<Vec<_>>().join(" ")).within("label")
    });
    let coordinate = |keys: [&str; 3]| {
        let key = keys.into_iter().find(|key| item.get(key).is_some());
        Ok(key.map(|key| plain_number(item, key)).transpose()?.flatten().filter(|x| x.is_finite()))
    };
    let position =
        coordinate(["longitude", "lon", "x"])?.zip(coordinate(["latitude", "lat", "y"])?);
    Ok(Node { label: label.transpose()?.filter(|label| *label != id), id, position })
}

/// In bit/s, for a label that is one speed and nothing else. "100-155 Mbit/s" is not.
fn speed_in_label(label: &str) -> Option<f64> {
    let first = label.split('/').next()?.trim().to_uppercase();
    let carrier = CARRIERS.iter().find_map(|(name, base)| {
        let multiple =
            first.strip_prefix(name)?.trim_start_matches(['-', ' ']).trim_end_matches('C');
        Some(f64::from(multiple.parse::<u16>().ok()?) * base)
    });
    let has_unit = label.ends_with("ps") || label.ends_with("/s");
    carrier.or_else(|| quantity::parse(label, "bit/s").ok().filter(|_| has_unit))
}
