//! The gRPC API, as a client written from the proto files would use it.

use std::fmt::Debug;

use tokio::{sync::mpsc, time::timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming, transport::Channel};
use tonic_types::StatusExt;

use crate::{
    harness::{PATIENCE, Server, TWO_LINKS},
    pb::{
        self, link_service_client::LinkServiceClient,
        operator_service_client::OperatorServiceClient, register_source_request::Claim,
        source_service_client::SourceServiceClient, watch_service_client::WatchServiceClient,
    },
};

/// The first message of a stream that `pick` takes.
async fn first<M, T>(
    stream: &mut Streaming<M>,
    mut pick: impl FnMut(M) -> Option<T>,
) -> Result<T, Status> {
    loop {
        let message = timeout(PATIENCE, stream.message()).await.unwrap()?.unwrap();
        if let Some(found) = pick(message) {
            return Ok(found);
        }
    }
}

/// The gap of the point from which the method last started.
pub async fn first_gap(server: &Server) -> f64 {
    let mut service = WatchServiceClient::new(server.channel().await);
    let call = service.watch_convergence(pb::WatchConvergenceRequest::default()).await;
    first(call.unwrap().get_mut(), |update| update.trace[0].gap).await.unwrap()
}

fn near(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= 1e-3 * expected
}

fn source(id: &str, path: &[&str]) -> pb::Source {
    let paths = vec![pb::Path { links: path.iter().map(|&link| link.into()).collect() }];
    pb::Source { id: id.into(), paths, ..Default::default() }
}

fn registration(source: pb::Source) -> pb::RegisterSourceRequest {
    let lease_id = format!("lease-{}", source.id.len());
    pb::RegisterSourceRequest { lease_id, claim: Some(Claim::Source(source)), ..Default::default() }
}

async fn report(
    service: &mut SourceServiceClient<Channel>,
    lease: &str,
    acknowledged_revision: u64,
) -> pb::Grant {
    let request = pb::ReportRateRequest {
        lease_id: lease.into(),
        acknowledged_revision,
        ..Default::default()
    };
    match service.report_rate(request).await.unwrap().into_inner().outcome {
        Some(pb::report_rate_response::Outcome::Grant(grant)) => grant,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_refused<T: Debug>(result: Result<T, Status>, code: Code, reason: &str) -> Status {
    let status = result.unwrap_err();
    assert_eq!(
        (status.code(), &*status.get_details_error_info().unwrap().reason),
        (code, reason),
        "{status}"
    );
    status
}

#[track_caller]
fn assert_invalid<T: Debug>(result: Result<T, Status>, field: &str) {
    let status = assert_refused(result, Code::InvalidArgument, "INVALID_FIELD");
    assert_eq!(status.get_details_bad_request().unwrap().field_violations[0].field, field);
}

#[tokio::test]
async fn unary_calls_hold_a_lease_and_a_raise_waits_for_an_acknowledgement() {
    let server = Server::start("--lease 1h");
    server.apply(TWO_LINKS, "").ok();
    let mut service = SourceServiceClient::new(server.channel().await);
    let mut watch = async |id: &str| {
        let lease_id = service
            .register_source(registration(source(id, &["a"])))
            .await
            .unwrap()
            .into_inner()
            .lease_id;
        let request = pb::WatchGrantsRequest { lease_id, ..Default::default() };
        service.watch_grants(request).await.unwrap().into_inner()
    };
    let at = |rate| {
        move |update: pb::WatchGrantsResponse| update.grant.filter(|grant| near(grant.rate, rate))
    };

    let mut older = watch("x").await;
    first(&mut older, at(1.0)).await.unwrap();
    let mut newer = watch("yy").await;
    let cut = first(&mut older, at(0.5)).await.unwrap();
    let waiting = report(&mut service, "lease-2", 0).await;
    assert!(waiting.rate < 1e-9 && waiting.raise_pending);
    assert_eq!(waiting.valid_for.unwrap().seconds, 3600);

    report(&mut service, "lease-1", cut.revision).await;
    first(&mut newer, at(0.5)).await.unwrap();
    service.register_source(registration(source("x", &["a"]))).await.unwrap();
    assert_eq!(report(&mut service, "lease-1", 0).await.rate, cut.rate, "repeats do no harm");

    for _ in 0..2 {
        let request = pb::ReleaseSourceRequest { lease_id: "lease-1".into(), ..Default::default() };
        service.release_source(request).await.unwrap();
    }
    first(&mut newer, at(1.0)).await.unwrap();
    assert_refused(first(&mut older, |_| None::<()>).await, Code::NotFound, "NO_LEASE");
}

#[tokio::test]
async fn unary_calls_run_a_link() {
    let server = Server::start("");
    let mut service = LinkServiceClient::new(server.channel().await);
    let link = pb::Link { id: "a".into(), capacity: 2.0, ..Default::default() };
    let request = pb::RegisterLinkRequest { link: Some(link), ..Default::default() };
    let agent_id = service.register_link(request).await.unwrap().into_inner().agent_id;
    let request = pb::WatchPriceRequest { link_id: "a".into(), ..Default::default() };
    let mut prices = service.watch_price(request).await.unwrap().into_inner();
    let at = |price| {
        move |update: pb::WatchPriceResponse| {
            update.price?.state.filter(|state| near(state.price, price))
        }
    };

    let mut user = server.spawn("source --json --id job --path a");
    first(&mut prices, at(0.5)).await.unwrap();
    let report = pb::ReportLoadRequest {
        link_id: "a".into(),
        agent_id,
        capacity: Some(4.0),
        ..Default::default()
    };
    service.report_load(report.clone()).await.unwrap();
    first(&mut prices, at(0.25)).await.unwrap();
    assert_invalid(
        service.report_load(pb::ReportLoadRequest { load: Some(-1.0), ..report }).await,
        "load",
    );

    let removal = pb::RemoveLinkRequest { link_id: "a".into(), ..Default::default() };
    assert_refused(service.remove_link(removal.clone()).await, Code::FailedPrecondition, "IN_USE");
    user.end_by(rustix::process::Signal::TERM).ok();
    service.remove_link(removal).await.unwrap();
    assert_refused(first(&mut prices, |_| None::<()>).await, Code::NotFound, "NOT_FOUND");
}

#[tokio::test]
async fn bad_requests_are_refused_with_the_field_named() {
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let mut service = SourceServiceClient::new(server.channel().await);
    let good = || source("job", &["a"]);
    let with = |kind| pb::Source { utility: Some(pb::Utility { kind: Some(kind) }), ..good() };
    let log = |weight| {
        with(pb::utility::Kind::Log(pb::utility::Log { weight: Some(weight), offset: 0.0 }))
    };
    let points = [(0.0, 0.0), (1.0, 1.0), (2.0, 3.0)];
    let points =
        points.map(|(rate, utility)| pb::utility::piecewise_linear::Point { rate, utility }).into();
    for (source, field) in [
        (source("", &["a"]), "id"),
        (source(&"x".repeat(201), &["a"]), "id"),
        (source("a\0b", &["a"]), "id"),
        (source("job", &[]), "paths[0]"),
        (source("job", &["a", "c"]), "paths[0][1]"),
        (source("job", &["a", "b", "a"]), "paths[0][2]"),
        (pb::Source { min_rate: -1.0, ..good() }, "min_rate"),
        (pb::Source { max_rate: Some(f64::INFINITY), ..good() }, "max_rate"),
        (log(f64::NAN), "utility.weight"),
        (log(-1.0), "utility.weight"),
        (
            with(pb::utility::Kind::PiecewiseLinear(pb::utility::PiecewiseLinear { points })),
            "utility.points[2]",
        ),
    ] {
        assert_invalid(
            service.register_source(registration(source)).await,
            &format!("source.{field}"),
        );
    }
    let unfit = service.register_source(registration(pb::Source { min_rate: 2.0, ..good() })).await;
    let status = assert_refused(unfit, Code::FailedPrecondition, "FLOOR_DOES_NOT_FIT");
    assert_eq!(status.get_details_error_info().unwrap().metadata["link"], "a");

    let mut operator = OperatorServiceClient::new(server.channel().await);
    let link = |capacity| pb::Link { id: "a".into(), capacity, ..Default::default() };
    for (links, field) in
        [(vec![link(-1.0)], "links[0].capacity"), (vec![link(1.0), link(2.0)], "links[1].id")]
    {
        let configuration = Some(pb::Configuration { links, ..Default::default() });
        let request = pb::ApplyNetworkRequest { configuration, ..Default::default() };
        assert_invalid(operator.apply_network(request).await, &format!("configuration.{field}"));
    }
    let part =
        pb::UploadNetworkRequest { configuration: Some(Default::default()), ..Default::default() };
    assert_invalid(operator.upload_network(tokio_stream::iter([part])).await, "last");
    let status = server.run("status --json").json();
    assert!(status["links"] == 2 && status["sources"] == 0, "{status}");
}

#[tokio::test]
async fn a_refusal_does_not_end_a_two_way_stream() {
    use pb::{source_session_request::Request, source_session_response::Response};
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let (requests, outbound) = mpsc::unbounded_channel();
    let mut service = SourceServiceClient::new(server.channel().await);
    let mut responses =
        service.source_session(UnboundedReceiverStream::new(outbound)).await.unwrap().into_inner();
    for (tag, link) in [(7, "c"), (8, "a")] {
        let request = Some(Request::Register(registration(source("job", &[link]))));
        requests.send(pb::SourceSessionRequest { tag, request }).unwrap();
        match first(&mut responses, |reply| reply.response.filter(|_| reply.tag == tag))
            .await
            .unwrap()
        {
            Response::Refusal(refusal) => {
                assert_eq!((tag, &*refusal.field), (7, "source.paths[0][0]"))
            }
            other => assert!(tag == 8 && matches!(other, Response::Register(_))),
        }
    }
}

#[tokio::test]
async fn releases_that_arrive_together_are_answered_one_by_one() {
    use pb::{source_session_request::Request, source_session_response::Response};
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let mut service = SourceServiceClient::new(server.channel().await);
    for id in ["x", "xx", "xxx"] {
        service.register_source(registration(source(id, &["a"]))).await.unwrap();
    }
    let releases = [("", "lease-1"), ("", ""), ("", "lease-2"), ("other", "lease-3")];
    let requests = releases.into_iter().zip(1..).map(|((network, lease), tag)| {
        let (network, lease_id) = (network.into(), lease.into());
        let request = pb::ReleaseSourceRequest { network, lease_id, ..Default::default() };
        pb::SourceSessionRequest { tag, request: Some(Request::Release(request)) }
    });
    let session = service.source_session(tokio_stream::iter(Vec::from_iter(requests))).await;
    let (mut responses, mut outcomes) = (session.unwrap().into_inner(), Vec::new());
    while let Some(reply) = responses.message().await.unwrap() {
        outcomes.push((reply.tag, matches!(reply.response, Some(Response::Release(_)))));
    }
    outcomes.sort_unstable();
    assert_eq!(outcomes, [(1, true), (2, false), (3, true), (4, false)]);
    let sources = server.run("sources --json").json();
    assert!(sources["sources"][0]["id"] == "xxx" && sources["sources"][1].is_null(), "{sources}");
}

#[tokio::test]
async fn operators_quote_page_change_the_method_and_delete() {
    let mut server = Server::start("");
    let mut service = OperatorServiceClient::new(server.channel().await);
    let network = || "row".to_owned();
    server.apply(include_str!("../../examples/two-links.toml"), "--network row").ok();
    let method = Some(pb::Method {
        algorithm: "virtual-queue".into(),
        tolerance: Some(1e-6),
        ..Default::default()
    });
    service.set_method(pb::SetMethodRequest { network: network(), method }).await.unwrap();
    server.comes_to("status --network row", |s| {
        s["algorithm"] == "virtual-queue" && s["status"] == "optimal"
    });

    let request = pb::QuotePathRequest {
        network: network(),
        links: vec!["west".into(), "east".into()],
        ..Default::default()
    };
    let quote = service.quote_path(request).await.unwrap().into_inner();
    assert!(
        near(quote.price, 3.0) && quote.spare_rate < 1e-3 && quote.reservable_rate == 1.0,
        "{quote:?}"
    );

    let mut page_token = String::new();
    for (name, next) in [("default", "default"), ("row", "")] {
        let page = service
            .list_networks(pb::ListNetworksRequest { page_size: 1, page_token })
            .await
            .unwrap()
            .into_inner();
        assert_eq!(
            (&*page.networks[0].name, page.networks.len(), &*page.next_page_token),
            (name, 1, next)
        );
        page_token = page.next_page_token;
    }

    let mut holder = server.spawn("source --json --network row --id long");
    holder.settles_at(1.0 / 3.0);
    let deletion = pb::DeleteNetworkRequest { network: network() };
    assert_refused(
        service.delete_network(deletion.clone()).await,
        Code::FailedPrecondition,
        "IN_USE",
    );
    holder.end_by(rustix::process::Signal::TERM).ok();
    service.delete_network(deletion).await.unwrap();
    server.process.end_by(rustix::process::Signal::KILL);
    server.restart();
    server.apply(TWO_LINKS, "--network row").ok();
    server.process.end_by(rustix::process::Signal::KILL);
    server.restart();
    assert_eq!(
        server.run("status --json --network row").json()["sources"],
        0,
        "the old rows are gone"
    );
}

#[tokio::test]
async fn a_price_watch_is_a_snapshot_and_then_changes() {
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let mut service = WatchServiceClient::new(server.channel().await);
    let mut updates =
        service.watch_prices(pb::WatchPricesRequest::default()).await.unwrap().into_inner();
    assert_eq!(first(&mut updates, Some).await.unwrap().links.len(), 2);

    server.apply(&TWO_LINKS.replace("'b'", "'c'"), "").ok();
    let update =
        first(&mut updates, |update| (!update.links.is_empty()).then_some(update)).await.unwrap();
    let changed: Vec<_> = update.links.into_iter().map(|state| state.link.unwrap().id).collect();
    assert_eq!((changed, update.removed_links), (vec!["c".into()], vec!["b".into()]));
}

#[tokio::test]
async fn health_and_reflection_know_the_four_services() {
    use tonic_health::pb::{
        HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
    };
    use tonic_reflection::pb::v1::{
        ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
        server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
    };
    let mut server = Server::start("");
    let mut health = HealthClient::new(server.channel().await);
    let mut reflection = ServerReflectionClient::new(server.channel().await);
    for name in ["Source", "Link", "Operator", "Watch"] {
        let service = format!("shadowprice.v1.{name}Service");
        let reply = health.check(HealthCheckRequest { service: service.clone() }).await.unwrap();
        assert_eq!(reply.get_ref().status(), ServingStatus::Serving);

        let message_request = Some(MessageRequest::FileContainingSymbol(service));
        let request =
            tokio_stream::iter([ServerReflectionRequest { message_request, ..Default::default() }]);
        let mut replies = reflection.server_reflection_info(request).await.unwrap().into_inner();
        let reply = first(&mut replies, |reply| reply.message_response).await.unwrap();
        assert!(matches!(reply, MessageResponse::FileDescriptorResponse(_)), "{reply:?}");
    }
    let _open_watch = health.watch(HealthCheckRequest::default()).await.unwrap();
    server.process.end_by(rustix::process::Signal::TERM).ok();
}
