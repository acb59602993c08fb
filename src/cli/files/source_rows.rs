//! The sources in the result of `solve`. There may be millions, so their rows are made as they are written.

use std::io::{self, Write};

use rayon::prelude::*;

use crate::{
    algorithm::Solution,
    cli::rows::SourceRow,
    model::{Id, Network},
};

/// Fewer rows than this are not worth another thread.
const PIECE: usize = 512;
const PIECES_AT_ONCE: usize = 32;

pub(super) struct SourceRows<'a> {
    pub network: &'a Network,
    pub solution: &'a Solution,
}

impl SourceRows<'_> {
    pub fn all(&self) -> Vec<SourceRow> {
        let indices = (0..self.network.sources.len()).into_par_iter().with_min_len(PIECE);
        indices.map(|index| self.row(index)).collect()
    }

    /// Writes the rows as a JSON list.
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let count = self.network.sources.len();
        let encode = |first: usize| {
            let mut text = Vec::new();
            for index in first..count.min(first + PIECE) {
                text.extend((index > 0).then_some(b','));
                serde_json::to_writer(&mut text, &self.row(index))?;
            }
            io::Result::Ok(text)
        };
        out.write_all(b"[")?;
        for firsts in Vec::from_iter((0..count).step_by(PIECE)).chunks(PIECES_AT_ONCE) {
            let pieces: Vec<_> = firsts.par_iter().copied().map(encode).collect();
            pieces.into_iter().try_for_each(|piece| out.write_all(&piece?))?;
        }
        out.write_all(b"]")
    }

    fn row(&self, index: usize) -> SourceRow {
        let source = &self.network.sources[index];
        let share = self.solution.result.share(&self.solution.problem, index);
        SourceRow {
            id: (*source.id).into(),
            rate: share.rates.iter().sum(),
            path_rates: share.rates.to_vec(),
            price: share.price,
            iterate: share.iterate,
            blocked: share.blocked,
            paths: source
                .paths
                .iter()
                .map(|p| p.iter().map(|id| (**id).into()).collect())
                .collect(),
            group: source.group().map(Id::to_string),
            priority: source.priority().get(),
            uses: source.uses().to_map(),
            live: None,
        }
    }
}
