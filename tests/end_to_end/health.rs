//! What standard tools read: health, reflection and the JSON log.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;
use tonic::Code;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

use crate::harness::{Server, eventually};

/// A little longer than a server keeps the connection of a caller with no token.
const BEYOND_THE_FIRST_REQUEST: Duration = Duration::from_secs(33);

#[tokio::test(flavor = "multi_thread")]
async fn a_health_watch_needs_no_token_and_lasts_until_the_server_stops() {
    let mut server = Server::start("--auth");
    let mut health = HealthClient::new(server.channel().await);
    let about = |service: &str| HealthCheckRequest { service: service.into() };
    assert_eq!(health.check(about("nothing")).await.unwrap_err().code(), Code::NotFound);
    let mut known = health.watch(about("shadowprice.v1.SourceService")).await.unwrap().into_inner();
    let mut unknown = health.watch(about("nothing")).await.unwrap().into_inner();
    assert_eq!(known.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
    assert_eq!(unknown.message().await.unwrap().unwrap().status(), ServingStatus::ServiceUnknown);

    let ended = tokio::time::timeout(BEYOND_THE_FIRST_REQUEST, unknown.message()).await;
    assert!(ended.is_err(), "{ended:?}");
    server.process.end_by(Signal::TERM).ok();
    assert_eq!(known.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
}

#[tokio::test(flavor = "multi_thread")]
async fn reflection_lists_the_services_that_are_served() {
    let server = Server::start("");
    let request = ServerReflectionRequest {
        message_request: Some(MessageRequest::ListServices(String::new())),
        ..Default::default()
    };
    let mut reflection = ServerReflectionClient::new(server.channel().await);
    let replies = reflection.server_reflection_info(tokio_stream::iter([request])).await;
    let reply = replies.unwrap().into_inner().message().await.unwrap().unwrap().message_response;
    let Some(MessageResponse::ListServicesResponse(list)) = reply else { panic!("{reply:?}") };
    let mut names: Vec<_> =
        list.service.iter().map(|service| service.name.rsplit('.').next().unwrap()).collect();
    names.sort();
    let served = "Health LinkService OperatorService ServerReflection SourceService WatchService";
    assert_eq!(names.join(" "), served);
}

#[test]
fn the_json_log_gives_ids_as_they_are() {
    let server = Server::start("--auth --log-format json");
    let name = r#"te"am"#;
    server.run(&format!("status --token {}", server.token(&format!("{name} --role viewer")))).ok();
    server.run(&format!("token revoke {name}")).ok();
    let entry = eventually(|| {
        let log = server.process.log();
        let mut entries = log.lines().map(|line| line.parse::<Value>().unwrap());
        entries.find(|entry| entry["message"] == "revoked").ok_or(log.clone())
    });
    assert_eq!([&entry["token"], &entry["level"]], [name, "INFO"]);
}
