//! The nodes and edges of a graph as nodes and links, whichever format they came in.

use std::collections::HashMap;

use super::{
    capacity::CapacityKeys,
    directions::{Directions, LISTED_BOTH_WAYS},
    draft::Draft,
    item::{Graph, Item},
    options::NodeNames,
};
use crate::{
    formats::FileError,
    model::{Id, Invalid, Node, Within},
};

/// One direction of an edge. The nodes are given by their positions in the file.
struct DirectedEdge<'a> {
    from: usize,
    to: usize,
    capacity: f64,
    item: &'a Item,
}

impl Draft {
    pub(super) fn add_graph(&mut self, mut graph: Graph) -> Result<(), FileError> {
        graph.remarks.drain(..).for_each(|remark| self.remark(remark));
        let positions = self.add_nodes(&graph.nodes)?;
        let mut edges = self.directed_edges(&graph, &positions)?;
        // Parallel links are numbered in the order in which they are added. Sorting gives a graph
        // the same link ids in every format, whatever order its edges were listed in.
        edges.sort_by(|a, b| {
            (a.from, a.to).cmp(&(b.from, b.to)).then(b.capacity.total_cmp(&a.capacity))
        });
        for DirectedEdge { from, to, capacity, item } in edges {
            let ends = (self.nodes[from].id.clone(), self.nodes[to].id.clone());
            item.read(|| self.add_link(item, None, Some(ends), capacity, None))?;
        }
        // A graph's own demands name nodes as its edges do.
        self.add_demands(&graph.demands, Some(NodeNames::Id))
    }

    /// Returns the position of each node, by its id.
    fn add_nodes(&mut self, items: &[Item]) -> Result<HashMap<Id, usize>, FileError> {
        let mut positions = HashMap::new();
        for item in items {
            let node = item.read(|| node_of(item))?;
            if positions.insert(node.id.clone(), positions.len()).is_some() {
                return item
                    .read(|| Err(Invalid::new(format!("there are two nodes {:?}", node.id))));
            }
            self.nodes.push(node);
        }
        Ok(positions)
    }

    fn directed_edges<'a>(
        &mut self,
        graph: &'a Graph,
        positions: &HashMap<Id, usize>,
    ) -> Result<Vec<DirectedEdge<'a>>, FileError> {
        let is_directed =
            |edge: &Item| edge.get("directed").map_or(graph.directed, |text| text == "true");
        let directed = graph.edges.iter().filter(|edge| is_directed(edge));
        let directions = Directions::of(directed.filter_map(ends_of));
        let undirected = graph.edges.iter().filter(|edge| !is_directed(edge));
        let parallels = Directions::of(undirected.filter_map(ends_of));
        let (keys, mut edges) = (CapacityKeys::of(&graph.edges, self)?, Vec::new());
        for item in &graph.edges {
            item.read(|| {
                let end = |key| {
                    let name = item.required(key)?;
                    let unknown = || Invalid::at(key, format!("there is no node {name:?}"));
                    // To Python, and so to networkx, 1.0 and 1 are the same node.
                    let position =
                        positions.get(name).or_else(|| positions.get(name.strip_suffix(".0")?));
                    Ok((name, *position.ok_or_else(unknown)?))
                };
                let ((source, from), (target, to)) = (end("source")?, end("target")?);
                if from == to {
                    self.remark("an edge from a node to itself is left out");
                    return Ok(());
                }
                let capacity = keys.capacity_of(
                    item,
                    &format!("the edge from {source:?} to {target:?}"),
                    self,
                )?;
                edges.push(DirectedEdge { from, to, capacity, item });
                if is_directed(item) && !self.options.both_ways {
                    self.has_one_way_links = true;
                } else if is_directed(item) && directions.lists_way_back(source, target)? {
                    self.remark(LISTED_BOTH_WAYS);
                } else {
if from < to && parallels.lists_way_back(source, target) == Ok(true) {
    self.remark("undirected edges that are listed both ways are read as parallel links; \
                             if they are the two directions of one, mark the graph as directed");
}
edges.push(DirectedEdge { from: to, to: from, capacity, item });
                }
                Ok(())
            })?;
        }
        Ok(edges)
    }
}

fn ends_of(edge: &Item) -> Option<(&str, &str)> {
    edge.get("source").zip(edge.get("target"))
}

fn node_of(item: &Item) -> Result<Node, Invalid> {
    let id = Id::new(item.required("id")?).within("id")?;
    let label = item.get("label").or(item.get("name")).map(|label| {
        Id::new(&label.split_whitespace().collect::<Vec<_>>().join(" ")).within("label")
    });
    let coordinate = |keys: [&str; 3]| {
        let key = keys.into_iter().find(|key| item.get(key).is_some());
        Ok(key.map(|key| item.number(key)).transpose()?.flatten().filter(|x| x.is_finite()))
    };
    let position =
        coordinate(["longitude", "lon", "x"])?.zip(coordinate(["latitude", "lat", "y"])?);
    Ok(Node { label: label.transpose()?.filter(|label| *label != id), id, position })
}
