//! How the links' loads answer to their prices: a sparse, positive definite matrix, and its factor.
//!
//! A flow adds to the entry of every two links that it crosses. Call the sum of the sensitivities of
//! its paths `both`, `first`, `second` or `neither`, by which of the two links they cross, and count that
//! of its utility among `neither`. Then it adds
//!
//! ```text
//! (both · neither − first · second) / (both + first + second + neither)
//! ```
//!
//! Sensitivities can be thirty orders of magnitude apart. In this form a large one never cancels
//! against itself. The entry depends only on which paths cross each link, so links that the same
//! paths cross form a *class*, and a flow works out its entries once for every two classes. Each is then
//! multiplied by the flow's uses of the two links.

use std::ops::Range;

use faer::{
    Conj, MatMut, Par, Side,
    dyn_stack::{MemBuffer, MemStack},
    linalg::cholesky::llt::factor::LltRegularization,
    sparse::{
        SparseColMatRef, SymbolicSparseColMat,
        linalg::{
            SupernodalThreshold,
            cholesky::{
                CholeskySymbolicParams, LltRef, SymbolicCholesky, SymmetricOrdering,
                factorize_symbolic_cholesky,
            },
        },
    },
};

use super::{program::Program, real::Real};

/// The most additions that may go into one matrix, and the most entries that it or its factor may have.
const MAX_ADDITIONS: usize = 300_000_000;
const MAX_ENTRIES: usize = 10_000_000;
/// For so many paths of a flow, the sums of their sensitivities are kept in a table.
const TABULATED: usize = 4;

/// Where the matrix and its factor have entries. Only the upper triangle is kept.
pub(super) struct Pattern {
    /// By flow.
    footprints: Vec<Footprint>,
    /// By link: the flows that cross it, each with the link's place in the flow's footprint.
    crossings: Vec<Vec<(u32, u32)>>,
    entries: SymbolicSparseColMat<usize>,
    factor: SymbolicCholesky<usize>,
    additions: usize,
}

/// The links that a flow crosses.
struct Footprint {
    /// In order, each with its class.
    links: Vec<(u32, u32)>,
    /// The use of each of those links. It is empty if all are 1.
    uses: Vec<f64>,
    /// By class: a bit for each path that crosses its links.
    classes: Vec<u64>,
    /// Where the entries for every two classes lie among those of all flows.
    table: Range<usize>,
}

/// The Cholesky factor of the matrix, once that is scaled to have ones on its diagonal.
pub(super) struct Factor<'a, T> {
    pattern: &'a SymbolicCholesky<usize>,
    values: Vec<T>,
    scales: Vec<T>,
}

impl Footprint {
    fn new(program: &Program, paths: Range<usize>, table_start: usize) -> Self {
        let first = program.route(paths.start);
        let routes = paths.map(|path| program.route(path).links).enumerate();
        let mut hops: Vec<_> = routes
            .flat_map(|(nth, route)| route.iter().map(move |&link| (link, 1 << nth)))
            .collect();
        hops.sort_unstable();
        let (mut links, mut classes) = (Vec::new(), Vec::new());
        for same_link in hops.chunk_by(|a, b| a.0 == b.0) {
            let paths = same_link.iter().fold(0, |all, (_, bit)| all | bit);
            let class = classes.iter().position(|&other| other == paths).unwrap_or(classes.len());
            classes.extend((class == classes.len()).then_some(paths));
            links.push((same_link[0].0, class as u32));
        }
        let weighted = links.iter().take_while(|_| !first.uses.is_empty());
        let uses = weighted.map(|&(link, _)| first.use_of(link)).collect();
        Self { table: table_start..table_start + classes.len().pow(2), links, uses, classes }
    }

    fn fill_table<T: Real>(&self, of_paths: &[T], of_utility: T, table: &mut [T]) {
        // The sums over every set of the first paths are worked out once, and most flows have no others.
        let (first, later) = of_paths.split_at(of_paths.len().min(TABULATED));
        let mut sums = [T::from(0.0); 1 << TABULATED];
        for (nth, &term) in first.iter().enumerate() {
            (0..1 << nth).for_each(|paths| sums[paths | 1 << nth] = sums[paths] + term);
        }
        let sum = |paths: u64| {
            let later = later.iter().zip(TABULATED..).filter(|(_, nth)| paths >> nth & 1 == 1);
            later.fold(sums[paths as usize % (1 << first.len())], |sum, (&term, _)| sum + term)
        };
        let (share, count) = (T::from(1.0) / (sum(!0) + of_utility), self.classes.len());
        for (row, &a) in self.classes.iter().enumerate() {
            for (column, &b) in self.classes.iter().enumerate().skip(row) {
                let entry = sum(a & b) * (share * (sum(!(a | b)) + of_utility))
                    - sum(a & !b) * (share * sum(b & !a));
                (table[row * count + column], table[column * count + row]) = (entry, entry);
            }
        }
    }
}

impl Pattern {
    /// `None` if the matrix would be too large.
    pub fn new<T: Real>(program: &Program) -> Option<Self> {
        let count = program.problem.links.len();
        let (mut footprints, mut crossings) = (Vec::new(), vec![Vec::new(); count]);
        let (mut table_end, mut additions) = (0, 0);
        for (flow, number) in program.flows.iter().zip(0..) {
            let footprint = Footprint::new(program, flow.paths.clone(), table_end);
            for (&(link, _), place) in footprint.links.iter().zip(0..) {
                crossings[link as usize].push((number, place));
            }
            table_end = footprint.table.end;
            additions += footprint.links.len().pow(2) / 2;
            (additions <= MAX_ADDITIONS && table_end <= MAX_ENTRIES).then_some(())?;
            footprints.push(footprint);
        }

        let (mut starts, mut rows, mut seen_in) = (vec![0], Vec::new(), vec![usize::MAX; count]);
        for (column, crossings) in crossings.iter().enumerate() {
            let earlier = crossings
                .iter()
                .flat_map(|&(flow, place)| &footprints[flow as usize].links[..place as usize])
                .map(|&(row, _)| row as usize);
            rows.extend(
                earlier.filter(|&row| std::mem::replace(&mut seen_in[row], column) != column),
            );
            rows[starts[column]..].sort_unstable();
            rows.push(column);
            starts.push(rows.len());
            (rows.len() <= MAX_ENTRIES).then_some(())?;
        }
        let entries = SymbolicSparseColMat::new_checked(count, count, starts, None, rows);
        let supernodal_flop_ratio_threshold = match T::HAS_DENSE_KERNELS {
            true => SupernodalThreshold::AUTO,
            false => SupernodalThreshold::FORCE_SIMPLICIAL,
        };
        let ordering = SymmetricOrdering::Amd;
        let settings =
            CholeskySymbolicParams { supernodal_flop_ratio_threshold, ..Default::default() };
        let factor =
            factorize_symbolic_cholesky(entries.as_ref(), Side::Upper, ordering, settings).ok()?;
        (factor.len_val() <= MAX_ENTRIES).then_some(Self {
            footprints,
            crossings,
            entries,
            factor,
            additions,
        })
    }

    /// Roughly the cost of forming and factorising the matrix, in additions.
    pub fn cost<T: Real>(&self) -> f64 {
        let tables = self.footprints.last().map_or(0, |footprint| footprint.table.end);
        (self.additions + 10 * tables) as f64
            + (self.factor.len_val() as f64).powf(1.5)
                / if T::HAS_DENSE_KERNELS { 20.0 } else { 2.0 }
    }

    /// Given the sensitivities by path, of each flow's utility, and by link.
    pub fn factorise<T: Real>(
        &self,
        program: &Program,
        of_paths: &[T],
        of_flows: &[T],
        of_links: &[T],
    ) -> Option<Factor<'_, T>> {
        let (zero, mut tables) = (T::from(0.0), Vec::new());
        for ((footprint, flow), &of_flow) in
            self.footprints.iter().zip(&program.flows).zip(of_flows)
        {
            tables.resize(footprint.table.end, zero);
            let table = &mut tables[footprint.table.clone()];
            footprint.fill_table(&of_paths[flow.paths.clone()], of_flow, table);
        }

        let (mut values, mut scales, mut sums) = (Vec::new(), Vec::new(), of_links.to_vec());
        for (column, crossings) in self.crossings.iter().enumerate() {
            for &(flow, place) in crossings {
                let Footprint { links, uses, classes, table } = &self.footprints[flow as usize];
                let links = &links[..=place as usize];
                let entries =
                    &tables[table.start + links[place as usize].1 as usize * classes.len()..];
                if let Some(&own) = uses.get(place as usize) {
                    for (&(row, class), &other) in links.iter().zip(uses) {
                        sums[row as usize] += entries[class as usize].times(own).times(other);
                    }
                } else {
                    for &(row, class) in links {
                        sums[row as usize] += entries[class as usize];
                    }
                }
            }
            let scale = 1.0 / sums[column].rounded().sqrt();
            scales.push(T::from(Some(scale).filter(|scale| scale.is_normal())?));
            sums[column] *= T::from(1.0) + T::from(T::RIDGE);
            for row in self.entries.row_idx_of_col(column) {
                values.push(std::mem::replace(&mut sums[row], zero) * scales[row] * scales[column]);
            }
        }
        self.factorise_values(&values).map(|values| Factor {
            pattern: &self.factor,
            values,
            scales,
        })
    }

    fn factorise_values<T: Real>(&self, values: &[T]) -> Option<Vec<T>> {
        // If rounding leaves a pivot far below the ridge, a large one in its place holds that price still.
        let regularization = LltRegularization {
            dynamic_regularization_epsilon: T::from(T::RIDGE / 10.0),
            dynamic_regularization_delta: T::from(1.0),
        };
        let mut factor = vec![T::from(0.0); self.factor.len_val()];
        let scratch = self.factor.factorize_numeric_llt_scratch::<T>(Par::Seq, Default::default());
        let done = self.factor.factorize_numeric_llt(
            &mut factor,
            SparseColMatRef::new(self.entries.as_ref(), values),
            Side::Upper,
            regularization,
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(scratch)),
            Default::default(),
        );
        done.is_ok().then_some(factor)
    }
}

impl<T: Real> Factor<'_, T> {
    /// Turns the links' overloads into the changes of price that remove them.
    pub fn solve(&self, by_link: &mut [T]) {
        let scale = |values: &mut [T]| {
            values.iter_mut().zip(&self.scales).for_each(|(value, &scale)| *value *= scale)
        };
        scale(by_link);
        let scratch = self.pattern.solve_in_place_scratch::<T>(1, Par::Seq);
        LltRef::new(self.pattern, &self.values).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(by_link, self.scales.len(), 1),
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(scratch)),
        );
        scale(by_link);
    }
}
