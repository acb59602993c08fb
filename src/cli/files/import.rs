//! `import`: another tool's topology as a network file.

use std::path::PathBuf;

use crate::{
    cli::{Failure, input, output},
    formats::{
        NetworkFile,
        import::{ColumnChoice, DecimalMark, Draft, NodeNames, Options},
        quantity,
    },
    model::{DEFAULT_UNIT, Id, Source, Within, number},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// GraphML, GML, node-link JSON, SNDlib, REPETITA or a CSV table or matrix, or - for standard input
    file: PathBuf,
    /// Demands, which become sources: a CSV table or matrix, SNDlib or REPETITA
    #[arg(long, value_name = "FILE")]
    demands: Option<PathBuf>,
    /// The capacity of links that have none in the file, such as 10G
    #[arg(long, value_name = "RATE", allow_negative_numbers = true)]
    default_capacity: Option<String>,
    /// What the network counts rates in, and so what a bare number means
    #[arg(long, default_value = DEFAULT_UNIT, value_parser = Id::new)]
    unit: Id,
    /// How many paths a demand between two nodes may use
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=Source::MAX_PATHS as i64))]
    max_paths: u32,
    /// Add the way back to each link that the file lists in only one direction
    #[arg(long)]
    both_ways: bool,
    /// The decimal mark of a CSV in which it is not clear
    #[arg(long, value_enum, value_name = "MARK")]
    decimal: Option<DecimalMark>,
    /// Read a field from a column or an edge attribute of any name, as in demand=Peak; may be repeated
    #[arg(long = "column", value_name = "FIELD=NAME")]
    columns: Vec<ColumnChoice>,
    /// Whether the demands name nodes by id or by label, where a name could be either
    #[arg(long, value_enum, value_name = "KIND")]
    node_names: Option<NodeNames>,
}

pub(super) fn run(args: Args, json: bool) -> Result<(), Failure> {
    let Args { file, demands, default_capacity, unit, .. } = args;
    let default_capacity = default_capacity.map(|text| {
        quantity::parse(&text, &unit).and_then(|rate| number::rate(rate).map(|()| rate))
    });
    let default_capacity = default_capacity.transpose().within("--default-capacity")?;
    let options = Options {
        unit,
        default_capacity,
        max_paths: args.max_paths,
        both_ways: args.both_ways,
        decimal_mark: args.decimal,
        columns: args.columns,
        node_names: args.node_names,
    };

    let mut draft = input::read(&file, |text| Draft::of_topology(text, options))?;
    if let Some(demands) = demands {
        input::read(&demands, |text| draft.replace_demands(text))?;
    }
    let (network, remarks) = draft.finish().map_err(|invalid| input::refusal(&file, invalid))?;
    remarks.iter().for_each(|remark| output::note(format_args!("note: {remark}")));
    let (links, sources) = (network.links.len(), network.sources.len());
    let groups = (!network.groups.is_empty())
        .then(|| format!(", {}", output::count(network.groups.len(), "group")));
    output::note(format_args!(
        "imported {}{} and {}",
        output::count(links, "link"),
        groups.unwrap_or_default(),
        output::count(sources, "source")
    ));
    Ok(output::network_file(NetworkFile::of_network(&network), json)?)
}
