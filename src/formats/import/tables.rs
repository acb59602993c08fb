//! Tables of links, and of demands.

use super::{
    Draft, Item,
    sheet::{Column, Kind, Layout},
};
use crate::{
    formats::FileError,
    model::{Invalid, Link},
};

const FROM: Column = Column {
    names: &["from", "source", "src", "origin", "from node", "node a", "a end"],
    kind: Kind::Text,
};
const TO: Column = Column {
    names: &["to", "target", "dst", "dest", "destination", "to node", "node b", "b end", "z end"],
    kind: Kind::Text,
};

const LINKS: Layout = Layout {
    columns: &[
        Column { names: &["id", "link", "link id", "name"], kind: Kind::Text },
        FROM,
        TO,
        Column { names: &["capacity", "bandwidth", "speed", "bw"], kind: Kind::Rate },
        Column { names: &["congestion_cost"], kind: Kind::Number },
    ],
    required: &[&["from", "to"], &["id", "capacity"]],
};

const DEMANDS: Layout = Layout {
    columns: &[
        Column { names: &["id", "name", "flow", "source id", "demand id"], kind: Kind::Text },
        FROM,
        TO,
        Column { names: &["path", "paths", "links"], kind: Kind::Text },
        Column {
            names: &["demand", "max_rate", "rate", "traffic", "bandwidth", "volume"],
            kind: Kind::Rate,
        },
        Column { names: &["min_rate", "floor"], kind: Kind::Rate },
        Column { names: &["weight"], kind: Kind::Number },
        Column { names: &["max_paths"], kind: Kind::Number },
    ],
    required: &[&["from", "to"], &["path"]],
};

impl Draft {
    pub(super) fn add_link_table(&mut self, text: &str) -> Result<(), FileError> {
        for row in self.rows(&LINKS, text)? {
            row.read(|| self.add_link_row(&row))?;
        }
        Ok(())
    }

    fn add_link_row(&mut self, row: &Item) -> Result<(), Invalid> {
        let (id, ends) = (row.get("id"), Link::parse_ends(row.get("from"), row.get("to"))?);
        if ends.is_none() && id.is_some_and(|id| id.eq_ignore_ascii_case("total")) {
            return Err(Invalid::new(
                "this looks like a row of totals; remove it, or rename the link",
            ));
        }
        let stated = self.rate(row, "capacity")?;
        let capacity = self.or_default(stated, "this link")?;
        self.add_link(row, id, ends.clone(), capacity)?;
        match ends.filter(|_| self.options.both_ways) {
            Some((from, to)) => self.add_link(
                row,
                id.map(|id| format!("{id}-back")).as_deref(),
                Some((to, from)),
                capacity,
            ),
            None => Ok(()),
        }
    }

    /// They replace any demands that came with the topology.
    pub fn add_demand_table(&mut self, text: &str) -> Result<(), FileError> {
        let rows = self.rows(&DEMANDS, text)?;
        self.forget_demands();
        self.add_demands(&rows)
    }

    fn rows(&mut self, layout: &Layout, text: &str) -> Result<Vec<Item>, FileError> {
        let sheet = layout.read(text, self.options.decimal_mark)?;
        sheet.remarks.into_iter().for_each(|remark| self.remark(remark));
        Ok(sheet.rows)
    }
}
