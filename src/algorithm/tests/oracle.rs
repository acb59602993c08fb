//! A network as a conic program for Clarabel. It shares no arithmetic with the methods.

use clarabel::{
    algebra::CscMatrix,
    solver::{
        DefaultSettings, DefaultSolver, IPSolver, SolverStatus,
        SupportedConeT::{
            self, ExponentialConeT, NonnegativeConeT, PowerConeT, SecondOrderConeT, ZeroConeT,
        },
    },
};

use crate::model::{Agent, Constraint, Network, Source, Utility};

pub(super) struct Optimum {
    pub rates: Vec<f64>,
    pub path_rates: Vec<f64>,
    pub prices: Vec<f64>,
    pub utility: f64,
}

/// A constant, and factors on variables.
type Affine = (f64, Vec<(usize, f64)>);

/// Minimise `Σ linear·x + Σ square·x²`, with each group of rows in its cone.
#[derive(Default)]
struct Program {
    linear: Vec<f64>,
    square: Vec<f64>,
    rows: Vec<Affine>,
    paths: Vec<usize>,
    /// Further entries of the upper triangle of the objective's Hessian.
    hessian: Vec<(usize, usize, f64)>,
    cones: Vec<SupportedConeT<f64>>,
}

/// With a cost of `regularizer · x² / 2` on each path. `None` if Clarabel does not reach its tolerance.
pub(super) fn solve(network: &Network, regularizer: f64) -> Option<Optimum> {
    let mut program = Program::default();
    // The first rows say that each link's load is what its paths carry. Their duals are the prices.
    for link in &network.links {
        let load = program.variable(0.0, link.congestion_cost);
        program.require(ZeroConeT(1), [(0.0, vec![(load, 1.0)])]);
    }
    for (load, link) in network.links.iter().enumerate() {
        program.non_negative((link.capacity, vec![(load, -1.0)]));
    }
    let totals: Vec<_> = network.sources.iter().map(|s| program.add_source(network, s)).collect();

    program.paths.iter().for_each(|&path| program.square[path] = regularizer / 2.0);

    let firsts: Vec<_> =
        network.coupling.agents.iter().map(|agent| program.add_agent(agent)).collect();
    for constraint in &network.coupling.constraints {
        let agents = &network.coupling.agents;
        program.add_constraint(constraint, |id| {
            firsts[agents.iter().position(|a| *a.id == *id).unwrap()]
        });
    }

    let size = program.linear.len();
    let squares =
        program.square.iter().enumerate().map(|(index, square)| (index, index, 2.0 * square));
    let (rows, columns, values) = squares.chain(program.hessian.iter().copied()).collect();
    let p = CscMatrix::new_from_triplets(size, size, rows, columns, values);
    let entries = program.rows.iter().enumerate().flat_map(|(row, (_, terms))| {
        terms.iter().map(move |&(column, factor)| (row, column, -factor))
    });
    let (rows, columns, values) = entries.collect();
    let a = CscMatrix::new_from_triplets(program.rows.len(), size, rows, columns, values);
    let b: Vec<_> = program.rows.iter().map(|(constant, _)| *constant).collect();
    let settings = DefaultSettings { verbose: false, ..DefaultSettings::default() };
    let mut solver =
        DefaultSolver::new(&p, &program.linear, &a, &b, &program.cones, settings).unwrap();
    solver.solve();

    let solution = solver.solution;
    (solution.status == SolverStatus::Solved).then(|| Optimum {
        rates: totals.iter().map(|&total| solution.x[total]).collect(),
        path_rates: program.paths.iter().map(|&path| solution.x[path]).collect(),
        prices: solution.z[..network.links.len()].to_vec(),
        utility: -solution.obj_val,
    })
}

impl Program {
    fn variable(&mut self, linear: f64, square: f64) -> usize {
        self.linear.push(linear);
        self.square.push(square);
        self.linear.len() - 1
    }

    fn require<const N: usize>(&mut self, cone: SupportedConeT<f64>, rows: [Affine; N]) {
        self.cones.push(cone);
        self.rows.extend(rows);
    }

    fn non_negative(&mut self, row: Affine) {
        self.require(NonnegativeConeT(1), [row]);
    }

    /// Returns the variable for the source's total rate.
    fn add_source(&mut self, network: &Network, source: &Source) -> usize {
        let total = self.variable(0.0, 0.0);
        let mut balance = vec![(total, -1.0)];
        for (nth, path) in source.paths.iter().enumerate() {
            let rate = self.variable(0.0, 0.0);
            self.paths.push(rate);
            balance.push((rate, 1.0));
            self.non_negative((if nth == 0 { -source.min_rate } else { 0.0 }, vec![(rate, 1.0)]));
            for id in path {
                let link = network.links.iter().position(|link| link.id == *id).unwrap();
                self.rows[link].1.push((rate, -source.uses().of(id)));
            }
        }
        self.require(ZeroConeT(1), [(0.0, balance)]);
        if let Some(max_rate) = source.max_rate {
            self.non_negative((max_rate, vec![(total, -1.0)]));
        }
        self.add_utility(&source.utility, total);
        total
    }

    /// Returns its first variable. It may have a ball, but no box.
    fn add_agent(&mut self, Agent { cost, penalty, dimension, .. }: &Agent) -> usize {
        let first = self.linear.len();
        cost.linear.iter().for_each(|&linear| _ = self.variable(linear, 0.0));
        for row in 0..*dimension {
            self.hessian.extend(
                (row..*dimension).map(|c| (first + row, first + c, 2.0 * cost.matrix[row][c])),
            );
            if penalty.l1 > 0.0 {
                let size = self.variable(penalty.l1, 0.0);
                [1.0, -1.0].into_iter().for_each(|sign| {
                    self.non_negative((0.0, vec![(size, 1.0), (first + row, sign)]))
                });
            }
        }
        let (center, radius) = penalty.ball.as_ref().unwrap();
        self.cones.push(SecondOrderConeT(1 + dimension));
        self.rows.push((*radius, vec![]));
        self.rows.extend(
            center.iter().enumerate().map(|(index, center)| (-center, vec![(first + index, 1.0)])),
        );
        first
    }

    /// A quadratic term must be `‖x‖²`. The sum of those is at most `s` if `‖(2x, s − 1)‖ ≤ s + 1`.
    fn add_constraint(&mut self, constraint: &Constraint, first_of: impl Fn(&str) -> usize) {
        let (mut slack, mut squared) = ((constraint.bound, Vec::new()), Vec::new());
        for (id, term) in &constraint.terms {
            slack.0 -= term.constant;
            slack.1.extend(
                term.linear
                    .iter()
                    .enumerate()
                    .map(|(index, factor)| (first_of(id) + index, -factor)),
            );
            squared.extend(
                (0..term.matrix.len()).map(|index| (0.0, vec![(first_of(id) + index, 2.0)])),
            );
        }
        if constraint.equality {
            return self.require(ZeroConeT(1), [slack]);
        }
        self.cones.push(SecondOrderConeT(2 + squared.len()));
        self.rows.extend(
            [(slack.0 + 1.0, slack.1.clone()), (slack.0 - 1.0, slack.1)].into_iter().chain(squared),
        );
    }

    fn add_utility(&mut self, utility: &Utility, rate: usize) {
        let (one, just) = ((1.0, vec![]), |variable| (0.0, vec![(variable, 1.0)]));
        match *utility {
            Utility::Log { weight, offset } => {
                let log = self.variable(-weight, 0.0);
                self.require(ExponentialConeT(), [just(log), one, (offset, vec![(rate, 1.0)])]);
            }
            Utility::AlphaFair { weight, alpha } => {
                let power = self.variable(-weight / (1.0 - alpha), 0.0);
                if alpha < 1.0 {
                    self.require(PowerConeT(1.0 - alpha), [just(rate), one, just(power)]);
                } else {
                    self.require(PowerConeT(1.0 / alpha), [just(power), just(rate), one]);
                }
            }
            Utility::Linear { weight } => self.linear[rate] = -weight,
            Utility::Quadratic { linear, quadratic } => {
                (self.linear[rate], self.square[rate]) = (-linear, quadratic);
            }
            Utility::PiecewiseLinear { ref points } => {
                let value = self.variable(-1.0, 0.0);
                for (&[x0, u0], &[x1, u1]) in points.iter().zip(&points[1..]) {
                    let slope = (u1 - u0) / (x1 - x0);
                    self.non_negative((u0 - slope * x0, vec![(rate, slope), (value, -1.0)]));
                }
            }
        }
    }
}
