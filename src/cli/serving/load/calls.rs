//! How many calls a server answers when each client asks again as soon as it is answered.

use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::{sync::mpsc, task::JoinHandle, time::Instant};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::{Figures, Paths};
use crate::{
    cli::{Failure, Remote},
    client::connection::Connection,
    wire::{
        pb::{
            self, register_source_request::Claim, report_rate_response::Outcome,
            source_service_client::SourceServiceClient, source_session_request::Request,
            source_session_response::Response,
        },
        unique_id,
    },
};

/// The leases on each connection. Each has one unary call under way at a time.
const LEASES: usize = 32;
/// How many reports are under way at a time on each connection's stream.
const WINDOW: usize = 1024;
/// The kinds of call take turns of this length, so that they meet the same conditions and no lease runs out.
const TURN: Duration = Duration::from_millis(300);

#[derive(clap::Args)]
pub(super) struct Args {
    /// How many connections to open, each with 32 leases
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    connections: u16,
    /// How long to measure each kind of call
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = humantime::parse_duration)]
    duration: Duration,
}

/// A lease, and the report that it sends next.
pub(super) struct Caller {
    connection: Connection,
    report: pb::ReportRateRequest,
}

#[derive(Clone, Copy)]
enum Kind {
    HealthCheck,
    UnaryReport,
    StreamedReport,
}

struct Total {
    kind: Kind,
    calls: u64,
    time: Duration,
}

impl Kind {
    const ALL: [Self; 3] = [Self::HealthCheck, Self::UnaryReport, Self::StreamedReport];

    fn key(self) -> &'static str {
        match self {
            Self::HealthCheck => "health_checks_per_second",
            Self::UnaryReport => "unary_reports_per_second",
            Self::StreamedReport => "streamed_reports_per_second",
        }
    }

    /// Starts tasks that make calls of this kind until a time, and that return how many they made.
    fn start(self, callers: &[Caller], until: Instant) -> Vec<JoinHandle<Result<u64, Failure>>> {
        let callers_per_task = if matches!(self, Self::StreamedReport) { LEASES } else { 1 };
        let tasks = callers.chunks(callers_per_task).map(|callers| {
            let connection = callers[0].connection.clone();
            match self {
                Self::HealthCheck => tokio::spawn(check_health(connection, until)),
                Self::UnaryReport => {
                    tokio::spawn(report(connection, callers[0].report.clone(), until))
                }
                Self::StreamedReport => {
                    let reports = callers.iter().map(|caller| caller.report.clone()).collect();
                    tokio::spawn(stream(connection, reports, until))
                }
            }
        });
        tasks.collect()
    }
}

/// Adds each lease that it takes to `callers`, for [`release`].
pub(super) async fn run(
    Args { connections, duration }: Args,
    remote: &Remote,
    paths: &Paths,
    callers: &mut Vec<Caller>,
) -> Result<Figures, Failure> {
    for _ in 0..connections {
        let (connection, first) = (remote.connect().await?, callers.len());
        let register =
            |number| Caller::register(connection.clone(), remote.network(), number, paths);
        callers.extend(try_join_all((first..first + LEASES).map(register)).await?);
    }

    let mut totals = Kind::ALL.map(|kind| Total { kind, calls: 0, time: Duration::ZERO });
    while totals[0].time < duration.max(TURN) {
        for total in &mut totals {
            let began = Instant::now();
            for task in total.kind.start(callers, began + TURN) {
                total.calls += task.await.map_err(Failure::failed)??;
            }
            total.time += began.elapsed();
        }
    }
    let figure =
        |Total { kind, calls, time }| (kind.key(), (calls as f64 / time.as_secs_f64()).round());
    Ok(totals.map(figure).into())
}

pub(super) async fn release(callers: Vec<Caller>) -> Result<(), Failure> {
    for Caller { connection, report } in callers {
        let request = pb::ReleaseSourceRequest {
            network: report.network,
            lease_id: report.lease_id,
            used_volume: None,
        };
        SourceServiceClient::new(connection).release_source(request).await?;
    }
    Ok(())
}

impl Caller {
    async fn register(
        connection: Connection,
        network: String,
        number: usize,
        paths: &Paths,
    ) -> Result<Self, Failure> {
        let source = pb::Source {
            id: format!("s{number}"),
            paths: vec![pb::Path { links: paths.nth(number).into() }],
            ..Default::default()
        };
        let (lease_id, claim) = (unique_id().to_string(), Some(Claim::Source(source)));
        let request = pb::RegisterSourceRequest {
            network: network.clone(),
            lease_id: lease_id.clone(),
            claim,
            ..Default::default()
        };
        SourceServiceClient::new(connection.clone()).register_source(request).await?;
        Ok(Self {
            connection,
            report: pb::ReportRateRequest { network, lease_id, ..Default::default() },
        })
    }
}

async fn check_health(connection: Connection, until: Instant) -> Result<u64, Failure> {
    let (mut service, mut count) = (HealthClient::new(connection), 0);
    while Instant::now() < until {
        service.check(HealthCheckRequest::default()).await?;
        count += 1;
    }
    Ok(count)
}

async fn report(
    connection: Connection,
    mut report: pb::ReportRateRequest,
    until: Instant,
) -> Result<u64, Failure> {
    let (mut service, mut count) = (SourceServiceClient::new(connection), 0);
    while Instant::now() < until {
        if let Some(Outcome::Grant(grant)) =
            service.report_rate(report.clone()).await?.into_inner().outcome
        {
            report.acknowledged_revision = grant.revision;
        }
        count += 1;
    }
    Ok(count)
}

async fn stream(
    connection: Connection,
    reports: Vec<pb::ReportRateRequest>,
    until: Instant,
) -> Result<u64, Failure> {
    let (requests, outbound) = mpsc::unbounded_channel();
    let send = |tag: u64| {
        let request = Some(Request::Report(reports[tag as usize % reports.len()].clone()));
        _ = requests.send(pb::SourceSessionRequest { tag, request });
    };
    (1..=WINDOW as u64).for_each(send);
    let mut responses = SourceServiceClient::new(connection)
        .source_session(UnboundedReceiverStream::new(outbound))
        .await?
        .into_inner();
    let (mut count, mut awaited) = (0, WINDOW);
    while awaited > 0
        && let Some(pb::SourceSessionResponse { tag, response }) = responses.message().await?
    {
        match response {
            Some(Response::Refusal(refusal)) => return Err(Failure::Failed(refusal.message)),
            Some(Response::Report(_)) if Instant::now() < until => send(tag),
            Some(Response::Report(_)) => awaited -= 1,
            _ => continue,
        }
        count += 1;
    }
    Ok(count)
}
