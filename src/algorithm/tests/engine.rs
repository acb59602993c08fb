//! The engine of `scaled` on problems large enough to have many shards and several threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;

use super::{assert_near, random::between};
use crate::{
    algorithm::{Assessment, Demand, Engine, LinkIndex, Problem, SHARD, Sources, Supply},
    model::Utility,
};

const LINKS: usize = 60;

/// It counts the sources that the engine reads.
struct Crowd {
    links: Vec<Supply>,
    sources: Vec<(Demand, Vec<Vec<LinkIndex>>)>,
    reads: AtomicUsize,
}

impl Sources for Crowd {
    fn supplies(&self) -> Vec<Supply> {
        self.links.clone()
    }

    fn slot_count(&self) -> usize {
        self.sources.len()
    }

    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>) {
        self.reads.fetch_add(1, Relaxed);
        (self.sources[slot].0.clone(), self.sources[slot].1.iter().map(Vec::as_slice))
    }
}

fn source(rng: &mut Rng) -> (Demand, Vec<Vec<LinkIndex>>) {
    let weight = between(rng, 1.0, 10.0);
    let utility = match rng.u8(..6) {
        0 => Utility::AlphaFair { weight, alpha: 2.0 },
        1 => Utility::Linear { weight },
        _ => Utility::log(weight),
    };
    let (floor, ceiling) = (if rng.u8(..20) == 0 { 0.1 } else { 0.0 }, between(rng, 0.2, 20.0));
    // Arcs of a ring, which have stretches in common.
    let paths = (0..[1, 1, 1, 1, 2, 3, 4, 5][rng.usize(..8)]).map(|_| {
        (rng.u32(..LINKS as LinkIndex)..)
            .take(rng.usize(1..10))
            .map(|link| link % LINKS as LinkIndex)
            .collect()
    });
    (Demand { utility, floor, ceiling, ..Demand::default() }, paths.collect())
}

fn crowd(rng: &mut Rng) -> Crowd {
    let links = (0..LINKS)
        .map(|_| Supply { capacity: between(rng, 300.0, 3000.0), ..Supply::default() })
        .collect();
    Crowd { links, sources: (0..16 * SHARD - 7).map(|_| source(rng)).collect(), reads: 0.into() }
}

fn flat(crowd: &Crowd) -> Problem {
    Problem::new(crowd.supplies(), (0..crowd.slot_count()).map(|slot| crowd.get(slot)))
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let crowd = crowd(&mut Rng::with_seed(0));
    let [one, three] = [1, 3].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let mut engine = Engine::of(&flat(&crowd), None);
            engine.run_to(30);
            engine.assess()
        })
    });
    assert!(
        one.rates == three.rates
            && one.estimate.prices == three.estimate.prices
            && one.progress == three.progress
    );
}

/// Each result is judged again by the plain code that judges the papers' methods.
#[test]
fn only_what_changed_is_read_and_every_change_leads_to_the_new_optimum() {
    let (rng, mut engine) = (&mut Rng::with_seed(1), Engine::default());
    let (mut crowd, mut last) = (crowd(rng), None::<(Problem, Assessment)>);
    for step in 0..8 {
        let count = crowd.sources.len();
        let slots = match step {
            1 => vec![count],
            2..=4 => rng.choose_multiple(0..count, 400),
            5 => (SHARD..2 * SHARD).collect(),
            _ => Vec::new(),
        };
        crowd.sources.resize(count + usize::from(step == 1), Default::default());
        for &slot in &slots {
            crowd.sources[slot] = if slot % 4 == 0 { Default::default() } else { source(rng) };
        }
        match step {
            3 => crowd.links[0].capacity *= 1.2,
            6 => crowd.links[1].capacity = 0.0,
            7 => crowd.links[1].capacity = 1e5,
            _ => {}
        }
        crowd.reads = 0.into();
        let changed = |shard| {
            slots
                .iter()
                .filter(|&slot| slot / SHARD == shard)
                .map(|slot| (slot % SHARD) as u16)
                .collect()
        };
        let kept = |slot: usize| {
            last.as_ref()
                .filter(|_| !slots.contains(&slot))
                .map(|(problem, result)| &result.estimate.rates[problem.paths_of(slot)])
        };
        let prices = |_: &_| Some(last.as_ref()?.1.estimate.prices.clone());
        engine.change(crowd.supplies(), &crowd, changed, prices, kept);
        assert_eq!(
            crowd.reads.load(Relaxed) == slots.len(),
            (1..=5).contains(&step),
            "step {step}"
        );

        engine.run_to(400);
        let (problem, result) = (flat(&crowd), engine.assess());
        let judged = Assessment::of(&problem, result.estimate.clone(), 0);
        assert!(judged.progress.gap < 1e-4, "step {step}: {:?}", judged.progress);
        assert_near(
            &[result.progress.gap, result.progress.utility],
            &[judged.progress.gap, judged.progress.utility],
            1e-9,
            1e-10,
        );
        assert_near(&result.rates, &judged.rates, 1e-9, 1e-12);
        last = Some((problem, result));
    }
}
