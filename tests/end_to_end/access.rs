//! Tokens, their roles and scopes, and pages from elsewhere.

use std::collections::BTreeSet;

use prost::Message;
use tonic::{Code, Request, codegen::http::uri::PathAndQuery};

use crate::{
    harness::{Process, Server, TWO_LINKS, address_of, is_near, shadowprice},
    json,
    pb::{self, source_service_client::SourceServiceClient},
};

/// Who may call each route, over gRPC and in JSON alike: `v`iewer, `s`ource, `l`ink agent, `a`dmin, and `-` for no token.
/// No token opens a route with `.`, which takes only notes that a server of the fleet has signed.
const RIGHTS: &str = "
    SourceService/RegisterSource      s a
    SourceService/ReportRate          s a
    SourceService/WatchGrants         s a
    SourceService/ReleaseSource       s a
    SourceService/SourceSession       s a
    SourceService/PreviewRate         s a
    LinkService/RegisterLink           la
    LinkService/ReportLoad             la
    LinkService/ReleaseLink            la
    LinkService/RemoveLink             la
    LinkService/LinkSession            la
    LinkService/WatchPrice           vsla
    OperatorService/LocateNetwork    vsla
    OperatorService/GetNetwork       vsla
    OperatorService/QuotePath        vsla
    OperatorService/ListNetworks     v  a
    OperatorService/ListLinks        v  a
    OperatorService/ListSources      v  a
    OperatorService/ListGroups       v  a
    OperatorService/ListChanges      v  a
    OperatorService/ExportNetwork    v  a
    OperatorService/ExplainSource    v  a
    OperatorService/GetLinkHistory   v  a
    OperatorService/ListOverrides    v  a
    OperatorService/ListUsage        v  a
    OperatorService/ListBottlenecks  v  a
    OperatorService/SetOverride         a
    OperatorService/ClearOverride       a
    OperatorService/ApplyNetwork        a
    OperatorService/UploadNetwork       a
    OperatorService/SetMethod           a
    OperatorService/DeleteNetwork       a
    WatchService/WatchConvergence    v  a
    WatchService/WatchPrices         v  a
    FleetService/RequestPromise      .
    FleetService/AnnounceDeparture   .
    /grpc.reflection.v1.ServerReflection/ServerReflectionInfo       vsla
    /grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo  vsla
    /grpc.health.v1.Health/Check     vsla-
    /grpc.health.v1.Health/Watch     vsla-
    /metrics                         v  a
    /healthz                         vsla-
    /readyz                          vsla-
    /                                vsla-
    /assets/main.js                  vsla-";

fn rights() -> impl Iterator<Item = (String, &'static str)> {
    let rows = RIGHTS.trim().lines().map(|line| line.trim().split_once(' ').unwrap());
    rows.map(|(path, roles)| {
        (if path.starts_with('/') { path.into() } else { format!("/shadowprice.v1.{path}") }, roles)
    })
}

fn bearing<T>(secret: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    if !secret.is_empty() {
        request.metadata_mut().insert("authorization", format!("Bearer {secret}").parse().unwrap());
    }
    request
}

/// Sends one message whose first field is this text, and returns how the call begins.
async fn call(server: &Server, path: &str, secret: &str, first_field: &str) -> Code {
    let mut client = tonic::client::Grpc::new(server.channel().await);
    client.ready().await.unwrap();
    let (codec, message) =
        (tonic_prost::ProstCodec::<String, ()>::default(), first_field.to_owned());
    let reply = client
        .server_streaming(bearing(secret, message), PathAndQuery::try_from(path).unwrap(), codec)
        .await;
    reply.map_or_else(|status| status.code(), |_| Code::Ok)
}

/// The same call by the Connect protocol, and whether its caller is refused.
fn refusal_in_json(server: &Server, path: &str, secret: &str) -> Option<Code> {
    let is_stream = ["/Watch", "/Export", "/Upload"].iter().any(|verb| path.contains(verb));
    let kind = if is_stream { json::STREAM } else { json::UNARY };
    let (status, reply) =
        json::post(server, path, kind, &[("authorization", &format!("Bearer {secret}"))], "{}");
    assert_ne!(status, 415, "{path}");
    match reply.get("error").unwrap_or(&reply)["code"].as_str()? {
        "unauthenticated" => Some(Code::Unauthenticated),
        "permission_denied" => Some(Code::PermissionDenied),
        _ => None,
    }
}

#[test]
fn the_table_has_every_rpc_of_the_protos_and_every_route_of_the_server() {
    let descriptors = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
    let files = prost_types::FileDescriptorSet::decode(&descriptors[..]).unwrap().file;
    let services = files
        .iter()
        .flat_map(|file| &file.service)
        .filter(|service| service.name() != "PeerService");
    let rpcs = services.flat_map(|service| {
        service
            .method
            .iter()
            .map(|method| format!("/shadowprice.v1.{}/{}", service.name(), method.name()))
    });
    // The server serves no path that its own list lacks, and each has its series from the start.
    let metrics = Server::start("").http("GET", "/metrics", &[]).into_body();
    let routes = metrics.lines().filter_map(|line| {
        line.strip_prefix("shadowprice_request_failures_total{route=\"")?.split('"').next()
    });
    let tested: BTreeSet<_> = rights().map(|(path, _)| path.replace("main.js", "")).collect();
    assert_eq!(tested, rpcs.chain(routes.map(String::from)).collect());
}

#[tokio::test(flavor = "multi_thread")]
async fn each_route_admits_its_roles_and_no_others() {
    let server = Server::start("--auth");
    let mut callers = vec![('-', String::new()), ('-', "sp_wrong".into())];
    for role in ["viewer", "source", "link-agent", "admin"] {
        callers
            .push((role.chars().next().unwrap(), server.token(&format!("{role} --role {role}"))));
    }
    let elsewhere = server.token("elsewhere --role admin --network other");
    for (path, roles) in rights() {
        let is_rpc = path.matches('.').count() > 1;
        for (role, secret) in &callers {
            let code = match is_rpc {
                true => call(&server, &path, secret, "").await,
                false => match server
                    .http("GET", &path, &[("authorization", &format!("Bearer {secret}"))])
                    .status()
                    .as_u16()
                {
                    200 => Code::Ok,
                    401 => Code::Unauthenticated,
                    403 => Code::PermissionDenied,
                    other => panic!("{path}: {other}"),
                },
            };
            match role {
                _ if roles.contains(*role) => assert!(
                    ![Code::Unauthenticated, Code::PermissionDenied, Code::Unimplemented]
                        .contains(&code),
                    "{path} {role}"
                ),
                '-' => assert_eq!(code, Code::Unauthenticated, "{path}"),
                _ if roles.contains('.') => {
                    assert_eq!(code, Code::Unauthenticated, "{path} {role}")
                }
                _ => assert_eq!(code, Code::PermissionDenied, "{path} {role}"),
            }
            if is_rpc && !path.ends_with("Session") && !path.contains("reflection") {
                let refused = [Code::Unauthenticated, Code::PermissionDenied];
                let expected = Some(code).filter(|code| refused.contains(code));
                assert_eq!(refusal_in_json(&server, &path, secret), expected, "{path} {role}");
            }
        }
        if path.starts_with("/shadowprice")
            && !roles.contains('.')
            && !path.ends_with("Session")
            && !path.ends_with("ListNetworks")
        {
            assert_eq!(
                call(&server, &path, &elsewhere, "default").await,
                Code::PermissionDenied,
                "{path} on another network"
            );
        }
    }
    assert_eq!(server.run(&format!("networks --token {elsewhere}")).ok(), "");
    assert!(
        !server
            .http("GET", "/metrics", &[("authorization", &format!("Bearer {elsewhere}"))])
            .body()
            .contains("default")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn nobody_can_renew_displace_or_release_anothers_source() {
    let server = Server::start("--auth --lease 1h");
    let [mine, yours, admin] = ["mine --role source", "yours --role source", "root --role admin"]
        .map(|terms| server.token(terms));
    server.apply(TWO_LINKS, &format!("--token {admin}")).ok();
    let mut service = SourceServiceClient::new(server.channel().await);
    let register = |lease: &str| {
        let source = pb::Source {
            id: "job".into(),
            paths: vec![pb::Path { links: vec!["a".into()] }],
            ..Default::default()
        };
        pb::RegisterSourceRequest {
            lease_id: lease.into(),
            claim: Some(pb::register_source_request::Claim::Source(source)),
            ..Default::default()
        }
    };
    let report = || pb::ReportRateRequest { lease_id: "first".into(), ..Default::default() };
    service.register_source(bearing(&mine, register("first"))).await.unwrap();
    for other in [&yours, &admin] {
        let (lease_id, network) = ("first".to_owned(), String::new());
        let codes = [
            service.register_source(bearing(other, register("first"))).await.map(drop),
            service.register_source(bearing(other, register("second"))).await.map(drop),
            service.report_rate(bearing(other, report())).await.map(drop),
            service
                .watch_grants(bearing(
                    other,
                    pb::WatchGrantsRequest { network: network.clone(), lease_id: lease_id.clone() },
                ))
                .await
                .map(drop),
            service
                .release_source(bearing(
                    other,
                    pb::ReleaseSourceRequest { network, lease_id, used_volume: None },
                ))
                .await
                .map(drop),
        ];
        assert_eq!(codes.map(|result| result.unwrap_err().code()), [Code::PermissionDenied; 5]);
    }
    service.report_rate(bearing(&mine, report())).await.unwrap();
    service.register_source(bearing(&mine, register("second"))).await.unwrap();
}

#[test]
fn a_token_holds_its_sources_to_its_prefix_and_caps_until_it_is_revoked() {
    let server = Server::start("--auth");
    let admin = format!("--token {}", server.token("root --role admin"));
    let team = format!(
        "--json --token {}",
        server.token("team --role source --prefix team- --max-weight 3 --max-floor 0.1")
    );
    let agent = format!("--json --token {}", server.token("edge --role link-agent --prefix edge-"));
    server
        .apply(&format!("{TWO_LINKS}\nsources = [{{ id = 'rival', paths = [['a']] }}]"), &admin)
        .ok();
    for (terms, cause) in [
        ("--id job --path a", "begin with \"team-\""),
        ("--id rival", "begin with \"team-\""),
        ("--id team-1 --path a --weight 4", "a weight of at most 3"),
        ("--id team-1 --path a --utility linear", "a log utility"),
        ("--id team-1 --path a --min-rate 0.2", "a min_rate of at most 0.1"),
    ] {
        server.run(&format!("source {terms} {team}")).fails(1, cause);
    }
    server.run(&format!("link-agent --id a --capacity 9 {agent}")).fails(1, "begin with \"edge-\"");

    let mut bidder =
        server.spawn(&format!("source --id team-1 --path a --private --weight 1000 {team}"));
    server.comes_to(&format!("status {admin}"), |status| {
        status["leases"] == 1 && status["status"] == "optimal"
    });
    bidder.settles_at(0.75);
    server.run(&format!("set-method --algorithm virtual-queue {admin}")).fails(2, "max_weight");
    let (mut edge, mut watcher) = (
        server.spawn(&format!("link-agent --id edge-1 --capacity 9 {agent}")),
        server.spawn(&format!("watch --json {admin}")),
    );
    edge.comes_to(|link| is_near(&link["capacity"], 9.0));
    watcher.comes_to(|update| update["links"] == 3);
    assert!(server.run(&format!("changes {admin}")).ok().contains("token edge at 127.0.0.1"));
    for (name, process) in [("team", &mut bidder), ("edge", &mut edge), ("root", &mut watcher)] {
        server.run(&format!("token revoke {name}")).ok();
        process.finish().fails(1, "revoked");
    }
    assert_eq!(server.run("token list --json").json()["tokens"], serde_json::json!([]));
}

#[test]
fn no_secret_is_logged_or_stored() {
    let place = Server::start("");
    let traced = |arguments: &str| {
        Process::start(shadowprice(arguments).env("RUST_LOG", "trace").current_dir(&place.folder))
    };
    let mut created =
        traced("token create root --role admin --database-url sqlite:other.db").finish();
    let (mut server, secret) = (
        traced("serve --auth --listen 127.0.0.1:0 --database-url sqlite:other.db"),
        std::mem::take(&mut created.out),
    );
    let client =
        traced(&format!("status --server {} --token {secret}", address_of(&server))).finish();
    let refused = traced(&format!("serve --listen 127.0.0.1:0 --database-url postgres://me:{secret}@localhost/db?host=/nowhere")).finish();
    assert_eq!((client.code, refused.code), (Some(0), Some(1)));
    let log = server.end_by(rustix::process::Signal::TERM).errors;
    let stored =
        String::from_utf8_lossy(&std::fs::read(place.folder.path().join("other.db")).unwrap())
            .into_owned();
    assert!(log.contains("TRACE") && stored.contains("admin"));
    for text in [created.errors, client.errors, refused.errors, log, stored] {
        assert!(!text.contains(&secret[3..]));
    }
}

#[test]
fn an_open_server_takes_no_orders_from_other_pages() {
    let server = Server::start("");
    let (own, grpc_web) =
        (format!("http://{}", server.address), ("content-type", "application/grpc-web"));
    let code = |header| {
        let response =
            server.http("POST", "/shadowprice.v1.OperatorService/GetNetwork", &[grpc_web, header]);
        assert!(!response.headers().contains_key("access-control-allow-origin"));
        response.headers().get("grpc-status").map(|code| code.to_str().unwrap().to_owned())
    };
    assert_eq!(code(("origin", &own)), None);
    for header in [
        ("origin", "http://elsewhere.example"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
        ("host", "rebound.example"),
    ] {
        assert_eq!(code(header).as_deref(), Some("7"), "{header:?}");
    }
    assert_eq!(
        server
            .http(
                "OPTIONS",
                "/shadowprice.v1.OperatorService/ApplyNetwork",
                &[("origin", "http://elsewhere.example")]
            )
            .status(),
        403
    );
}
