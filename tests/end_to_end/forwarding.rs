//! Calls that reach a server of a fleet which does not run their network.

use std::{collections::BTreeSet, fs, path::Path};

use rcgen::ExtendedKeyUsagePurpose;
use rustix::process::Signal;
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio_stream::{StreamExt, wrappers::UnboundedReceiverStream};
use tonic::{Code, Request};
use tonic_types::StatusExt;

use crate::{
    fleet::Fleet,
    harness::{Process, Server, TWO_LINKS, eventually, shadowprice},
    pb::{
        self, operator_service_client::OperatorServiceClient,
        source_service_client::SourceServiceClient, source_session_response::Response,
        watch_service_client::WatchServiceClient,
    },
    postgres::Postgres,
    tls::issue_for,
};

fn registration(tag: u64, network: &str) -> pb::SourceSessionRequest {
    let paths = vec![pb::Path { links: vec!["a".into()] }];
    let source = pb::Source { id: format!("job-{tag}"), paths, ..Default::default() };
    let request = pb::RegisterSourceRequest {
        network: network.into(),
        claim: Some(pb::register_source_request::Claim::Source(source)),
        ..Default::default()
    };
    let request = Some(pb::source_session_request::Request::Register(request));
    pb::SourceSessionRequest { tag, request }
}

fn with_header<T>(message: T, name: &'static str, value: &str) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert(name, value.parse().unwrap());
    request
}

#[tokio::test(flavor = "multi_thread")]
async fn one_stream_serves_the_networks_of_two_servers() {
    let Some(fleet) = Fleet::start() else { return };
    let names = ["default", "other"];
    for name in names {
        fleet.servers[0].apply(TWO_LINKS, &format!("--network {name}")).ok();
    }
    eventually(|| {
        let owners = names.map(|name| fleet.owner_of(name));
        (owners[0] != owners[1]).then_some(()).ok_or("one server has both".into())
    });
    let mut service = SourceServiceClient::new(fleet.servers[0].channel().await);
    let requests = (1..=40).map(move |tag| registration(tag, names[tag as usize % 2]));
    let mut responses =
        service.source_session(tokio_stream::iter(requests)).await.unwrap().into_inner();
    let mut registered = BTreeSet::new();
    while let Some(reply) = responses.message().await.unwrap() {
        match reply.response.unwrap() {
            Response::Register(_) => assert!(registered.insert(reply.tag)),
            Response::News(_) => {}
            other => panic!("{other:?}"),
        }
    }
    assert_eq!(registered, (1..=40).collect());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_is_forwarded_once_and_ends_when_the_owner_hangs() {
    let Some(fleet) = Fleet::start() else { return };
    fleet.servers[0].apply(TWO_LINKS, "").ok();
    let owner = fleet.owner_of("default");
    let (url, channel) = (
        format!("http://{}", fleet.servers[owner].address),
        fleet.servers[1 - owner].channel().await,
    );
    let mut operator = OperatorServiceClient::new(channel.clone());
    let status = operator.get_network(pb::GetNetworkRequest::default()).await.unwrap();
    assert_eq!(status.into_inner().status.unwrap().server, url);
    let located = operator.locate_network(pb::LocateNetworkRequest::default()).await.unwrap();
    assert_eq!(located.into_inner().owner, url);

    let quote = pb::QuotePathRequest { links: vec![String::new()], ..Default::default() };
    let refusal = operator.quote_path(quote).await.unwrap_err();
    assert_eq!(refusal.get_details_bad_request().unwrap().field_violations[0].field, "links[0]");
    let again = with_header(pb::GetNetworkRequest::default(), "shadowprice-forwarded-for", "::1");
    let refusal = operator.get_network(again).await.unwrap_err().get_details_error_info().unwrap();
    assert_eq!((&*refusal.reason, &refusal.metadata["owner"]), ("NOT_OWNER", &url));

    let request = with_header(pb::WatchPricesRequest::default(), "shadowprice-heartbeats", "1");
    let watch = WatchServiceClient::new(channel.clone()).watch_prices(request).await.unwrap();
    assert!(watch.metadata().contains_key("shadowprice-heartbeats"));
    let mut watch = watch.into_inner();
    assert_eq!(watch.message().await.unwrap().unwrap().links.len(), 2);
    while watch.message().await.unwrap().unwrap().status.is_some() {}
    let (requests, outbound) = mpsc::unbounded_channel();
    let mut sources = SourceServiceClient::new(channel);
    let session = sources.source_session(UnboundedReceiverStream::new(outbound)).await;
    let mut session = session.unwrap().into_inner();
    requests.send(registration(1, "")).unwrap();
    session.message().await.unwrap().unwrap();

    fleet.servers[owner].process.signal(Signal::STOP);
    let endings =
        [watch.filter_map(Result::err).next().await, session.filter_map(Result::err).next().await];
    for ending in endings {
        assert_eq!(ending.unwrap().get_details_error_info().unwrap().reason, "NOT_OWNER");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forwarded_call_has_the_rights_of_its_token() {
    let Some(postgres) = Postgres::start() else { return };
    // The first server has the default network by the time that the second starts.
    let owner = Server::start(&format!("--ha --auth {}", postgres.flag()));
    let token = |terms| owner.token(&format!("{terms} {}", postgres.flag()));
    let [admin, team] = ["root --role admin", "team --role source --prefix job-1"].map(token);
    owner.apply(TWO_LINKS, &format!("--token {admin}")).ok();
    let other = Server::start(&format!("--ha --auth {}", postgres.flag()));

    let mut operator = OperatorServiceClient::new(other.channel().await);
    let refusal = operator.list_links(pb::ListLinksRequest::default()).await.unwrap_err();
    assert_eq!(refusal.code(), Code::Unauthenticated);
    let bearer = format!("Bearer {team}");
    let request = with_header(pb::ListLinksRequest::default(), "authorization", &bearer);
    assert_eq!(operator.list_links(request).await.unwrap_err().code(), Code::PermissionDenied);

    let (requests, outbound) = mpsc::unbounded_channel();
    let outbound = with_header(UnboundedReceiverStream::new(outbound), "authorization", &bearer);
    let mut sources = SourceServiceClient::new(other.channel().await);
    let session = sources.source_session(outbound).await.unwrap().into_inner();
    let mut replies = session.filter(|reply| !reply.as_ref().is_ok_and(|reply| reply.tag == 0));
    requests.send(registration(1, "")).unwrap();
    let reply = replies.next().await.unwrap().unwrap().response;
    assert!(matches!(reply, Some(Response::Register(_))), "{reply:?}");
    requests.send(registration(2, "")).unwrap();
    let reply = replies.next().await.unwrap().unwrap().response;
    assert!(
        matches!(&reply, Some(Response::Refusal(why)) if why.reason == "FORBIDDEN"),
        "{reply:?}"
    );
    owner.run(&format!("token revoke team {}", postgres.flag())).ok();
    assert_eq!(replies.next().await.unwrap().unwrap_err().code(), Code::Unauthenticated);
}

/// The flags of a server of a fleet, with the certificate that [`issue_for`] gave this name.
fn tls_flags(postgres: &Postgres, folder: &Path, name: &str) -> String {
    let files = folder.join(name).display().to_string();
    format!("--ha {} --tls-cert {files}.pem --tls-key {files}.key", postgres.flag())
}

/// As with an ingress, the certificate is for one name, and not for the servers' own addresses.
#[test]
fn servers_that_share_a_certificate_forward_for_a_client_that_cannot_reach_the_owner() {
    let Some(postgres) = Postgres::start() else { return };
    let folder = TempDir::new().unwrap();
    let at = folder.path().display();
    issue_for(folder.path(), "server", "localhost", &[ExtendedKeyUsagePurpose::ServerAuth]);
    issue_for(folder.path(), "client", "client", &[]);
    let open = tls_flags(&postgres, folder.path(), "server");
    let mutual = format!("{open} --tls-client-ca {at}/client-ca.pem");
    let anonymously = |server: &Server| {
        let address = server.address.replace("127.0.0.1", "localhost");
        format!("--server {address} --ca {at}/server-ca.pem")
    };
    let via =
        |server| format!("{} --cert {at}/client.pem --key {at}/client.key", anonymously(server));
    let owner = Server::start(&mutual);
    owner.run(&format!("status {}", via(&owner))).ok();

    let (other, lax) = (Server::start(&mutual), Server::start(&open));
    other.apply(TWO_LINKS, &via(&other)).ok();
    other.spawn(&format!("source --json --id job --path a {}", via(&other))).settles_at(1.0);
    assert!(
        other.run(&format!("changes {}", via(&other))).ok().contains("forwarding for 127.0.0.1")
    );
    other.run(&format!("links {}", anonymously(&other))).fails(1, "requires a client certificate");
    lax.run(&format!("links {}", anonymously(&lax))).fails(1, "requires a client certificate");
}

#[test]
fn a_server_forwards_only_to_an_owner_that_it_can_verify() {
    let Some(postgres) = Postgres::start() else { return };
    let folder = TempDir::new().unwrap();
    let at = folder.path().display();
    ["owner", "other"].iter().for_each(|name| issue_for(folder.path(), name, "127.0.0.1", &[]));
    let owner = Server::start(&tls_flags(&postgres, folder.path(), "owner"));
    owner.run(&format!("status --ca {at}/owner-ca.pem")).ok();

    let flags = tls_flags(&postgres, folder.path(), "other");
    let status = format!("status --ca {at}/other-ca.pem");
    Server::start(&format!("{flags} --fleet-ca {at}/owner-ca.pem")).run(&status).ok();
    let wary = Server::start(&flags);
    wary.run(&status).fails(1, "--fleet-ca");
    assert!(wary.process.log().contains("cannot forward calls"));

    // A client that can reach the owner has no need of forwarding.
    let both = ["owner", "other"].map(|name| fs::read(format!("{at}/{name}-ca.pem")).unwrap());
    fs::write(format!("{at}/both.pem"), both.concat()).unwrap();
    wary.run(&format!("status --ca {at}/both.pem")).ok();
    wary.rival(&format!("--fleet-ca {at}/owner.key")).finish().fails(2, "holds no certificate");
}

/// From the near end of a tunnel, a fleet's address may be that of some other server.
#[test]
fn a_client_does_not_take_a_stranger_for_a_server_of_its_fleet() {
    let Some(postgres) = Postgres::start() else { return };
    let stranger = Server::start("");
    stranger.apply(TWO_LINKS, "").ok();
    let flags = format!("--ha {} --advertise http://{}", postgres.flag(), stranger.address);
    let mut member = Server::start(&flags);
    member.apply(TWO_LINKS, "").ok();
    let mut command =
        shadowprice(&format!("source --json --id job --path a --server {}", member.address));
    let source = Process::start(command.env("RUST_LOG", "shadowprice=debug"));
    source.settles_at(1.0);
    member.process.end_by(Signal::KILL);
    eventually(|| source.log().contains("not of this fleet").then_some(()).ok_or(source.log()));
    assert_eq!(stranger.run("status --json").json()["leases"], 0);
}
