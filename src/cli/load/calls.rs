//! How many calls a server answers when each client asks again as soon as it is answered.

use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::{sync::mpsc, time::Instant};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::{Failure, Figures, Paths, Remote};
use crate::{
    client::transport::Connection,
    wire::{
        pb::{
            self, register_source_request::Claim, report_rate_response::Outcome,
            source_service_client::SourceServiceClient, source_session_request::Request,
            source_session_response::Response,
        },
        unique_id,
    },
};

/// On each connection: the leases, each with one call under way, and the reports under way on its stream.
const LEASES: usize = 32;
const WINDOW: usize = 1024;
/// The kinds of call take turns this long, so that they meet the same conditions and no lease runs out.
const TURN: Duration = Duration::from_millis(300);

#[derive(clap::Args)]
pub(super) struct Args {
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    connections: u16,
    /// For each kind of call
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = humantime::parse_duration)]
    duration: Duration,
}

/// A lease, and the report that it sends next.
pub(super) struct Caller {
    connection: Connection,
    report: pb::ReportRateRequest,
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

    let mut totals = [(0, Duration::ZERO); 3];
    while totals[0].1 < duration.max(TURN) {
        for (kind, (count, time)) in totals.iter_mut().enumerate() {
            let began = Instant::now();
            let tasks: Vec<_> = match kind {
                0 => callers
                    .iter()
                    .map(|caller| {
                        tokio::spawn(check_health(caller.connection.clone(), began + TURN))
                    })
                    .collect(),
                1 => callers
                    .iter()
                    .map(|caller| {
                        tokio::spawn(report(
                            caller.connection.clone(),
                            caller.report.clone(),
                            began + TURN,
                        ))
                    })
                    .collect(),
                _ => (callers.chunks(LEASES))
                    .map(|callers| {
                        let reports = callers.iter().map(|caller| caller.report.clone()).collect();
                        tokio::spawn(stream(callers[0].connection.clone(), reports, began + TURN))
                    })
                    .collect(),
            };
            for task in tasks {
                *count += task.await.map_err(Failure::failed)??;
            }
            *time += began.elapsed();
        }
    }
    let names =
        ["health_checks_per_second", "unary_reports_per_second", "streamed_reports_per_second"];
    Ok(names
        .into_iter()
        .zip(totals.map(|(count, time)| (count as f64 / time.as_secs_f64()).round()))
        .collect())
}

pub(super) async fn release(callers: Vec<Caller>) -> Result<(), Failure> {
    for Caller { connection, report } in callers {
        let request =
            pb::ReleaseSourceRequest { network: report.network, lease_id: report.lease_id };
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
