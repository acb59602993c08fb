//! The graph of which agents exchange messages, under a method with no coordinator.

use std::collections::{BTreeSet, HashMap};

use crate::model::{Id, Invalid, did_you_mean, read_each};

/// An undirected graph, with no edge from a node to itself.
pub(super) struct Graph<'a> {
    names: &'a [String],
    neighbours: Vec<BTreeSet<usize>>,
}

impl<'a> Graph<'a> {
    /// Makes a graph of these names, with the edges that the network file gives.
    pub fn new(names: &'a [String], edges: &[(Id, Id)]) -> Result<Self, Invalid> {
        let numbers: HashMap<_, _> = names.iter().map(String::as_str).zip(0..).collect();
        if let Some((name, _)) =
            names.iter().zip(0..).find(|(name, number)| numbers[name.as_str()] != *number)
        {
            return Err(Invalid::new(format!("two members of the graph are named {name:?}")));
        }
        let number = |name: &Id| {
            let hint = || did_you_mean(name, names.iter().map(String::as_str));
            numbers.get(&**name).copied().ok_or_else(|| {
                Invalid::new(format!("{name:?} takes no part in this method{}", hint()))
            })
        };
        let mut graph = Self { names, neighbours: vec![BTreeSet::new(); names.len()] };
        for (a, b) in read_each(edges, "edges", |(a, b)| Ok((number(a)?, number(b)?)))? {
            graph.join(a, b);
        }
        Ok(graph)
    }

    pub fn join(&mut self, a: usize, b: usize) {
        if a != b {
            self.neighbours[a].insert(b);
            self.neighbours[b].insert(a);
        }
    }

    /// The node's neighbours, in ascending order.
    pub fn neighbours(&self, node: usize) -> Vec<usize> {
        self.neighbours[node].iter().copied().collect()
    }

    /// The first node of each connected part.
    fn leaders(&self) -> Vec<usize> {
        let mut seen = vec![false; self.names.len()];
        let is_new_part = |&leader: &usize| {
            let (is_new, mut open) = (!seen[leader], vec![leader]);
            while let Some(node) = open.pop() {
                if !std::mem::replace(&mut seen[node], true) {
                    open.extend(&self.neighbours[node]);
                }
            }
            is_new
        };
        (0..self.names.len()).filter(is_new_part).collect()
    }

    /// Makes the graph connected, by joining its parts in a binary tree. If the user gave the edges
    /// (`is_drawn`), none is added, and a disconnected graph is an error.
    pub fn connect(&mut self, is_drawn: bool) -> Result<(), Invalid> {
        let leaders = self.leaders();
        if let (true, [first, second, ..]) = (is_drawn, &leaders[..]) {
            let (first, second) = (&self.names[*first], &self.names[*second]);
            let reason = format!(
                "the graph is disconnected, and this method needs it connected: no path leads from {first:?} to {second:?}"
            );
            return Err(Invalid::at("edges", reason));
        }
        (1..leaders.len()).for_each(|nth| self.join(leaders[nth], leaders[(nth - 1) / 2]));
        Ok(())
    }
}

/// The Metropolis weight of an edge. Both ends work out the same one from their two degrees, so the
/// weights are doubly stochastic once each node keeps the rest for itself.
pub(super) fn weight(degree: f64, other_degree: f64) -> f64 {
    1.0 / (1.0 + degree.max(other_degree))
}
