//! What the user says about the files, where they leave something unsaid.

use super::{columns::ColumnChoice, numbers::DecimalMark};
use crate::model::{DEFAULT_UNIT, Id, unit};

#[derive(Clone)]
pub(crate) struct Options {
    /// The network's unit, and so that of bare numbers.
    pub unit: Id,
    pub default_capacity: Option<f64>,
    pub max_paths: u32,
    /// Whether a link that the file lists in one direction also runs in the other.
    pub both_ways: bool,
    pub decimal_mark: Option<DecimalMark>,
    pub columns: Vec<ColumnChoice>,
    /// With no choice, a demand may use an id or a label, as long as that fits only one node.
    pub node_names: Option<NodeNames>,
}

/// What the names of nodes in a file of demands are.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum NodeNames {
    Id,
    Label,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            unit: Id::fixed(DEFAULT_UNIT),
            default_capacity: None,
            max_paths: 1,
            both_ways: false,
            decimal_mark: None,
            columns: Vec::new(),
            node_names: None,
        }
    }
}

impl Options {
    /// Whether the network counts bits or bytes, so that a format's customary unit converts to it.
    pub(super) fn counts_data(&self) -> bool {
        unit::per_byte(&self.unit).is_ok()
    }
}
