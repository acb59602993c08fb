//! One grant, as many connections share it.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::turns::{Position, Turns};
use crate::client::{Error, Pacer, Shadow};

/// A connection reads as much at a time as the whole grant carries in so many seconds.
const SOON: f64 = 0.02;

pub(crate) enum Limit {
    Paced(Pacer),
    Shadow(Arc<Shadow>),
}

pub(crate) struct Throttle {
    pub limit: Limit,
    /// The rate, in the network's unit, of one byte a second.
    per_byte: f64,
    turns: Turns,
    bytes: AtomicU64,
}

impl Throttle {
    pub fn new(limit: Limit, per_byte: f64) -> Self {
        Self { limit, per_byte, turns: Turns::default(), bytes: AtomicU64::new(0) }
    }

    /// How many bytes have passed.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// Whether a connection is waiting for the grant.
    pub fn has_backlog(&self) -> bool {
        self.turns.is_taken()
    }

    pub(super) fn bytes_soon(&self) -> usize {
        match &self.limit {
            Limit::Paced(pacer) => (SOON * pacer.rate() / self.per_byte) as usize,
            Limit::Shadow(_) => usize::MAX,
        }
    }

    /// Waits until some of `most` bytes may pass, and lets `write` pass up to that many.
    pub(super) async fn pass(
        &self,
        position: &mut Position,
        most: usize,
        write: impl FnOnce(usize) -> io::Result<usize>,
    ) -> Result<io::Result<usize>, Error> {
        let permit = match &self.limit {
            Limit::Paced(pacer) => {
                let _turn = self.turns.take(position).await;
                Some(pacer.permit(most, self.per_byte).await?)
            }
            Limit::Shadow(_) => None,
        };
        let allowed = permit.as_ref().map_or(most, |permit| permit.bytes);
        let result = write(allowed);
        let written = *result.as_ref().unwrap_or(&0);
        match &self.limit {
            Limit::Paced(pacer) => pacer.give_back((allowed - written) as f64 * self.per_byte),
            Limit::Shadow(shadow) => shadow.count(written as f64),
        }
        position.advance(written);
        self.bytes.fetch_add(written as u64, Relaxed);
        Ok(result)
    }
}
