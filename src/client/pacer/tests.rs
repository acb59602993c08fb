//! The buckets and the reported use, on virtual time.

mod drift;

use std::time::Duration;

use super::{buckets::Buckets, link::Cost, usage::rate_in_use};
use crate::{
    client::PathGrant,
    protocol::{BURST, Time},
};

const SECOND: Duration = Duration::from_secs(1);

fn path(rate: f64, tokens: f64) -> PathGrant {
    let links = vec!["calls".into(), "tokens".into()];
    PathGrant { links, rate, price: 0.0, uses: [("tokens".into(), tokens)].into() }
}

fn buckets(rate: f64, tokens: f64, burst: Duration) -> Buckets {
    let mut buckets = Buckets::new(1.0, 1.0);
    buckets.set_burst(burst, Time::ZERO);
    buckets.obey(Some(&path(rate, tokens)), Time::ZERO);
    buckets
}

fn request(buckets: &mut Buckets, tokens: f64) -> Cost {
    buckets.cost(1, &[("tokens", tokens)]).unwrap()
}

/// A size from the Pareto distribution with shape 2 and this mean.
fn skewed(rng: &mut fastrand::Rng, mean: f64) -> f64 {
    mean / 2.0 / (1.0 - rng.f64()).sqrt()
}

/// A limiter at the far end, which knows nothing of the buckets. Its backlog is the most by which any
/// stretch of time that ends now has taken more than it was allowed.
#[derive(Default)]
struct Judge {
    backlog: f64,
    taken: f64,
    allowed: f64,
}

impl Judge {
    fn allow(&mut self, amount: f64) {
        self.backlog = (self.backlog - amount).max(0.0);
        self.allowed += amount;
    }

    fn take(&mut self, amount: f64) {
        self.backlog = (self.backlog + amount).max(0.0);
        self.taken += amount;
    }

    /// Call it when a request has just passed, so that there can be no debt.
    #[track_caller]
    fn check(&self, burst: f64, seed: u64) {
        assert!(self.backlog <= burst * (1.0 + 1e-6), "seed {seed}: {} > {burst}", self.backlog);
        assert!(self.taken <= self.allowed * (1.0 + 1e-9), "seed {seed}: it borrowed");
    }
}

/// A greedy stream that wakes up to 5 ms late, and sometimes pauses, while the rate keeps changing.
#[test]
fn no_stretch_of_time_gets_more_than_its_rate_and_one_burst() {
    for seed in 0..50 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut buckets, mut judge) = (Buckets::new(1.0, 1.0), Judge::default());
        let (mut now, mut rate, pauses) = (Time::ZERO, 0.0, seed % 2 == 0);
        for _ in 0..5000 {
            if rng.u8(..20) == 0 || rate == 0.0 {
                rate = [0.0, 1e5, 1.1e5, 1e6][rng.usize(..if pauses { 4 } else { 3 })];
                buckets.obey(Some(&path(rate, 1.0)), now);
            }
            let taken = buckets.take_some(1e9, now);
            assert!(taken.unwrap_or(0.0) <= rate * BURST.as_secs_f64());
            judge.take(taken.unwrap_or(0.0));
            judge.check(if pauses { 1e6 } else { 1.1e5 } * BURST.as_secs_f64(), seed);
            let late = if pauses && rng.u8(..50) == 0 { 900 } else { rng.u64(..5) };
            let step = taken.err().flatten().unwrap_or_default() + Duration::from_millis(late);
            now += step;
            judge.allow(rate * step.as_secs_f64());
        }
        assert!(pauses || judge.taken > 0.97 * judge.allowed, "seed {seed}: {}", judge.taken);
    }
}

/// Requests wait or give up, state their size or not, and turn out larger or smaller. Grants and uses change.
#[test]
fn no_link_gets_more_than_its_allowance_and_one_burst_or_one_larger_request() {
    let (mut oversized, mut debts) = (0, 0);
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let burst = [BURST, SECOND, 10 * SECOND][seed as usize % 3];
        // With every other seed no request is larger than the largest burst, which is then the bound.
        let most_calls = 40.0 * burst.as_secs_f64();
        let limit = if seed % 2 == 0 { 500.0 * most_calls } else { f64::INFINITY };
        let (mut rate, mut factor, mut now) = (40.0, 500.0, Time::ZERO);
        let mut buckets = buckets(rate, factor, burst);
        let (mut calls, mut tokens) = (Judge::default(), Judge::default());
        let (mut open, mut waiting, mut largest) = (Vec::new(), None, 500.0 * most_calls);
        for _ in 0..2000 {
            if rng.u8(..if rate == 0.0 { 2 } else { 50 }) == 0 {
                rate = [0.0, 2.0, 39.0, 40.0][rng.usize(..4)];
                factor = [100.0, 500.0][rng.usize(..2)];
                buckets.obey(Some(&path(rate, factor)), now);
            }
            let size = waiting
                .take()
                .unwrap_or_else(|| (rng.u8(..4) > 0).then(|| skewed(&mut rng, 500.0).min(limit)));
            let stated = size.map(|size| ("tokens", size));
            let (cost, charged) =
                (buckets.cost(1, stated.as_slice()).unwrap(), size.unwrap_or(factor));
            largest = largest.max(charged);
            let mut step =
                Duration::from_millis(if rng.u8(..99) == 0 { 30_000 } else { rng.u64(..3) });
            match buckets.take(&cost, now) {
                Ok(()) => {
                    calls.take(1.0);
                    tokens.take(charged);
                    calls.check(most_calls, seed);
                    tokens.check(largest, seed);
                    oversized += usize::from(charged > rate * factor * burst.as_secs_f64());
                    open.push((cost, buckets.path().clone(), charged));
                }
                Err(wait) if rng.u8(..5) > 0 => {
                    (waiting, step) = (Some(size), step + wait.unwrap_or(SECOND));
                }
                Err(_) => {}
            }
            now += step;
            calls.allow(rate * step.as_secs_f64());
            tokens.allow(rate * factor * step.as_secs_f64());
            if open.len() > rng.usize(..8) {
                let (mut paid, path, charged) = open.swap_remove(rng.usize(..open.len()));
                let real = skewed(&mut rng, charged);
                let cost = request(&mut buckets, real);
                buckets.settle(&mut paid, &path, cost, now);
                tokens.take(real - charged);
                debts += usize::from(buckets.remaining_on("tokens", now).unwrap() < 0.0);
            }
        }
        assert!(calls.taken > 100.0, "seed {seed}: only {} requests passed", calls.taken);
    }
    assert!(oversized > 1000 && debts > 1000, "{oversized} and {debts}");
}

#[test]
fn a_slow_rate_still_saves_up_one_grain_and_a_rate_of_zero_none() {
    let mut buckets = buckets(0.5, 1.0, BURST);
    assert_eq!(buckets.take_some(1.0, SECOND).unwrap_err().unwrap().as_millis(), 1000);
    assert_eq!(buckets.take_some(5.0, 60 * SECOND), Ok(1.0));
    buckets.obey(None, 120 * SECOND);
    assert_eq!(buckets.take_some(1.0, 180 * SECOND), Err(None));
}

#[test]
fn a_denied_request_takes_nothing_and_passes_after_the_wait_that_it_was_told() {
    let mut buckets = buckets(10.0, 100.0, SECOND);
    let large = request(&mut buckets, 5000.0);
    for _ in 0..3 {
        assert_eq!(buckets.take(&large, SECOND).unwrap_err().unwrap().as_millis(), 4000);
        assert_eq!(buckets.remaining(SECOND), 10.0);
    }
    let then = SECOND + buckets.take(&large, SECOND).unwrap_err().unwrap();
    assert_eq!(buckets.take(&large, then), Ok(()));
    assert_eq!(buckets.remaining_on("calls", then).unwrap(), 9.0);
    assert!(buckets.remaining_on("tokens", then).unwrap() < 1e-3);
}

#[test]
fn settling_charges_the_difference_from_what_was_paid_under_the_uses_of_the_time() {
    let mut buckets = buckets(10.0, 100.0, SECOND);
    let (mut paid, then) = (buckets.cost(2, &[]).unwrap(), buckets.path().clone());
    buckets.take(&paid, SECOND).unwrap();
    assert_eq!(buckets.remaining_on("tokens", SECOND).unwrap(), 800.0);
    buckets.obey(Some(&path(10.0, 200.0)), SECOND);
    for (real, left) in [(50.0, 950.0), (3000.0, -2000.0)] {
        let real = request(&mut buckets, real);
        buckets.settle(&mut paid, &then, real, SECOND);
        assert_eq!(buckets.remaining_on("tokens", SECOND).unwrap(), left);
    }
    // A debt holds back a request that takes none of the link, and outlasts a grant of 0.
    buckets.obey(None, SECOND);
    buckets.obey(Some(&path(10.0, 200.0)), SECOND);
    let free = request(&mut buckets, 0.0);
    assert_eq!(buckets.take(&free, SECOND).unwrap_err().unwrap().as_millis(), 1000);
    buckets.refund(&paid, &then);
    assert_eq!(buckets.remaining_on("tokens", SECOND).unwrap(), 1000.0);
}

#[test]
fn amounts_follow_the_period_of_the_unit() {
    let mut buckets = Buckets::new(60.0, 60.0);
    buckets.obey(Some(&path(600.0, 100.0)), Time::ZERO);
    let cost = request(&mut buckets, 2000.0);
    assert_eq!(buckets.take(&cost, Time::ZERO).unwrap_err().unwrap().as_millis(), 2000);
}

#[test]
fn a_link_that_has_left_the_path_holds_nothing_back() {
    let mut buckets = buckets(10.0, 100.0, SECOND);
    request(&mut buckets, 1.0);
    buckets.obey(Some(&PathGrant { links: vec!["calls".into()], ..path(10.0, 1.0) }), SECOND);
    let cost = request(&mut buckets, 1e9);
    assert_eq!(buckets.take(&cost, SECOND), Ok(()));
    assert!(buckets.tally(SECOND).links.is_empty());
}

#[test]
fn reported_use_is_that_of_the_fullest_link_and_is_full_while_a_request_is_saved_up_for() {
    let mut buckets = buckets(10.0, 100.0, SECOND);
    for (second, tokens, rate) in [(1, 10.0, 1.0), (2, 800.0, 8.0)] {
        let cost = request(&mut buckets, tokens);
        buckets.take(&cost, second * SECOND).unwrap();
        assert_eq!(rate_in_use(&buckets.tally(second * SECOND)), rate);
    }
    let cost = request(&mut buckets, 2200.0);
    buckets.take(&cost, 2 * SECOND).unwrap_err();
    let reports = [3, 4, 5].map(|second| rate_in_use(&buckets.tally(second * SECOND)).round());
    assert_eq!(reports, [10.0, 10.0, 0.0]);
}
