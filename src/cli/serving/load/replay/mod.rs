//! Plays demand matrices against a server, and measures how closely grants track the optimum.
//!
//! Each source carries the lesser of its demand and its grant, and tells the server only what it has carried.

mod script;

use std::{path::PathBuf, time::Duration};

use futures_util::future::try_join_all;
use script::Part;
pub(super) use script::Script;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep_until};

use super::{Figures, positive_time};
use crate::{
    cli::{Failure, Remote, output},
    client::{self, Lease, Source},
    model::Network,
};

/// Before it is measured, the first matrix is played for this long, while the sources find their shares.
const WARM_UP: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(super) struct Args {
    /// A folder with one file of demands for each matrix, in any format that `import --demands` reads.
    /// They are played in order of name
    folder: PathBuf,
    /// Play only the first so many
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    matrices: Option<u32>,
    /// Multiply every demand by this
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = factor)]
    scale: f64,
    /// How long to play each matrix
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = positive_time)]
    period: Duration,
    /// How often each source measures and reports its use
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = positive_time)]
    report_every: Duration,
}

fn factor(text: &str) -> Result<f64, &'static str> {
    let factor = text.parse().ok().filter(|factor| (1e-9..=1e9).contains(factor));
    factor.ok_or("expected a number from 1e-9 to 1e9")
}

impl Args {
    pub fn script(&self, network: &Network) -> Result<Script, Failure> {
        let limit = self.matrices.map_or(usize::MAX, |count| count as usize);
        Script::read(&self.folder, limit, self.scale, network)
    }
}

/// When the measured part of a replay starts, and how long each matrix lasts.
#[derive(Clone, Copy)]
struct Schedule {
    start: Instant,
    period: Duration,
}

impl Schedule {
    fn end_of(self, matrix: usize) -> Instant {
        self.start + self.period * (matrix as u32 + 1)
    }
}

/// What one source has carried so far. Amounts are rates times seconds.
struct Meter<'a> {
    part: &'a Part,
    schedule: Schedule,
    granted: f64,
    matrix: usize,
    counted: Instant,
    /// Since the last report, which was at `reported`.
    unreported: f64,
    reported: Instant,
    /// By matrix.
    carried: Vec<f64>,
    /// The distance between the carried rate and the optimal one, over time.
    missed: f64,
    grants: u64,
    has_expired: bool,
}

impl Meter<'_> {
    fn count_until(&mut self, now: Instant) {
        while self.counted < now && self.matrix < self.carried.len() {
            let is_measured = self.counted >= self.schedule.start;
            let boundary =
                if is_measured { self.schedule.end_of(self.matrix) } else { self.schedule.start };
            let seconds = (now.min(boundary) - self.counted).as_secs_f64();
            let rate = self.granted.min(self.part.demands[self.matrix]);
            self.unreported += rate * seconds;
            if is_measured {
                self.carried[self.matrix] += rate * seconds;
                self.missed += (rate - self.part.optima[self.matrix]).abs() * seconds;
                self.matrix += usize::from(now >= boundary);
            }
            self.counted = now.min(boundary);
        }
    }

    /// The mean rate since the last call.
    fn take_use(&mut self, now: Instant) -> f64 {
        self.count_until(now);
        let length = now - std::mem::replace(&mut self.reported, now);
        std::mem::take(&mut self.unreported) / length.as_secs_f64()
    }
}

/// Plays one part to the end. The first report comes after `phase` of the time between two.
async fn play<'a>(
    mut lease: Lease,
    part: &'a Part,
    schedule: Schedule,
    report_every: Duration,
    phase: f64,
) -> Result<Meter<'a>, client::Error> {
    let (now, end) = (Instant::now(), schedule.end_of(part.demands.len() - 1));
    let mut meter = Meter {
        part,
        schedule,
        granted: 0.0,
        matrix: 0,
        counted: now,
        unreported: 0.0,
        reported: now,
        carried: vec![0.0; part.demands.len()],
        missed: 0.0,
        grants: 0,
        has_expired: false,
    };
    let mut reports = interval_at(now + report_every.mul_f64(phase), report_every);
    reports.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            grant = lease.next() => {
                let grant = grant?;
                meter.count_until(Instant::now());
                meter.granted = grant.rate;
                meter.grants += u64::from(meter.counted >= schedule.start);
                meter.has_expired |= grant.expired;
            }
            _ = reports.tick() => lease.report_use(meter.take_use(Instant::now())),
            () = sleep_until(end) => break,
        }
    }
    meter.count_until(end);
    Ok(meter)
}

pub(super) async fn run(args: Args, script: &Script, remote: &Remote) -> Result<Figures, Failure> {
    let (client, count) = (remote.client()?, script.parts.len());
    let leases = script.parts.iter().map(|(id, part)| {
        client.register(Source::new(id.to_string()).path(part.path.iter().map(|it| it.to_string())))
    });
    let leases = try_join_all(leases).await?;
    let length = args.period * script.matrix_count as u32;
    output::note(format_args!(
        "playing {count} sources for {}",
        humantime::format_duration(length)
    ));

    let schedule = Schedule { start: Instant::now() + WARM_UP, period: args.period };
    let players =
        leases.into_iter().zip(script.parts.values()).zip(1..).map(|((lease, part), nth)| {
            play(lease, part, schedule, args.report_every, f64::from(nth) / count as f64)
        });
    let meters = try_join_all(players).await?;

    let seconds = args.period.as_secs_f64();
    let carried = |meter: &Meter| meter.carried.iter().sum::<f64>();
    let optimal = |meter: &Meter| seconds * meter.part.optima.iter().sum::<f64>();
    let total = |of: &dyn Fn(&Meter) -> f64| meters.iter().map(of).sum::<f64>();
    let by_matrix = (0..script.matrix_count).map(|nth| {
        total(&|meter| meter.carried[nth]) / total(&|meter| seconds * meter.part.optima[nth])
    });
    let by_source = meters.iter().map(|meter| carried(meter) / optimal(meter));
    let demanded = total(&|meter| seconds * meter.part.demands.iter().sum::<f64>());
    Ok(vec![
        ("matrices", script.matrix_count as f64),
        ("sources", count as f64),
        ("optimum_percent_of_demand", 100.0 * total(&optimal) / demanded),
        ("carried_percent_of_optimum", 100.0 * total(&carried) / total(&optimal)),
        ("worst_matrix_percent", 100.0 * by_matrix.fold(f64::NAN, f64::min)),
        ("worst_source_percent", 100.0 * by_source.fold(f64::NAN, f64::min)),
        ("mean_error_percent", 100.0 * total(&|meter| meter.missed) / total(&optimal)),
        ("grants_per_second", (total(&|meter| meter.grants as f64) / length.as_secs_f64()).round()),
        ("leases_lost", meters.iter().filter(|meter| meter.has_expired).count() as f64),
    ])
}
