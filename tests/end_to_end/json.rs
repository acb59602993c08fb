//! The API as plain JSON, by the Connect protocol.

use std::{io::Read, process::Command};

use serde_json::{Value, json};

use crate::{
    fleet::Fleet,
    harness::{Process, Server, TWO_LINKS, eventually, is_near, program, web},
};

pub const UNARY: &str = "application/json";
pub const STREAM: &str = "application/connect+json";

/// Returns the HTTP status, and the reply or the first frame of a stream.
pub fn post(
    server: &Server,
    path: &str,
    kind: &str,
    headers: &[(&str, &str)],
    text: &str,
) -> (u16, Value) {
    let request =
        web().post(format!("http://{}{path}", server.address)).header("content-type", kind);
    let request =
        headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
    let prefix = [&[0][..], &(text.len() as u32).to_be_bytes()].concat();
    let body = [if kind == STREAM { &prefix[..] } else { &[] }, text.as_bytes()].concat();
    let response = request.send(&body).unwrap();
    let (status, is_stream) =
        (response.status().as_u16(), response.headers()["content-type"] == STREAM);
    let (mut reader, mut length) = (response.into_body().into_reader(), u64::MAX);
    if is_stream {
        let mut prefix = [0; 5];
        reader.read_exact(&mut prefix).unwrap();
        length = u32::from_be_bytes(prefix[1..].try_into().unwrap()).into();
    }
    (status, serde_json::from_reader(reader.take(length)).unwrap())
}

#[track_caller]
pub fn call(server: &Server, method: &str, request: Value) -> Value {
    let (status, reply) =
        post(server, &format!("/shadowprice.v1.{method}"), UNARY, &[], &request.to_string());
    assert_eq!(status, 200, "{reply}");
    reply
}

#[test]
fn a_network_is_run_in_standard_json() {
    let server = Server::start("--lease 1m");
    let links = json!([{ "id": "Łódź \"<b>", "capacity": 4 }, { "id": "idle", "capacity": "1" }]);
    call(&server, "OperatorService/ApplyNetwork", json!({ "configuration": { "links": links } }));
    let source = json!({ "id": "job", "paths": [{ "links": [links[0]["id"]] }] });
    let grant = &call(
        &server,
        "SourceService/RegisterSource",
        json!({ "lease_id": "x", "source": source }),
    )["grant"];
    assert!(
        is_near(&grant["rate"], 4.0) && grant["validFor"] == "60s" && grant["revision"].is_string(),
        "{grant}"
    );
    assert_eq!(
        call(&server, "OperatorService/ListLinks", json!({}))["links"][0].get("price"),
        None
    );
    assert_eq!(
        call(&server, "OperatorService/ListLinks?defaults", json!({}))["links"][0]["price"],
        0.0
    );
    let (_, first) = post(
        &server,
        "/shadowprice.v1.SourceService/WatchGrants",
        STREAM,
        &[],
        r#"{"leaseId":"x"}"#,
    );
    assert!(is_near(&first["grant"]["rate"], 4.0), "{first}");
    assert_eq!(call(&server, "SourceService/ReleaseSource", json!({ "leaseId": "x" })), json!({}));
}

#[test]
fn errors_are_json_that_names_the_field() {
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let path = "/shadowprice.v1.SourceService/RegisterSource";
    for (text, field) in [
        (r#"{"source": {"id": "s", "paths": [{"links": ["a", "c"]}]}}"#, "source.paths[0][1]"),
        (r#"{"source": {"id": "s", "minRate": "lots"}}"#, "source.minRate"),
        (r#"{"source": {"paths": [{"link": "a"}]}}"#, "source.paths[0].link"),
    ] {
        let (status, error) = post(&server, path, UNARY, &[], text);
        assert_eq!((status, &error["code"]), (400, &json!("invalid_argument")), "{error}");
        let named = error["details"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| &it["debug"]["fieldViolations"][0]["field"]);
        assert!(
            named.clone().any(|named| named == field)
                && error["message"].as_str().unwrap().contains("source"),
            "{error}"
        );
    }
    for text in ["{", "[]", "{} {}", &"[".repeat(100_000), r#"{"source": {"minRate": 1e999}}"#] {
        assert_eq!(post(&server, path, UNARY, &[], text).0, 400);
    }
    assert_eq!(post(&server, path, "application/x-www-form-urlencoded", &[], "{}").0, 415);
    let watch = "/shadowprice.v1.WatchService/WatchPrices";
    assert_eq!(post(&server, watch, UNARY, &[], "{}").0, 415);
    assert_eq!(
        post(&server, watch, STREAM, &[], r#"{"network": "none"}"#).1["error"]["code"],
        "not_found"
    );
    assert_eq!(
        post(&server, watch, STREAM, &[], r#"{"netwrok": ""}"#).1["error"]["code"],
        "invalid_argument"
    );
    let (status, error) =
        post(&server, path, UNARY, &[("origin", "http://elsewhere.example")], "{}");
    assert_eq!((status, &error["code"]), (403, &json!("permission_denied")));
}

#[test]
fn buf_curl_calls_and_streams() {
    let Some(buf) = program("buf") else { return };
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let protos = concat!(env!("CARGO_MANIFEST_DIR"), "/proto");
    for (flags, method) in [
        (&["--http2-prior-knowledge"][..], "OperatorService/ListLinks"),
        (&["--schema", protos], "OperatorService/ExportNetwork"),
    ] {
        let url = format!("http://{}/shadowprice.v1.{method}", server.address);
        let reply =
            Process::start(Command::new(&buf).args(["curl", "-d", "{}"]).args(flags).arg(url))
                .finish()
                .ok();
        assert!(reply.contains("\"capacity\": 1"), "{reply}");
    }
}

#[test]
fn any_server_of_a_fleet_answers() {
    let Some(fleet) = Fleet::start() else { return };
    fleet.servers[0].apply(TWO_LINKS, "").ok();
    let other = &fleet.servers[1 - fleet.owner_of("default")];
    assert_eq!(call(other, "OperatorService/ListLinks", json!({}))["links"][1]["link"]["id"], "b");
    let (_, first) = post(other, "/shadowprice.v1.WatchService/WatchPrices", STREAM, &[], "{}");
    assert_eq!(first["status"]["links"], "2");
}

#[test]
fn previews_share_with_each_other_and_count_background_traffic_once() {
    let server = Server::start("--lease 1m");
    call(
        &server,
        "LinkService/RegisterLink",
        json!({ "agentId": "me", "link": { "id": "a", "capacity": 90 } }),
    );
    let preview = |id: &str, used: f64| {
        let source = json!({ "id": id, "paths": [{ "links": ["a"] }] });
        call(&server, "SourceService/PreviewRate", json!({ "source": source, "usedRate": used }))["rate"].take()
    };
    assert_eq!(preview("x", 60.0), 60.0);
    assert!(is_near(&preview("y", 80.0), 45.0));
    assert_eq!(preview("y", 0.0), Value::Null);
    eventually(|| {
        let link = call(
            &server,
            "LinkService/ReportLoad",
            json!({ "agentId": "me", "linkId": "a", "load": 60 }),
        );
        (link["price"]["state"]["background"].as_f64() > Some(50.0))
            .then_some(())
            .ok_or(link.to_string())
    });
    assert_eq!(preview("x", 60.0), 60.0);
}
