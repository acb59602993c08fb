//! One agent of `iplux`, following algorithm 1 and table I of the paper. A round takes two exchanges, and two
//! more come before the first round:
//!
//! 1. Each agent moves its `x` and `t`. It sends its degree and its `u` to all neighbours, and the
//!    values of its sparse terms to their owners.
//! 2. Each owner sends its rows' members the residual of an equality, or `q + s` of an inequality.

use super::{Brief, Steps};
use crate::{
    algorithm::{
        average_in,
        coupled::{
            Peer,
            algebra::{add_scaled, dot, times},
            graph::weight,
        },
        queues::Queue,
    },
    model::Invalid,
};

pub(in crate::algorithm::coupled) struct IpluxPeer {
    brief: Brief,
    neighbours: usize,
    x: Vec<f64>,
    average: Vec<f64>,
    /// In the order of the brief's lists.
    dense: Vec<Dense>,
    sparse: Vec<Sparse>,
    owned: Vec<Owned>,
    /// The agent's message to itself, which it needs when it owns a row in which it also has a term.
    note: Vec<f64>,
    exchanges: u64,
}

/// The agent's state for one dense row. `u` is its copy of the row's multiplier, and `u`, `z` and `t` have
/// the paper's names.
#[derive(Clone)]
struct Dense {
    u: f64,
    z: f64,
    /// `Σ P^W u`, over itself and its neighbours.
    mixed: f64,
    /// For an inequality: its allowance `t`, the queue of `g − t`, and that queue's `q + s`.
    t: f64,
    queue: Queue,
    price: f64,
}

/// The agent's state for a sparse row in which it has a term.
#[derive(Clone, Default)]
struct Sparse {
    /// The last number that the row's owner sent.
    heard: f64,
    /// For an equality: the multiplier, whose product with the term is the paper's `v`.
    multiplier: f64,
}

/// The agent's state for a sparse row that it owns. `word` is the number that it sends to the row's members.
#[derive(Clone)]
struct Owned {
    queue: Queue,
    word: f64,
    multiplier: f64,
}

impl IpluxPeer {
    pub fn new(brief: Brief, neighbours: usize) -> Result<Self, Invalid> {
        brief.local.validate()?;
        let terms = brief.dense.iter().chain(brief.sparse.iter().map(|(term, _)| term));
        terms.into_iter().try_for_each(|term| term.function.validate(brief.local.dimension))?;
        let mut parties = brief
            .sparse
            .iter()
            .map(|(_, owner)| owner)
            .chain(brief.owned.iter().flat_map(|o| &o.members));
        if brief.start.len() != brief.local.dimension || parties.any(|&party| party > neighbours) {
            return Err(Invalid::at("role", "has lists that do not match each other"));
        }
        let dense = brief.dense.iter().map(|term| {
            let (queue, price) = Queue::start(1.0, 0.0, term.function.at(&brief.start));
            Dense { u: 0.0, z: 0.0, mixed: 0.0, t: 0.0, queue, price }
        });
        let idle = Owned { queue: Queue::start(1.0, 0.0, 0.0).0, word: 0.0, multiplier: 0.0 };
        Ok(Self {
            neighbours,
            x: brief.start.clone(),
            average: brief.start.clone(),
            dense: dense.collect(),
            sparse: vec![Sparse::default(); brief.sparse.len()],
            owned: vec![idle; brief.owned.len()],
            note: Vec::new(),
            exchanges: 0,
            brief,
        })
    }

    fn has_started(&self) -> bool {
        self.exchanges >= 2
    }

    /// Solves the agent's own problem for its next `x`, by equation 40.
    fn next_x(&self) -> Vec<f64> {
        let Brief { local, steps: Steps { alpha, rho, gamma, lambda }, dense, sparse, .. } =
            &self.brief;
        let weight = alpha + gamma * lambda * lambda;
        let (mut fixed, mut curvature) = (times(-weight, &self.x), weight);
        local.cost.add_gradient(&self.x, 1.0, &mut fixed);
        for ((term, _), state) in sparse.iter().zip(&self.sparse) {
            if term.label.equality {
                add_scaled(
                    &mut fixed,
                    state.multiplier + gamma * state.heard,
                    &term.function.linear,
                );
            } else {
                curvature += state.heard * term.function.curvature();
            }
        }
        for (term, state) in dense.iter().zip(&self.dense) {
            let function = &term.function;
            curvature += if term.label.equality {
                dot(&function.linear, &function.linear) / rho
            } else {
                state.price * function.curvature()
            };
        }
        local.minimise(&self.x, curvature, |x, sum| {
            add_scaled(sum, 1.0, &fixed);
            add_scaled(sum, weight, x);
            for ((term, _), state) in
                sparse.iter().zip(&self.sparse).filter(|((term, _), _)| !term.label.equality)
            {
                term.function.add_gradient(x, state.heard, sum);
            }
            for (term, state) in dense.iter().zip(&self.dense) {
                let factor = if term.label.equality {
                    state.mixed + (term.function.at(x) - state.z) / rho
                } else {
                    state.price
                };
                term.function.add_gradient(x, factor, sum);
            }
        })
    }

    /// Moves `x` and the state of each dense row, by equations 40, 42, 37 and 39.
    fn advance(&mut self) {
        self.x = self.next_x();
        average_in(&mut self.average, &self.x, self.exchanges / 2);
        let Steps { alpha, rho, gamma, lambda } = self.brief.steps;
        let weight = alpha + gamma * lambda * lambda;
        for (term, state) in self.brief.dense.iter().zip(&mut self.dense) {
            let mut shared = term.function.at(&self.x);
            if !term.label.equality {
                state.t = (weight * state.t - state.mixed + state.z / rho + state.price)
                    / (1.0 / rho + weight);
                state.price = state.queue.push(shared - state.t, false);
                shared = state.t;
            }
            state.u = state.mixed + (shared - state.z) / rho;
        }
    }

    /// Averages `u` with the neighbours' copies. This is equation 38, with `P^W = (I + P) / 2` and
    /// `P^H = (I − P) / 2` for Metropolis weights `P`.
    fn mix(&mut self, inbox: &mut [&[f64]]) -> Result<(), usize> {
        let mut pulls = vec![0.0; self.dense.len()];
        for (party, message) in inbox[..self.neighbours].iter_mut().enumerate() {
            let weight = weight(self.neighbours as f64, take(message, party)?);
            for (pull, state) in pulls.iter_mut().zip(&self.dense) {
                *pull += weight * (take(message, party)? - state.u) / 2.0;
            }
        }
        for (state, pull) in self.dense.iter_mut().zip(pulls) {
            state.mixed = state.u + pull;
            state.z -= self.brief.steps.rho * pull;
        }
        Ok(())
    }

    /// Adds up the terms of each row that the agent owns. These are steps r2 and s3, and equation 39.
    fn add_up(&mut self, inbox: &mut [&[f64]]) -> Result<(), usize> {
        let (has_started, gamma) = (self.has_started(), self.brief.steps.gamma);
        for (row, state) in self.brief.owned.iter().zip(&mut self.owned) {
            let terms = row.members.iter().map(|&party| take(&mut inbox[party], party));
            let excess = terms.sum::<Result<f64, _>>()? - row.bound;
            state.word = match (row.label.equality, has_started) {
                (true, _) => excess,
                (false, true) => state.queue.push(excess, false),
                (false, false) => {
                    let (queue, price) = Queue::start(1.0, 0.0, excess);
                    state.queue = queue;
                    price
                }
            };
            let gain = if has_started { gamma * excess } else { 0.0 };
            state.multiplier =
                if row.label.equality { state.multiplier + gain } else { state.word };
        }
        Ok(())
    }

    /// Reads the owners' messages about the sparse rows. This is step r3 and equation 36.
    fn hear_owners(&mut self, inbox: &mut [&[f64]]) -> Result<(), usize> {
        let gamma = if self.has_started() { self.brief.steps.gamma } else { 0.0 };
        for (&(_, owner), state) in self.brief.sparse.iter().zip(&mut self.sparse) {
            state.heard = take(&mut inbox[owner], owner)?;
            state.multiplier += gamma * state.heard;
        }
        Ok(())
    }
}

fn take(message: &mut &[f64], party: usize) -> Result<f64, usize> {
    message.split_off_first().copied().ok_or(party)
}

impl Peer for IpluxPeer {
    fn send(&mut self) -> Vec<Vec<f64>> {
        let mut messages = vec![Vec::new(); self.neighbours + 1];
        if self.exchanges.is_multiple_of(2) {
            if self.has_started() {
                self.advance();
            }
            let header: Vec<_> = [self.neighbours as f64]
                .into_iter()
                .chain(self.dense.iter().map(|d| d.u))
                .collect();
            messages[..self.neighbours].fill(header);
            self.brief
                .sparse
                .iter()
                .for_each(|(term, owner)| messages[*owner].push(term.function.at(&self.x)));
        } else {
            for (row, state) in self.brief.owned.iter().zip(&self.owned) {
                row.members.iter().for_each(|&member| messages[member].push(state.word));
            }
        }
        self.note = messages.pop().unwrap_or_default();
        messages
    }

    fn receive(&mut self, inbox: &[Vec<f64>]) -> Result<(), usize> {
        let note = std::mem::take(&mut self.note);
        let mut unread: Vec<_> = inbox.iter().chain([&note]).map(Vec::as_slice).collect();
        if self.exchanges.is_multiple_of(2) {
            self.mix(&mut unread)?;
            self.add_up(&mut unread)?;
        } else {
            self.hear_owners(&mut unread)?;
        }
        self.exchanges += 1;
        unread.iter().position(|rest| !rest.is_empty()).map_or(Ok(()), Err)
    }

    fn rounds(&self) -> u64 {
        (self.exchanges / 2).saturating_sub(1)
    }

    fn values(&self) -> (Vec<f64>, Option<Vec<f64>>) {
        (times(self.brief.unit, &self.x), Some(times(self.brief.unit, &self.average)))
    }

    fn multipliers(&self) -> Vec<(usize, f64)> {
        let dense = self.brief.dense.iter().zip(&self.dense).map(|(term, state)| {
            (term.label, if term.label.equality { state.u } else { state.price })
        });
        let owned = self
            .brief
            .owned
            .iter()
            .zip(&self.owned)
            .map(|(row, state)| (row.label, state.multiplier));
        dense.chain(owned).map(|(label, multiplier)| (label.row, label.unit * multiplier)).collect()
    }
}
