//! The fields that tables of links and of demands have, and the names that their columns go by.

use std::str::FromStr;

use crate::model::{Invalid, did_you_mean};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Text,
    Number,
    /// The heading may give the unit of its bare numbers, as `Capacity (Gbps)` does.
    Rate,
    /// Amounts by link, as in `calls=2; tokens=400`.
    Uses,
}

/// Names are compared by their letters and digits alone, in any case.
pub(super) struct Column {
    pub field: &'static str,
    pub kind: Kind,
    pub names: &'static [&'static str],
    /// Names that are less certain. They count only in a table that has none of `names`.
    pub fallbacks: &'static [&'static str],
}

pub(super) struct Layout {
    pub columns: &'static [Column],
    /// A header has all the fields of one of these sets.
    pub required: &'static [&'static [&'static str]],
    /// The field of a column whose heading is only a unit, such as `Mbps`.
    pub main_rate: &'static str,
}

const fn column(field: &'static str, kind: Kind, names: &'static [&'static str]) -> Column {
    Column { field, kind, names, fallbacks: &[] }
}

impl Column {
    const fn or(self, fallbacks: &'static [&'static str]) -> Self {
        Self { fallbacks, ..self }
    }
}

const FROM: Column = column(
    "from",
    Kind::Text,
    &["from", "source", "src", "origin", "from node", "node a", "a end"],
)
.or(&[
    "side a",
    "a side",
    "site a",
    "a site",
    "termination a",
    "end a",
    "device a",
    "endpoint a",
    "location a",
    "node 1",
    "site 1",
    "source node",
    "src node",
    "source site",
    "from site",
    "a end site",
    "u",
]);
pub(super) const TO: Column = column(
    "to",
    Kind::Text,
    &["to", "target", "dst", "dest", "destination", "to node", "node b", "b end", "z end"],
)
.or(&[
    "side z",
    "side b",
    "z side",
    "b side",
    "site z",
    "site b",
    "z site",
    "b site",
    "termination z",
    "termination b",
    "end z",
    "end b",
    "device z",
    "device b",
    "endpoint z",
    "endpoint b",
    "location z",
    "location b",
    "node z",
    "node 2",
    "site 2",
    "target node",
    "dst node",
    "dest node",
    "destination node",
    "target site",
    "destination site",
    "to site",
    "z end site",
    "b end site",
    "sink",
    "v",
]);
/// The unit of the bare numbers in the same row.
const UNIT: Column = column("unit", Kind::Text, &[]).or(&[
    "unit",
    "units",
    "capacity unit",
    "bandwidth unit",
    "speed unit",
    "rate unit",
    "demand unit",
]);
/// What the link is counted in, if that is not the network's unit.
const LINK_UNIT: Column = column("link_unit", Kind::Text, &["link_unit", "counted in"]);
const COST: Column = column("congestion_cost", Kind::Number, &["congestion_cost"]);

pub(super) const CAPACITY: Column =
    column("capacity", Kind::Rate, &["capacity", "bandwidth", "speed", "bw"]).or(&[
        "commit rate",
        "committed rate",
        "cir",
        "port speed",
        "link speed",
        "link capacity",
        "link bandwidth",
        "line rate",
        "bit rate",
        "data rate",
        "rate",
        "cap",
    ]);

pub(super) const LINKS: Layout = Layout {
    columns: &[
        column("id", Kind::Text, &["link id", "id", "link", "name"]).or(&[
            "circuit id",
            "cid",
            "circuit",
            "link name",
        ]),
        FROM,
        TO,
        CAPACITY,
        UNIT,
        LINK_UNIT,
        COST,
    ],
    required: &[&["from", "to"], &["id", "capacity"]],
    main_rate: "capacity",
};

/// An inventory's list of circuits, as NetBox exports it. Its `ID` is only a number in a database.
pub(super) const CIRCUITS: Layout = Layout {
    columns: &[
        CIRCUIT_ID,
        FROM,
        TO,
        column("capacity", Kind::Rate, &["commit rate", "capacity", "bandwidth"]).or(&[
            "committed rate",
            "cir",
            "speed",
            "bw",
        ]),
        // A circuit with no commit rate can use its whole port.
        column("port_speed", Kind::Rate, &["port speed"]),
        UNIT,
        COST,
        column("status", Kind::Text, &["status"]),
    ],
    ..LINKS
};
pub(super) const CIRCUIT_ID: Column = column("id", Kind::Text, &["circuit id", "cid"]);

pub(super) const DEMANDS: Layout = Layout {
    columns: &[
        column("id", Kind::Text, &["demand id", "source id", "id", "name", "flow"]),
        FROM,
        TO,
        column("path", Kind::Text, &["path", "paths", "links"]),
        column(
            "demand",
            Kind::Rate,
            &["demand", "max_rate", "rate", "traffic", "bandwidth", "volume"],
        )
        .or(&[
            "bw",
            "value",
            "demand value",
            "amount",
            "load",
            "offered load",
            "throughput",
            "bit rate",
            "data rate",
            "speed",
            "flow",
            "peak",
            "peak rate",
            "limit",
            "max",
            "max bandwidth",
            "required bandwidth",
            "traffic volume",
            "traffic demand",
        ]),
        column("min_rate", Kind::Rate, &["min_rate", "floor"]),
        UNIT,
        column("weight", Kind::Number, &["weight"]),
        column("max_paths", Kind::Number, &["max_paths"]),
        column("group", Kind::Text, &["group"]),
        column("priority", Kind::Number, &["priority"]),
        column("uses", Kind::Uses, &["uses"]),
    ],
    required: &[&["from", "to"], &["path"]],
    main_rate: "demand",
};

/// The user's word that a column, or an attribute of a graph's edges, holds a field.
#[derive(Clone, Debug)]
pub(crate) struct ColumnChoice {
    pub(super) field: &'static str,
    pub(super) name: String,
}

impl ColumnChoice {
    pub(super) fn not_found(&self) -> Invalid {
        let Self { field, name } = self;
        Invalid::new(format!(
            "--column {field}={name}: found no such column to read `{field}` from"
        ))
    }
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (field, name) = text.split_once('=').ok_or("expected FIELD=NAME, as in demand=Peak")?;
        let of_demands = DEMANDS.columns.iter().map(|column| column.field);
        let fields: Vec<_> =
            of_demands.chain([CAPACITY.field, LINK_UNIT.field, COST.field]).collect();
        match fields.iter().find(|known| known.eq_ignore_ascii_case(field.trim())) {
            Some(_) if name.trim().is_empty() => Err("the name of the column is missing".into()),
            Some(field) => Ok(Self { field, name: name.trim().into() }),
            None => {
                let hint = did_you_mean(field, fields.iter().copied());
                Err(format!("the field {field:?} is not one of {}{hint}", fields.join(", ")))
            }
        }
    }
}
