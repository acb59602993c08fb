//! `experiments` and `example`: the papers' experiments, and the random problems that they use.

use std::path::Path;

use serde_json::json;

use crate::{
    cli::{Failure, output},
    experiments::{
        self, Experiment,
        problems::{coupled_balls, two_clusters},
    },
    formats::{NetworkFile, chart::Series, quantity::significant},
};

pub(super) fn run(folder: &Path, json: bool) -> Result<(), Failure> {
    let cannot_write = |error| Failure::BadInput(format!("{}: {error}", folder.display()));
    std::fs::create_dir_all(folder).map_err(cannot_write)?;
    for Experiment { name, run } in experiments::ALL {
        let (path, chart) = (folder.join(format!("{name}.svg")), run());
        std::fs::write(&path, chart.to_svg()).map_err(cannot_write)?;
        if json {
            output::json(
                &json!({ "experiment": name, "title": chart.title, "series": chart.series }),
            )?;
            continue;
        }
        output::line(format_args!("{}: {}", path.display(), chart.title))?;
        for Series { name, points } in &chart.series {
            let ends = points.first().into_iter().chain(points.last());
            let ends: Vec<_> =
                ends.map(|&(x, y)| format!("{} at {}", significant(y), significant(x))).collect();
            output::line(format_args!("  {name}: {}", ends.join(", ")))?;
        }
    }
    Ok(())
}

#[derive(clap::Args)]
pub(in crate::cli) struct ExampleArgs {
    /// Which problem
    #[arg(value_enum)]
    name: Example,
    /// Each seed gives a different instance of it
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Example {
    /// Iiduka's two clusters and a bridge
    TwoClusters,
    /// Problem 57 of Wu, Wang and Lu: 30 agents with 5 dimensions each
    #[value(name = "wu-57")]
    Smooth,
    /// Their problem 58: the same, with an l1 cost
    #[value(name = "wu-58")]
    Nonsmooth,
}

pub(super) fn example(
    &ExampleArgs { name, seed }: &ExampleArgs,
    json: bool,
) -> Result<(), Failure> {
    let file = NetworkFile::of_network(&match name {
        Example::TwoClusters => two_clusters(seed),
        Example::Smooth => coupled_balls(seed, 0.0),
        Example::Nonsmooth => coupled_balls(seed, 1.0),
    });
    Ok(output::network_file(file, json)?)
}
