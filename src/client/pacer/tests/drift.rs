//! A greedy caller that is alone on 100 calls and 90,000 tokens a second, and whose declared use may be wrong.

use std::{collections::VecDeque, time::Duration};

use super::{SECOND, buckets, path, request, skewed};
use crate::{
    client::pacer::{
        drift::{Drift, MEAN_GAP, SPARE_CHANGES},
        usage::WINDOW,
    },
    protocol::Time,
};

const RUN: Duration = Duration::from_secs(240);
const STEP: Duration = Duration::from_millis(20);

/// How a caller tells the pacer the size of a request.
#[derive(Clone, Copy, Debug)]
enum Habit {
    Knows,
    /// It names the link only if the size is not the declared use.
    NamesTheUnusual,
    /// It gives this estimate, and settles when the answer comes so much later.
    Settles(f64, Duration),
    /// It gives 0, and charges the size when the answer comes.
    Charges(Duration),
}

#[derive(Debug, Default)]
struct Run {
    changes: u32,
    last_use: f64,
    /// The share of the fuller link that it used in the second half of the time.
    busy: f64,
}

/// `in_force` is what the server makes of a stated use.
fn run(
    declared: f64,
    habit: Habit,
    mut size: impl FnMut(Time) -> f64,
    in_force: fn(f64) -> f64,
) -> Run {
    let grant = |factor: f64| path((90_000.0 / factor).min(100.0), factor);
    let (mut buckets, mut drift) =
        (buckets(grant(declared).rate, declared, SECOND), Drift::default());
    let (mut run, mut next) = (Run { last_use: declared, ..Run::default() }, size(Time::ZERO));
    let (mut open, mut calls, mut tokens) = (VecDeque::new(), 0.0_f64, 0.0);
    for now in (1..).map(|step| step * STEP).take_while(|&now| now < RUN) {
        loop {
            let (estimate, delay) = match habit {
                Habit::Knows | Habit::NamesTheUnusual => (next, Duration::ZERO),
                Habit::Settles(estimate, delay) => (estimate, delay),
                Habit::Charges(delay) => (0.0, delay),
            };
            let cost = match habit {
                Habit::NamesTheUnusual if estimate == declared => buckets.cost(1, &[]).unwrap(),
                _ => request(&mut buckets, estimate),
            };
            let Ok(()) = buckets.take(&cost, now) else { break };
            let real = std::mem::replace(&mut next, size(now));
            open.push_back((now + delay, cost, buckets.path().clone(), real));
        }
        while let Some((_, mut paid, path, size)) = open.pop_front_if(|(due, ..)| *due <= now) {
            let real = request(&mut buckets, size);
            match habit {
                Habit::Knows | Habit::NamesTheUnusual => {}
                Habit::Settles(..) => buckets.settle(&mut paid, &path, real, now),
                Habit::Charges(_) => buckets.charge(&real, now),
            }
            buckets.finish(&paid);
            if now >= RUN / 2 {
                (calls, tokens) = (calls + 1.0, tokens + size);
            }
        }
        if now.as_millis() % WINDOW.as_millis() == 0
            && let Some(uses) = drift.review(&buckets.tally(now))
        {
            buckets.expect(&uses);
            (run.changes, run.last_use) = (run.changes + 1, in_force(uses.of("tokens")));
            buckets.obey(Some(&grant(run.last_use)), now);
        }
    }
    Run { busy: (calls / 100.0).max(tokens / 90_000.0) / (RUN / 2).as_secs_f64(), ..run }
}

#[test]
fn a_wrong_use_is_corrected_until_the_binding_link_is_busy() {
    for seed in 0..3 {
        for (declared, habit, mean) in [
            (1.0, Habit::Knows, 4000.0),
            (1e9, Habit::Knows, 200.0),
            (200.0, Habit::Settles(4000.0, 20 * SECOND), 4000.0),
            (400.0, Habit::Settles(1000.0, SECOND), 4000.0),
            (4000.0, Habit::Settles(1000.0, 5 * SECOND), 200.0),
            (400.0, Habit::Charges(SECOND), 4000.0),
        ] {
            let mut rng = fastrand::Rng::with_seed(seed);
            let run = run(declared, habit, |_| skewed(&mut rng, mean), |it| it);
            let is_right = (0.7..1.4).contains(&(run.last_use / mean)) && run.busy > 0.85;
            assert!(is_right, "seed {seed}, {declared} for {mean}, {habit:?}: {run:?}");
        }
    }
}

#[test]
fn a_right_use_is_left_alone_however_wrong_the_estimates() {
    for habit in [Habit::Knows, Habit::Settles(4000.0, 5 * SECOND), Habit::Charges(5 * SECOND)] {
        let mut rng = fastrand::Rng::with_seed(1);
        assert_eq!(
            run(400.0, habit, |_| 200.0 + 400.0 * rng.f64(), |it| it).changes,
            0,
            "{habit:?}"
        );
    }
}

#[test]
fn changes_are_few_when_the_mix_swings_or_the_server_keeps_its_own_use() {
    let swinging = |now: Time| if now.as_secs() % 6 < 3 { 100.0 } else { 9000.0 };
    let most = (RUN.as_secs() / MEAN_GAP.as_secs()) as u32 + SPARE_CHANGES + 1;
    assert!((2..=most).contains(&run(400.0, Habit::Knows, swinging, |it| it).changes));
    assert_eq!(run(400.0, Habit::Knows, |_| 100.0, |_| 400.0).changes, 8, "one in each 30 s");
}

#[test]
fn a_request_that_names_no_link_counts_at_the_declared_use() {
    let large_at_first = |now: Time| if now < 10 * SECOND { 40_000.0 } else { 200.0 };
    let run_back = run(200.0, Habit::NamesTheUnusual, large_at_first, |it| it);
    assert!(run_back.changes >= 2 && run_back.busy > 0.99, "{run_back:?}");

    let mut rng = fastrand::Rng::with_seed(0);
    let mixed = run(200.0, Habit::NamesTheUnusual, |_| [200.0, 4000.0][rng.usize(..2)], |it| it);
    assert!((1900.0..2300.0).contains(&mixed.last_use) && mixed.busy > 0.9, "{mixed:?}");
}

#[test]
fn a_request_that_was_denied_once_raises_a_use_only_once() {
    let (mut buckets, mut drift) = (buckets(100.0, 200.0, SECOND), Drift::default());
    let huge = request(&mut buckets, 9e8);
    buckets.take(&huge, Time::ZERO).unwrap_err();
    let mut stated = Vec::new();
    for now in (1..200).map(|nth| nth * WINDOW) {
        if let Some(uses) = drift.review(&buckets.tally(now)) {
            buckets.obey(Some(&path(10.0, *stated.push_mut(uses.of("tokens")))), now);
        }
    }
    assert_eq!(stated, [2000.0]);
}
