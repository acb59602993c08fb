//! Tables and matrices as links, and as demands.

use super::{
    columns::{CIRCUIT_ID, CIRCUITS, DEMANDS, LINKS, Layout},
    directions::{self, Directions, LISTED_BOTH_WAYS},
    draft::Draft,
    heading::{Certainty, Heading},
    item::Item,
    matrix::Matrix,
    policy,
    table::Table,
    unknown,
};
use crate::{
    formats::{FileError, quantity},
    model::{Id, Invalid, Link, Within},
};

/// NetBox keeps commit rates and port speeds in this unit, and some versions export them bare.
const NETBOX_UNIT: &str = "kbit/s";

/// The rows of a table of links, and what is known of them as a whole.
struct LinkRows<'a> {
    rows: Vec<Item>,
    /// Whether each row is a circuit of an inventory, and so never another row's way back.
    are_circuits: bool,
    /// The columns that may hold the capacity, if none is known to.
    unread: Vec<&'a str>,
}

impl Draft {
    pub(super) fn add_link_table(&mut self, text: &str) -> Result<(), FileError> {
        let Some(mut table) = Table::find(text, &LINKS, &self.options)? else {
            let matrix = self.matrix(text, &LINKS)?;
            matrix.check_square()?;
            let rows = matrix.items("capacity", &self.options)?;
            return self.add_link_rows(&LinkRows { rows, are_circuits: false, unread: Vec::new() });
        };
        let are_circuits = lists_circuits(&table);
        if are_circuits {
            table.headings = CIRCUITS.headings(&table.header, &self.options);
        }
        self.assume_netbox_unit(&mut table);
        let rows = self.rows(&mut table, if are_circuits { &CIRCUITS } else { &LINKS })?;
        let unread =
            if table.heading_of("capacity").is_none() { table.unread() } else { Vec::new() };
        self.add_link_rows(&LinkRows { rows, are_circuits, unread })
    }

    pub(super) fn add_demand_table(&mut self, text: &str) -> Result<(), FileError> {
        let rows = match Table::find(text, &DEMANDS, &self.options)? {
            Some(mut table) => {
                if table.heading_of("demand").is_none() {
                    self.remark(
                        "no column gives the demands, so none has a limit; \
                         --column demand=NAME names one",
                    );
                }
                policy::drop_namesakes(&mut table);
                if table.heading_of("priority").is_some() {
                    self.remark("priorities are strict, and a higher number is served first");
                }
                self.rows(&mut table, &DEMANDS)?
            }
            None => self.matrix(text, &DEMANDS)?.items("demand", &self.options)?,
        };
        self.add_demands(&rows, self.options.node_names)
    }

    /// The matrix in text that has no header for `layout`.
    fn matrix(&mut self, text: &str, layout: &Layout) -> Result<Matrix, FileError> {
        let matrix = Matrix::find(text, &self.options)?;
        let matrix = matrix.ok_or_else(|| unknown::no_header(text, &layout.needs()))?;
        matrix.remarks.iter().for_each(|remark| self.remark(remark));
        Ok(matrix)
    }

    fn rows(&mut self, table: &mut Table, layout: &Layout) -> Result<Vec<Item>, FileError> {
        table.drop_rivals()?;
        table.take_row_of_units(&self.options);
        table.remarks(layout).into_iter().for_each(|remark| self.remark(remark));
        let chosen = table
            .headings
            .iter()
            .flatten()
            .filter(|heading| heading.certainty == Certainty::Chosen);
        self.chosen_fields.extend(chosen.map(|heading| heading.column.field));
        let choice = self.options.columns.iter().rfind(|choice| choice.field == layout.main_rate);
        match choice.filter(|choice| !self.chosen_fields.contains(choice.field)) {
            Some(choice) => {
                Err(FileError { line: Some(table.header.line), invalid: choice.not_found() })
            }
            None => table.items(&self.options),
        }
    }

    fn assume_netbox_unit(&mut self, table: &mut Table) {
        for (name, heading) in table.header.cells.iter().zip(&mut table.headings) {
            let is_commit_rate = name.to_lowercase().replace('_', " ") == "commit rate";
            if let Some(Heading { column, unit, .. }) = heading
                && (is_commit_rate || column.field == "port_speed")
                && unit.is_empty()
                && self.options.counts_data()
            {
                *unit = NETBOX_UNIT.into();
                self.remark(format!(
                    "bare numbers in the column {name:?} are read as {NETBOX_UNIT}, as NetBox writes \
                     them; --column \"capacity={name} (Mbps)\" would change that"
                ));
            }
        }
    }

    fn add_link_rows(&mut self, table: &LinkRows<'_>) -> Result<(), FileError> {
        let directions =
            Directions::of(table.rows.iter().filter_map(|row| row.get("from").zip(row.get("to"))));
        self.has_one_way_links = !self.options.both_ways;
        table
            .rows
            .iter()
            .try_for_each(|row| row.read(|| self.add_link_row(row, table, &directions)))
    }

    fn add_link_row(
        &mut self,
        row: &Item,
        table: &LinkRows<'_>,
        directions: &Directions<'_>,
    ) -> Result<(), Invalid> {
        let name = row.get("id").or(row.get("from")).filter(|_| row.get("to").is_none());
        if name.is_some_and(|name| name.eq_ignore_ascii_case("total")) {
            return Err(Invalid::new(
                "this looks like a row of totals; remove it, or rename the link",
            ));
        }
        let ends = match (row.stated("from"), row.stated("to")) {
            // A circuit to a provider's network often has only one termination.
            (None, _) | (_, None) if table.are_circuits => {
                self.remark(
                    "a circuit that lacks a side is a link that no route crosses, \
                     but a path may name",
                );
                None
            }
            _ => Link::parse_ends(row.get("from"), row.get("to"))?,
        };
        let id = row.get("id");

        if let Some(status) =
            row.get("status").filter(|status| !status.eq_ignore_ascii_case("active"))
        {
            self.remark(format!(
                "a circuit with the status {status:?} is imported like an active one"
            ));
        }
        let unit = row.stated("link_unit").map(Id::new).transpose().within("link_unit")?;
        let capacity = match (row.stated("capacity").or(row.stated("port_speed")), &unit) {
            (Some(text), Some(unit)) => quantity::parse(text, unit).within("capacity")?,
            (Some(text), None) => self.rate("capacity", text)?,
            (None, Some(_)) => return Err(Invalid::at("capacity", "is needed beside `link_unit`")),
            (None, None) => self.default_capacity("this link", &table.unread)?,
        };
        self.add_link(row, id, ends.clone(), capacity, unit.clone())?;

        let Some((from, to)) = ends.filter(|_| self.options.both_ways) else { return Ok(()) };
        if table.are_circuits || !directions.lists_way_back(&from, &to)? {
            let id = id.map(|id| format!("{id}-back"));
            return self.add_link(row, id.as_deref(), Some((to, from)), capacity, unit);
        }
        // Rows with ids of their own may as well be two cables as the two directions of one.
        if id.is_some() {
            return Err(directions::unclear(&from, &to));
        }
        self.remark(LISTED_BOTH_WAYS);
        Ok(())
    }
}

/// Whether this is an inventory's export, and not an ordinary table that also has circuit ids.
fn lists_circuits(table: &Table) -> bool {
    let usual =
        table.headings.iter().flatten().filter(|heading| heading.certainty == Certainty::Usual);
    table.header.cells.iter().any(|name| Heading::named(name, &CIRCUIT_ID).is_some())
        && !LINKS.is_complete(usual)
}
