//! `import`: another tool's topology as a network file.

use std::path::PathBuf;

use super::{Failure, input, output};
use crate::{
    formats::{
        NetworkFile,
        import::{DecimalMark, Draft, Options},
        quantity,
    },
    model::{DEFAULT_UNIT, Id, Source, Within, number},
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// GraphML, GML, node-link JSON or a CSV of links, or - for standard input
    file: PathBuf,
    /// A CSV of demands, which become sources
    #[arg(long, value_name = "CSV")]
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
    /// Make a link in each direction of every row in a CSV
    #[arg(long)]
    both_ways: bool,
    /// The decimal mark of a CSV in which it is not clear
    #[arg(long, value_enum, value_name = "MARK")]
    decimal: Option<DecimalMark>,
}

pub(super) fn run(args: Args, json: bool) -> Result<(), Failure> {
    let Args { file, demands, default_capacity, unit, max_paths, both_ways, decimal } = args;
    let default_capacity = default_capacity.map(|text| {
        quantity::parse(&text, &unit).and_then(|rate| number::rate(rate).map(|()| rate))
    });
    let default_capacity = default_capacity.transpose().within("--default-capacity")?;
    let options = Options { unit, default_capacity, max_paths, both_ways, decimal_mark: decimal };

    let mut draft = input::read(&file, |text| Draft::of_topology(text, options))?;
    if let Some(demands) = demands {
        input::read(&demands, |text| draft.add_demand_table(text))?;
    }
    let (network, remarks) = draft.finish().map_err(|invalid| input::refusal(&file, invalid))?;
    remarks.iter().for_each(|remark| output::note(format_args!("note: {remark}")));
    let (links, sources) = (network.links.len(), network.sources.len());
    output::note(format_args!(
        "imported {} and {}",
        output::count(links, "link"),
        output::count(sources, "source")
    ));
    Ok(output::network_file(NetworkFile::of_network(&network), json)?)
}
