//! What a solver needs of a method.

use std::sync::Arc;

use super::{Analysis, Assessment, Engine, Layout, Point, Start};
use crate::step::Question;

/// A method at work on the sources `S`.
pub(super) trait Method<S>: Send {
    fn layout(&self) -> &Arc<Layout>;

    /// The number of link crossings, to which the cost of an exchange is proportional.
    fn hop_count(&self) -> usize;

    /// Since it took up these sources.
    fn rounds(&self) -> u64;

    fn run_to(&mut self, round: u64);

    /// `None` if it has diverged.
    fn assess(&mut self) -> Option<Assessment>;

    /// Takes up sources that differ from the `earlier` ones, if it can do so faster than a new method.
    fn follow(&mut self, _earlier: &S, _sources: &S, _start: &dyn Start<S>) -> bool {
        false
    }

    /// A number that costs nothing and moves much as the gap does, where the gap is dear.
    fn hint(&self) -> Option<f64> {
        None
    }

    /// Whether more rounds would change nothing, as when a regularised method is at its own optimum.
    fn has_stalled(&self) -> bool {
        false
    }

    /// What the method's paper says about these steps on this problem.
    fn analysis(&self) -> Analysis {
        Analysis::default()
    }

    /// Set if it works by asking the sources.
    fn dialogue(&mut self) -> Option<&mut dyn Dialogue> {
        None
    }

    /// Set if it is the engine of `scaled`, which alone can follow weights that move.
    fn engine(&mut self) -> Option<&mut Engine> {
        None
    }

    /// A round of some methods takes several exchanges with the sources.
    fn exchanges(&self) -> u64 {
        self.rounds()
    }

    /// The point that it began at, if it keeps that.
    fn start(&self) -> Option<&Point> {
        None
    }
}

/// A method that asks the sources, taken one exchange at a time. A private source answers for itself.
pub(crate) trait Dialogue {
    /// What the source is to be asked in the next exchange.
    fn question(&self, source: usize) -> Question;

    /// Takes a private source's answer. It stands in every exchange until the source gives another.
    fn hear(&mut self, source: usize, rates: &[f64]);

    /// Has the declared sources answer, and moves the prices.
    fn exchange(&mut self);

    /// The method's own estimate of the optimum, which may overload links.
    fn estimate(&self) -> &Point;
}
