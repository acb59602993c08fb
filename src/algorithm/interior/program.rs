//! The part of a problem that can move, and the order of its pairs.

use std::{ops::Range, sync::Arc};

use super::{
    iterate::{Iterate, Pair},
    real::Real,
};
use crate::{
    algorithm::{Demand, LinkIndex, Point, Problem, WeightedRoute, ratio},
    step::Curve,
};

/// The pairs are those of the paths, then two for each piece, then one for each link. A link that no
/// flow crosses has a pair too, which tends to a price of 0.
pub(super) struct Program {
    pub problem: Arc<Problem>,
    pub flows: Vec<Flow>,
    /// The flows' usable paths, by their numbers in the problem.
    paths: Vec<usize>,
    /// By path: the links that some other path of its flow does not cross.
    detours: Vec<Box<[LinkIndex]>>,
    pub pieces: Vec<Piece>,
}

/// A source that can have more than its floor.
pub(super) struct Flow {
    source: usize,
    pub paths: Range<usize>,
    pub pieces: Range<usize>,
    /// The links that all its paths cross. Their price is kept apart from that of the paths' detours,
    /// which decides between the paths and may be too small to show in a sum.
    trunk: Box<[LinkIndex]>,
    /// Its rate above the floor at the start.
    share: f64,
}

/// A range of total rates in which a utility has no corner.
pub(super) struct Piece {
    length: f64,
    /// Set if the utility is straight here.
    pub slope: Option<f64>,
}

impl Program {
    pub fn new(problem: Arc<Problem>) -> Self {
        let (mut flows, mut paths, mut pieces) = (Vec::new(), Vec::new(), Vec::new());
        let mut detours = Vec::new();
        for (source, (demand, all)) in problem.demands().enumerate() {
            let (first_path, first_piece) = (paths.len(), pieces.len());
            if demand.ceiling > demand.floor {
                paths.extend(all.filter(|&path| problem.width[path] > 0.0));
            }
            if paths.len() > first_path {
                pieces.extend(pieces_of(demand));
                let routes = || paths[first_path..].iter().map(|&path| problem.links_of(path));
                let is_shared = |link: &LinkIndex| routes().all(|route| route.contains(link));
                let trunk =
                    problem.links_of(paths[first_path]).iter().copied().filter(is_shared).collect();
                detours.extend(
                    routes().map(|route| {
                        route.iter().copied().filter(|link| !is_shared(link)).collect()
                    }),
                );
                let (paths, pieces) = (first_path..paths.len(), first_piece..pieces.len());
                flows.push(Flow { source, paths, pieces, trunk, share: 0.0 });
            }
        }
        let mut program = Self { problem, flows, paths, detours, pieces };
        let rates = program.starting_rates();
        for flow in &mut program.flows {
            flow.share = rates[flow.paths.clone()].iter().sum();
        }
        program
    }

    pub fn demand(&self, flow: &Flow) -> &Demand {
        &self.problem.sources[flow.source]
    }

    pub fn route(&self, path: usize) -> WeightedRoute<'_> {
        self.problem.route(self.paths[path])
    }

    pub fn trunk<'a>(&'a self, flow: &'a Flow) -> WeightedRoute<'a> {
        self.demand(flow).route(&flow.trunk)
    }

    pub fn detour(&self, path: usize) -> WeightedRoute<'_> {
        WeightedRoute { links: &self.detours[path], ..self.route(path) }
    }

    pub fn path_count(&self) -> usize {
        self.paths.len()
    }

    /// The pair of the piece's rate. That of what is left of the piece comes next.
    pub fn piece_pair(&self, piece: usize) -> usize {
        self.paths.len() + 2 * piece
    }

    pub fn link_pair(&self, link: usize) -> usize {
        self.piece_pair(self.pieces.len()) + link
    }

    pub fn pair_count(&self) -> usize {
        self.link_pair(self.problem.links.len())
    }

    /// Whether this is the pair of a straight piece's rate.
    pub fn breaks_ties(&self, pair: usize) -> bool {
        let nth = pair.checked_sub(self.paths.len()).filter(|nth| nth % 2 == 0);
        nth.and_then(|nth| self.pieces.get(nth / 2)?.slope).is_some()
    }

    /// A flow's rate above its floor, or the change in it.
    pub fn rate<T: Real>(&self, flow: &Flow, pairs: &[Pair<T>]) -> T {
        T::total(flow.pieces.clone().map(|piece| pairs[self.piece_pair(piece)].amount))
    }

    /// The room of a link that has none is never used, so any positive number can stand for it.
    pub fn room(&self, link: usize) -> f64 {
        Some(self.problem.room[link]).filter(|&room| room > 0.0).unwrap_or(1.0)
    }

    /// The price of the link's capacity, and its marginal congestion cost.
    pub fn link_price<T: Real>(&self, link: usize, pairs: &[Pair<T>]) -> T {
        let (supply, spare) = (self.problem.links[link], pairs[self.link_pair(link)]);
        spare.price
            + T::from(2.0 * supply.congestion_cost) * (T::from(supply.capacity) - spare.amount)
    }

    /// By path: an equal share of its narrowest link, with one share left over everywhere.
    fn starting_rates(&self) -> Vec<f64> {
        let rooms = self.problem.room.iter().copied();
        let shares = &self.problem.equal_shares(rooms, self.paths.iter().copied(), 1.0);
        let rates = self.flows.iter().flat_map(|flow| {
            let demand = self.demand(flow);
            let most = (demand.ceiling - demand.floor) / (flow.paths.len() + 1) as f64;
            let paths = self.paths[flow.paths.clone()].iter();
            paths.map(move |&path| self.problem.route(path).width(shares).min(most))
        });
        rates.collect()
    }

    /// Rates that fit, with prices so high that every product is above the largest payment.
    pub fn start<T: Real>(&self) -> Iterate<T> {
        let rates = self.starting_rates();
        let mut spare: Vec<_> = (0..self.problem.links.len()).map(|link| self.room(link)).collect();
        for (&path, &rate) in self.paths.iter().zip(&rates) {
            self.problem.add_along(path, -rate, &mut spare);
        }
        let costs = self.problem.links.iter().map(|link| 2.0 * link.cost(link.capacity));
        let mut largest = costs.fold(0.0, f64::max);
        let mut slopes = Vec::with_capacity(self.flows.len());
        let mut amounts: Vec<_> = rates.into_iter().map(T::from).collect();
        for flow in &self.flows {
            let Demand { utility, floor, ceiling, .. } = self.demand(flow);
            for piece in &self.pieces[flow.pieces.clone()] {
                let rate = T::from(piece.length * (flow.share / (ceiling - floor)));
                amounts.extend([rate, T::from(piece.length) - rate]);
            }
            let slope = utility.steepness(floor + flow.share);
            largest = largest.max(flow.share * slope);
            slopes.push(T::from(if utility.power_law().is_some() { slope } else { 0.0 }));
        }
        let pair = |amount: T| Pair { amount, price: T::from(largest / amount.rounded()) };
        let pairs = amounts.into_iter().chain(spare.into_iter().map(T::from)).map(pair).collect();
        Iterate { pairs, marginals: vec![T::from(0.0); self.flows.len()], slopes }
    }

    /// Raises each slope variable that has fallen behind the true slope, as far as the price of the flow's
    /// lower bound. A steep slope can grow by far more in one step than a straight line can follow.
    pub fn raise_slopes<T: Real>(&self, Iterate { pairs, slopes, .. }: &mut Iterate<T>) {
        for (flow, slope) in
            self.flows.iter().zip(slopes).filter(|(_, slope)| slope.rounded() > 0.0)
        {
            let (demand, filled) = (self.demand(flow), pairs[self.piece_pair(flow.pieces.start)]);
            let exact = demand.utility.slope(demand.floor + filled.amount.rounded());
            *slope = T::from(slope.rounded().max(exact.min(filled.price.rounded())));
        }
    }

    /// The flow's total rate, or the least rate that counts for it if that is more.
    fn size<T: Real>(&self, flow: &Flow, iterate: &Iterate<T>) -> f64 {
        let demand = self.demand(flow);
        let rate = demand.floor + self.rate(flow, &iterate.pairs).rounded();
        rate.max(demand.rate_that_counts(flow.share))
    }

    /// The least of any flow's rate times its marginal utility.
    pub fn least_payment<T: Real>(&self, iterate: &Iterate<T>) -> f64 {
        let payments = self.flows.iter().map(|flow| {
            let size = self.size(flow, iterate);
            size * self.demand(flow).utility.steepness(size)
        });
        payments.fold(f64::INFINITY, f64::min)
    }

    /// The largest share by which a step moves a flow's rate. It is not finite if the step is not.
    pub fn largest_move<T: Real>(&self, iterate: &Iterate<T>, step: &Iterate<T>) -> f64 {
        let moves = self
            .flows
            .iter()
            .map(|flow| (self.rate(flow, &step.pairs).rounded() / self.size(flow, iterate)).abs());
        moves.max_by(f64::total_cmp).unwrap_or(0.0)
    }

    /// After a step of this length. It leaves out the pairs that break ties, which never reach 0.
    pub fn mean_product<T: Real>(&self, from: &Iterate<T>, step: &Iterate<T>, length: f64) -> f64 {
        let after = |value: T, change: T| value.rounded() + length * change.rounded();
        let pairs = from.pairs.iter().zip(&step.pairs).enumerate();
        let products =
            pairs.filter(|&(pair, _)| !self.breaks_ties(pair)).map(|(_, (pair, change))| {
                after(pair.amount, change.amount) * after(pair.price, change.price)
            });
        products.sum::<f64>() / from.pairs.len() as f64
    }

    /// The rates and prices of the whole problem.
    pub fn point<T: Real>(&self, pairs: &[Pair<T>]) -> Point {
        let problem = &self.problem;
        let floors = problem
            .demands()
            .flat_map(|(demand, paths)| (0..paths.len()).map(|nth| demand.floor_on(nth)));
        let mut rates: Vec<_> = floors.collect();
        for flow in &self.flows {
            let carried = T::total(pairs[flow.paths.clone()].iter().map(|pair| pair.amount));
            // The pieces are nearer to the truth, since a path may have been rounded to 0.
            let factor = ratio(self.rate(flow, pairs).rounded(), carried.rounded());
            for path in flow.paths.clone() {
                rates[self.paths[path]] += factor * pairs[path].amount.rounded();
            }
        }
        let prices =
            problem.links.iter().enumerate().map(|(link, supply)| match problem.room[link] > 0.0 {
                true => self.link_price(link, pairs).rounded().max(0.0),
                false => 2.0 * supply.congestion_cost * supply.capacity,
            });
        Point { rates, prices: prices.collect() }
    }
}

fn pieces_of(demand: &Demand) -> Vec<Piece> {
    let Demand { utility, floor, ceiling, .. } = demand;
    let corners = utility.corners().filter(|corner| floor < corner && corner < ceiling);
    let ends: Vec<_> = [*floor].into_iter().chain(corners).chain([*ceiling]).collect();
    let pieces = ends.array_windows().map(|&[low, high]| Piece {
        length: high - low,
        slope: (!utility.is_strictly_concave()).then(|| utility.slope(low.midpoint(high))),
    });
    pieces.collect()
}
