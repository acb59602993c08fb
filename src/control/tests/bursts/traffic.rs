//! The traffic that the sources offer, and what an ideal scheduler would make of it.

use std::time::Duration;

use fastrand::Rng;

/// So many bytes that reach a source at once, at a time in seconds.
#[derive(Clone, Copy)]
pub struct Job {
    pub arrival: f64,
    pub size: f64,
}

/// By source, its jobs in order of arrival.
pub type Traffic = Vec<Vec<Job>>;

/// Traffic begins once every source has registered and has been idle for a while.
pub const START: f64 = 1.0;

/// Jobs for `length` seconds. `next` gives the size of each, and the time from it to the next.
pub fn jobs(first: f64, length: f64, mut next: impl FnMut() -> (f64, f64)) -> Vec<Job> {
    let (mut arrival, mut jobs) = (START + first, Vec::new());
    while arrival < START + length {
        let (size, gap) = next();
        jobs.push(Job { arrival, size });
        arrival += gap;
    }
    jobs
}

/// A source that always has more to send.
pub fn greedy() -> Vec<Job> {
    vec![Job { arrival: START, size: 1e12 }]
}

pub fn exponential(mean: f64, rng: &mut Rng) -> f64 {
    -mean * (1.0 - rng.f64()).ln()
}

/// A Pareto distribution with shape 1.5, whose variance is infinite.
pub fn pareto(mean: f64, rng: &mut Rng) -> f64 {
    mean / 3.0 * (1.0 - rng.f64()).powf(-1.0 / 1.5)
}

/// What became of one source's traffic.
#[derive(Clone, Default)]
pub struct Served {
    pub bytes: f64,
    /// For each job that was finished, the seconds from its arrival.
    pub delays: Vec<f64>,
}

/// Shares the link equally, at every instant, among the sources that have a backlog.
pub fn serve_ideally(traffic: &Traffic, capacity: f64, end: Duration) -> Vec<Served> {
    let mut served = vec![Served::default(); traffic.len()];
    let mut progress = vec![0.0; traffic.len()];
    let (mut now, end) = (0.0, end.as_secs_f64());
    while now < end {
        let heads: Vec<_> =
            traffic.iter().zip(&served).map(|(jobs, it)| jobs.get(it.delays.len())).collect();
        let busy = heads.iter().flatten().filter(|job| job.arrival <= now).count();
        let rate = capacity / busy as f64;
        let events = heads.iter().zip(&progress).filter_map(|(job, done)| {
            let job = (*job)?;
            Some(if job.arrival <= now { now + (job.size - done) / rate } else { job.arrival })
        });
        let next = events.fold(end, f64::min);
        for (source, job) in heads.iter().enumerate() {
            let Some(job) = job.filter(|job| job.arrival <= now) else { continue };
            progress[source] += rate * (next - now);
            served[source].bytes += rate * (next - now);
            if progress[source] >= job.size - 1e-3 {
                served[source].delays.push(next - job.arrival);
                progress[source] = 0.0;
            }
        }
        now = next;
    }
    served
}

#[test]
fn the_ideal_scheduler_is_processor_sharing() {
    // The first job is alone for 1 s and shares for 2 s, and then has 1 of its 3 bytes left.
    let traffic =
        vec![vec![Job { arrival: 0.0, size: 3.0 }], vec![Job { arrival: 1.0, size: 1.0 }]];
    let served = serve_ideally(&traffic, 1.0, Duration::from_secs(9));
    assert_eq!((served[0].delays[0], served[1].delays[0]), (4.0, 2.0));
}
