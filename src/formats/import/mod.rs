//! Other tools' files as a network.
//!
//! Each format has a reader that turns its text into nodes, edges and demands, all held as
//! [`Item`](item::Item)s. A [`Draft`] builds the network from those, by the same rules for every format.

mod capacity;
mod columns;
mod demands;
mod directions;
mod draft;
mod format;
mod gml;
mod graph;
mod graphml;
mod heading;
mod item;
mod matrix;
mod node_link;
mod numbers;
mod options;
mod policy;
mod repetita;
mod sheet;
mod sndlib;
mod spelling;
mod table;
mod tables;
#[cfg(test)]
mod tests;
mod unknown;
mod uses;
mod xml;

pub(crate) use columns::ColumnChoice;
pub(crate) use draft::Draft;
use format::Format;
pub(crate) use numbers::DecimalMark;
pub(crate) use options::{NodeNames, Options};

use super::FileError;
use crate::model::Invalid;

impl Draft {
    /// Reads the links, and any demands that come with them, in whichever format the text has.
    pub fn of_topology(text: &str, options: Options) -> Result<Self, FileError> {
        let mut draft = Self::new(options);
        let graph = match Format::of(text)? {
            Format::Table => return draft.add_link_table(text).map(|()| draft),
            Format::Gml => gml::read(text)?,
            Format::GraphMl => graphml::read(text)?,
            Format::NodeLink => node_link::read(text)?,
            Format::Repetita => repetita::read(text, &draft.options)?,
            Format::Sndlib => sndlib::read(text)?.into_graph(&draft.options)?,
        };
        if graph.edges.is_empty() && !graph.demands.is_empty() {
            let reason =
                "the file has demands and no links; give it with --demands, beside its network";
            return Err(Invalid::new(reason).into());
        }
        draft.add_graph(graph).map(|()| draft)
    }

    /// Reads demands in whichever format the text has. They replace any that came with the links.
    pub fn replace_demands(&mut self, text: &str) -> Result<(), FileError> {
        self.forget_demands();
        let chosen = self.options.node_names;
        let (graph, node_names) = match Format::of(text)? {
            Format::Table => return self.add_demand_table(text),
            Format::Gml => (gml::read(text)?, chosen),
            Format::GraphMl => (graphml::read(text)?, chosen),
            Format::NodeLink => (node_link::read(text)?, chosen),
            // REPETITA always names a node by its position in the list, which is its id here.
            Format::Repetita => {
                (repetita::read(text, &self.options)?, chosen.or(Some(NodeNames::Id)))
            }
            Format::Sndlib => (sndlib::read(text)?.into_demands(&self.options)?, chosen),
        };
        if graph.demands.is_empty() {
            return Err(Invalid::new("the file has no demands").into());
        }
        graph.remarks.into_iter().for_each(|remark| self.remark(remark));
        self.add_demands(&graph.demands, node_names)
    }
}
