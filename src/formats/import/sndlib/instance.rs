//! What an SNDlib file says, and what that means for the links and the demands.

use std::collections::HashSet;

use crate::{
    formats::{
        FileError,
        import::{
            item::{Graph, Item},
            options::Options,
        },
        quantity,
    },
    model::Invalid,
};

/// The unit of the library's measured traffic, and of most of its other files.
const USUAL_UNIT: &str = "Mbit/s";

#[derive(Default)]
pub(in crate::formats::import) struct Instance {
    /// Holds `unit`, if the file states one.
    pub(super) meta: Item,
    pub(super) nodes: Vec<Item>,
    /// Each has `source`, `target`, `installed`, and `modules` with spaces between their capacities.
    pub(super) links: Vec<Item>,
    /// Each has `id`, `from`, `to`, `value`, and perhaps `routing_unit`.
    pub(super) demands: Vec<Item>,
    /// Whether any demand has admissible paths or a limit on its hops.
    pub(super) restricts_paths: bool,
}

impl Instance {
    pub fn into_graph(mut self, options: &Options) -> Result<Graph, FileError> {
        let (nodes, links) = (std::mem::take(&mut self.nodes), std::mem::take(&mut self.links));
        let unit = self.unit(options)?;
        let mut graph =
            Graph { nodes, directed: lists_both_ways(&links), ..self.into_demands(options)? };
        if graph.directed {
            graph
                .remarks
                .push("every link is listed in both directions, so each runs one way".into());
        }
        for link in links {
            let capacity = link.read(|| capacity_of(&link, options, &mut graph.remarks))?;
            let capacity = capacity.map(|number| format!("{number} {unit}")).unwrap_or_default();
            graph.edges.push(link.with("capacity", &capacity));
        }
        Ok(graph)
    }

    /// A graph that has only the demands.
    pub fn into_demands(self, options: &Options) -> Result<Graph, FileError> {
        let (unit, mut graph) = (self.unit(options)?, Graph::default());
        if self.meta.get("unit").is_none() && !unit.is_empty() {
            graph.remarks.push(format!("an SNDlib file that states no unit is read as {unit}"));
        }
        if self.restricts_paths {
            let remark = "admissible paths and hop limits are not read; --max-paths finds paths";
            graph.remarks.push(remark.into());
        }
        for demand in self.demands {
            // The value counts routing units, each of which takes so much capacity.
            let rate = demand.read(|| {
                let value =
                    demand.number("value")?.ok_or_else(|| Invalid::at("value", "is missing"))?;
                Ok(value * demand.number("routing_unit")?.unwrap_or(1.0))
            })?;
            graph.demands.push(demand.with("demand", &format!("{rate} {unit}")));
        }
        Ok(graph)
    }

    /// The unit of the file's numbers. It is empty if they are in the network's own.
    fn unit(&self, options: &Options) -> Result<String, FileError> {
        let Some(stated) = self.meta.get("unit") else {
            return Ok(if options.counts_data() { USUAL_UNIT } else { "" }.into());
        };
        // The library writes MBITPERSEC and BITSPERSEC.
        let stated = stated
            .to_uppercase()
            .strip_suffix("PERSEC")
            .map_or(stated.into(), |amount| format!("{amount}/s"));
        let convertible = quantity::parse(&format!("1 {stated}"), &options.unit);
        self.meta.read(|| convertible.map_err(|invalid| Invalid::at("unit", invalid.reason)))?;
        Ok(stated)
    }
}

/// Links are undirected, except in the few networks that list each one with its reverse.
fn lists_both_ways(links: &[Item]) -> bool {
    let ends: HashSet<_> =
        links.iter().map(|link| (link.get("source"), link.get("target"))).collect();
    !ends.is_empty() && ends.iter().all(|&(from, to)| ends.contains(&(to, from)))
}

/// Most networks are planning problems, whose links have no capacity yet but modules to buy.
fn capacity_of(
    link: &Item,
    options: &Options,
    remarks: &mut Vec<String>,
) -> Result<Option<String>, Invalid> {
    if link.number("installed")?.is_some_and(|installed| installed != 0.0 && !installed.is_nan()) {
        return Ok(link.get("installed").map(String::from));
    }
    match link.get("modules").filter(|_| options.default_capacity.is_none()) {
        None => Ok(None),
        Some(modules) if modules.contains(' ') => Err(Invalid::new(format!(
            "the link {:?} has no installed capacity, only a choice of modules ({}); give a \
             capacity with --default-capacity",
            link.get("id").unwrap_or_default(),
            modules.replace(' ', ", ")
        ))),
        Some(module) => {
            let remark = "a link with no installed capacity gets that of its one module; \
                          --default-capacity changes that";
            remarks.push(remark.into());
            Ok(Some(module.into()))
        }
    }
}
