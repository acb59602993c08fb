//! A folder of demand matrices, as each source's demand and optimal rate in each of them.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use crate::{
    algorithm::{Algorithm, Outcome, solve_network},
    cli::{Failure, input},
    formats::import::Draft,
    model::{self, Id, Network, Source, number::MAX_RATE},
};

/// The optimum is found far more closely than a server needs it.
const TOLERANCE: f64 = 1e-7;
const MAX_ROUNDS: u64 = 100_000;

/// One source's part in the replay.
pub(super) struct Part {
    pub path: model::Path,
    /// By matrix. Both are 0 in one that leaves the source out.
    pub demands: Vec<f64>,
    pub optima: Vec<f64>,
}

pub(in crate::cli::serving::load) struct Script {
    pub(super) parts: BTreeMap<Id, Part>,
    pub(super) matrix_count: usize,
}

impl Script {
    /// Reads at most `limit` files, in order of name, and multiplies each demand by `scale`.
    pub(super) fn read(
        folder: &Path,
        limit: usize,
        scale: f64,
        network: &Network,
    ) -> Result<Self, Failure> {
        let files = files_in(folder, limit)?;
        let mut script = Self { parts: BTreeMap::new(), matrix_count: files.len() };
        for (nth, file) in files.iter().enumerate() {
            let mut draft = Draft::of_links(network);
            input::read(file, |text| draft.replace_demands(text))?;
            let (matrix, _) = draft.finish().map_err(|invalid| input::refusal(file, invalid))?;
            script.add(nth, matrix, scale).map_err(|cause| input::refusal(file, cause))?;
        }
        if script.parts.is_empty() {
            return Err(input::refusal(folder, "every demand in the folder is 0"));
        }
        Ok(script)
    }

    /// Each source has weight 1, and keeps the first path that it was given.
    fn add(&mut self, nth: usize, matrix: Network, scale: f64) -> Result<(), String> {
        let blank = || vec![0.0; self.matrix_count];
        let sources = matrix.sources.iter().map(|source| {
            let part = self.parts.entry(source.id.clone()).or_insert_with(|| Part {
                path: source.paths[0].clone(),
                demands: blank(),
                optima: blank(),
            });
            part.demands[nth] = source.max_rate.map_or(MAX_RATE, |rate| MAX_RATE.min(scale * rate));
            let plain = Source::new(source.id.clone(), vec![part.path.clone()]);
            Source { max_rate: Some(part.demands[nth]), ..plain }
        });
        let problem = Network::new(matrix.unit, matrix.method, matrix.links, sources.collect())
            .map_err(|invalid| invalid.to_string())?;
        let solution =
            solve_network(&problem, &Algorithm::default_within(TOLERANCE), MAX_ROUNDS, |_| {})
                .map_err(|invalid| invalid.to_string())?;
        if solution.outcome != Outcome::Optimal {
            return Err("cannot find the optimum of this matrix".into());
        }
        for (index, source) in problem.sources.iter().enumerate() {
            let optimum = solution.result.share(&solution.problem, index).rates.iter().sum();
            self.parts.entry(source.id.clone()).and_modify(|part| part.optima[nth] = optimum);
        }
        Ok(())
    }
}

fn files_in(folder: &Path, limit: usize) -> Result<Vec<PathBuf>, Failure> {
    let entries = folder.read_dir().and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    let entries = entries.map_err(|error| input::refusal(folder, error))?.into_iter();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut files: Vec<_> = visible.map(|entry| entry.path()).filter(|it| it.is_file()).collect();
    files.sort();
    files.truncate(limit);
    if files.is_empty() {
        Err(input::refusal(folder, "the folder has no files"))
    } else {
        Ok(files)
    }
}
