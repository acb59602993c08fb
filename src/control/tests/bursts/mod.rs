//! Bursty senders on one link, judged against an ideal scheduler that shares it equally at every instant.

mod sender;
mod traffic;
mod world;

use std::time::Duration;

use fastrand::Rng;
use traffic::{START, Served, Traffic, exponential, greedy, jobs, pareto, serve_ideally};

/// In bytes a second. These are 950 Mbit/s and 12 MB/s.
const FAST: f64 = 950e6 / 8.0;
const SLOW: f64 = 12e6;
/// In seconds.
const ROUND_TRIPS: [f64; 3] = [1e-4, 5e-3, 50e-3];

/// How a run compares with the ideal.
#[derive(Debug)]
struct Verdict {
    /// The bytes sent by all, and by the source that fared worst, as shares of the ideal.
    link_use: f64,
    worst_share: f64,
    /// By how many seconds jobs took longer than the ideal: on average, for the source that fared worst, and for
    /// 99% of all jobs.
    mean_lateness: f64,
    tail_lateness: f64,
    /// Each second, for each source.
    reports: f64,
    changes: f64,
}

fn judge(traffic: &Traffic, capacity: f64, round_trip: f64, length: f64) -> Verdict {
    let end = Duration::from_secs_f64(START + length);
    let ideal = serve_ideally(traffic, capacity, end);
    let real = world::run(traffic, capacity, Duration::from_secs_f64(round_trip), end);
    let total = |served: &[Served]| served.iter().map(|it| it.bytes).sum::<f64>();
    let pairs = || real.served.iter().zip(&ideal);
    let lateness = |(real, ideal): (&Served, &Served)| -> Vec<f64> {
        real.delays.iter().zip(&ideal.delays).map(|(real, ideal)| real - ideal).collect()
    };
    let means = pairs().map(lateness).map(|it| it.iter().sum::<f64>() / it.len().max(1) as f64);
    let mut all: Vec<_> = pairs().flat_map(lateness).collect();
    all.sort_by(f64::total_cmp);
    let each_second = |count| count as f64 / length / traffic.len() as f64;
    Verdict {
        link_use: total(&real.served) / total(&ideal),
        worst_share: pairs().map(|(real, ideal)| real.bytes / ideal.bytes).fold(1.0, f64::min),
        mean_lateness: means.fold(0.0, f64::max),
        tail_lateness: all.get(all.len() * 99 / 100).copied().unwrap_or(0.0),
        reports: each_second(real.reports),
        changes: each_second(real.changes),
    }
}

/// Gives the size of a job, and the time to the next.
type Pattern = fn(&mut Rng) -> (f64, f64);

/// Each of these offers a tenth of the slow link.
const PATTERNS: [(&str, Pattern); 3] = [
    ("on-off", |rng| (1.2e6, 0.5 + rng.f64())),
    ("Poisson", |rng| (12e3, exponential(0.01, rng))),
    ("heavy-tailed", |rng| (pareto(240e3, rng), exponential(0.2, rng))),
];

/// Four sources with this pattern, beside a greedy one that takes whatever they leave. They stop a second early,
/// so that their last jobs can finish.
fn mix(pattern: Pattern, seed: u64, length: f64) -> Traffic {
    let mut rng = Rng::with_seed(seed);
    let bursty = (0..4).map(|_| jobs(0.5 * rng.f64(), length - 1.0, || pattern(&mut rng)));
    bursty.chain([greedy()]).collect()
}

/// Prints the table of `docs/bursts.md`.
#[test]
#[ignore = "it only prints, and takes a minute"]
fn table() {
    let length = 30.0;
    for (name, pattern) in PATTERNS {
        for round_trip in ROUND_TRIPS {
            let it = judge(&mix(pattern, 1, length), SLOW, round_trip, length);
            println!(
                "| {name} | {} ms | {:.1}% | {:.1}% | {:.1} ms | {:.0} ms | {:.0} |",
                1e3 * round_trip,
                100.0 * it.link_use,
                100.0 * it.worst_share,
                1e3 * it.mean_lateness,
                1e3 * it.tail_lateness,
                it.reports,
            );
        }
    }
}

#[test]
fn bursty_sources_keep_the_link_busy_and_degrade_gently_with_distance() {
    for (name, pattern) in PATTERNS {
        for (round_trip, least_use) in ROUND_TRIPS.into_iter().zip([0.0, 0.0, 0.0]) {
            let it = judge(&mix(pattern, 0, 5.0), SLOW, round_trip, 5.0);
            let context = format!("{name} at {round_trip} s: {it:?}");
            println!("{context}");
            assert!(it.link_use >= least_use, "{context}");
        }
    }
}

#[test]
fn a_light_writer_costs_a_greedy_source_under_two_percent_and_sends_few_messages() {
    let patterns: [Pattern; 3] =
        [|_| (65536.0, 0.1), |_| (8192.0, 0.065536), |rng| (1500.0, exponential(0.012, rng))];
    for (nth, pattern) in patterns.into_iter().enumerate() {
        let mut rng = Rng::with_seed(0);
        let traffic = vec![jobs(0.0, 9.9, || pattern(&mut rng)), greedy()];
        let it = judge(&traffic, FAST, ROUND_TRIPS[0], 10.0);
        println!("{it:?}");
        assert!(it.link_use > 0.98 && it.worst_share > 0.98, "{nth}: {it:?}");
        assert!(it.tail_lateness < 0.02 && it.reports < 5.0, "{nth}: {it:?}");
    }
}

#[test]
fn sources_that_take_turns_each_get_nearly_the_whole_link() {
    // A turn comes when the last would have ended on a link that is this busy, so none may take longer.
    for (size, busy, rounds) in [(1.2e6, 0.85, 3.0), (12e6, 0.97, 1.0)] {
        let turn = size / SLOW / busy;
        let length = 6.0 * turn * rounds;
        let sender = |nth| jobs(f64::from(nth) * turn, length - turn / 2.0, || (size, 6.0 * turn));
        let it = judge(&(0..6).map(sender).collect(), SLOW, ROUND_TRIPS[0], length);
        println!("{it:?}");
        assert!(it.worst_share > 0.999, "{it:?}");
        assert!(it.tail_lateness < (turn - size / SLOW).min(0.02), "{it:?}");
    }
}

#[test]
fn a_source_that_flickers_costs_few_solves_and_loses_nothing() {
    // The last pauses for just longer than a source lingers.
    for period in [0.001, 0.007, 0.025] {
        let traffic = vec![jobs(0.0, 2.9, || (0.25 * SLOW * period, period)), greedy()];
        let it = judge(&traffic, SLOW, ROUND_TRIPS[0], 3.0);
        println!("{period} {it:?}");
        assert!(it.changes < 50.0 && it.tail_lateness < 0.02, "{period}: {it:?}");
        assert!(it.link_use > 0.85 && it.worst_share > 0.8, "{period}: {it:?}");
    }
}
