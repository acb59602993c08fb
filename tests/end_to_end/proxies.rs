//! Clients that are given only the address of nginx or HAProxy.

use std::sync::{Arc, Mutex};

use rustix::process::Signal;
use shadowprice::client::{Client, Source};

use crate::{
    fleet::Fleet,
    harness::{Process, Server, TWO_LINKS, eventually, is_near, web},
    pb::{self, operator_service_client::OperatorServiceClient},
    proxy::Proxy,
};

type StartProxy = fn(&[Server]) -> Option<Proxy>;

/// The least that passes gRPC and the dashboard on, with every limit and timeout as nginx has it.
pub const STOCK_NGINX: &str = "
    server { listen 127.0.0.1:8051 http2; location / { grpc_pass 127.0.0.1:50051; } }
    server { listen 127.0.0.1:8080; location / { proxy_pass http://127.0.0.1:50051; } }";

/// A network whose upload takes well over a megabyte.
fn large_network() -> String {
    let links = (0..8000).map(|nth| format!("{{ id = '{nth:0>200}', capacity = 1 }},\n"));
    format!("links = [{}]", links.collect::<String>())
}

fn every_command_works_through(start: StartProxy) {
    let Some(fleet) = Fleet::start() else { return };
    let Some(proxy) = start(&fleet.servers) else { return };
    proxy.apply(&large_network()).ok();
    assert!(proxy.run("export").ok().len() > 1 << 20);
    proxy.apply(TWO_LINKS).ok();

    let agent = proxy.spawn("link-agent --json --id c --capacity 4");
    agent.comes_to(|link| link["id"] == "c");
    let [source, watcher] =
        ["source --json --id job --path c", "watch --json"].map(|command| proxy.spawn(command));
    source.settles_at(4.0);
    agent.comes_to(|link| is_near(&link["price"], 0.25));
    watcher.comes_to(|update| update["sources"] == 1);
    // Each is run twice, so that each server has its turn.
    for command in ["status", "links", "sources", "explain job", "changes"] {
        assert!((0..2).all(|_| !proxy.run(command).ok().is_empty()), "{command}");
    }

    let call = |header: (&str, &str)| {
        let url = format!("http://{}/shadowprice.v1.OperatorService/ListLinks", proxy.web);
        let request = web().post(url).header("content-type", "application/grpc-web");
        let request = request.header("origin", header.1).header("host", header.0);
        let response = request.send(&[0; 5]).unwrap();
        assert_eq!(response.status(), 200);
        response.headers().get("grpc-status").map(|code| code.to_str().unwrap().to_owned())
    };
    for _ in 0..2 {
        assert_eq!(call((&proxy.web, &format!("http://{}", proxy.web))), None);
        assert_eq!(call((&proxy.web, "http://elsewhere.example")).unwrap(), "7");
        assert_eq!(call(("rebound.example", "http://rebound.example")).unwrap(), "7");
    }
}

#[test]
fn every_command_works_through_nginx() {
    every_command_works_through(Proxy::nginx);
}

#[test]
fn every_command_works_through_haproxy() {
    every_command_works_through(Proxy::haproxy);
}

/// What the clients on one link of capacity 1 say that they may be sending.
#[derive(Debug, Default)]
struct Records {
    rates: [f64; 4],
    highest_sum: f64,
    expiries: usize,
}

/// Each client has a connection of its own, and writes each grant down before it acknowledges it.
async fn hold(address: String, nth: usize, records: Arc<Mutex<Records>>) {
    let client = Client::connect(&address).await.unwrap();
    let mut lease = client.register(Source::new(format!("s{nth}")).path(["a"])).await.unwrap();
    loop {
        let grant = lease.next().await.unwrap();
        let mut records = records.lock().unwrap();
        records.rates[nth] = grant.rate;
        records.highest_sum = records.highest_sum.max(records.rates.iter().sum());
        records.expiries += usize::from(grant.expired);
    }
}

fn clients_ride_out_the_loss_of_the_owner(start: StartProxy, signal: Signal) {
    let Some(fleet) = Fleet::with_flags("--lease 30s") else { return };
    let Some(proxy) = start(&fleet.servers) else { return };
    proxy.apply(TWO_LINKS).ok();
    let (runtime, records) = (tokio::runtime::Runtime::new().unwrap(), Arc::default());
    let join = |nth| _ = runtime.spawn(hold(proxy.grpc.clone(), nth, Arc::clone(&records)));
    let comes_to_be_shared_by = |clients: usize| {
        eventually(|| {
            let records = records.lock().unwrap();
            let is_fair = |&rate: &f64| is_near(&rate.into(), 1.0 / clients as f64);
            records.rates[..clients].iter().all(is_fair).then_some(()).ok_or(format!("{records:?}"))
        })
    };
    (0..3).for_each(join);
    comes_to_be_shared_by(3);
    let agent = proxy.spawn("link-agent --json --id c --capacity 4");
    agent.comes_to(|link| link["id"] == "c");
    let watchers = [(); 2].map(|()| proxy.spawn("watch --json"));
    let watchers_see = |sources: u64| {
        watchers.iter().for_each(|watcher| _ = watcher.comes_to(|news| news["sources"] == sources));
    };
    watchers_see(3);

    let owner = fleet.owner_of("default");
    fleet.servers[owner].process.signal(signal);
    let successor = format!("http://{}", fleet.servers[1 - owner].address);
    eventually(|| {
        let status = proxy.run("status --json");
        status.out.contains(&successor).then_some(()).ok_or(status.errors)
    });
    // The balancer may not have noticed yet, and a command that it sends to the lost server fails.
    eventually(|| {
        let change = proxy.run("set-method --algorithm scaled");
        (change.code == Some(0)).then_some(()).ok_or(change.errors)
    });
    join(3);
    comes_to_be_shared_by(4);
    let user = proxy.spawn("source --json --id user --path c");
    user.settles_at(4.0);
    agent.comes_to(|link| is_near(&link["price"], 0.25));
    watchers_see(5);
    let records = records.lock().unwrap();
    assert!(records.expiries == 0 && records.highest_sum < 1.0 + 1e-9, "{records:?}");
}

#[test]
fn clients_behind_nginx_ride_out_a_hung_owner() {
    clients_ride_out_the_loss_of_the_owner(Proxy::nginx, Signal::STOP);
}

#[test]
fn clients_behind_nginx_ride_out_a_dead_owner() {
    clients_ride_out_the_loss_of_the_owner(Proxy::nginx, Signal::KILL);
}

#[test]
fn clients_behind_haproxy_ride_out_a_hung_owner() {
    clients_ride_out_the_loss_of_the_owner(Proxy::haproxy, Signal::STOP);
}

/// Clients of the first release go wherever `LocateNetwork` sends them.
#[test]
fn a_client_behind_a_proxy_is_not_sent_past_it() {
    let Some(fleet) = Fleet::start() else { return };
    let Some(proxy) = Proxy::nginx(&fleet.servers) else { return };
    fleet.owner_of("default");
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let mut service =
            OperatorServiceClient::connect(format!("http://{}", proxy.grpc)).await.unwrap();
        for _ in 0..4 {
            let located = service.locate_network(pb::LocateNetworkRequest::default()).await;
            assert_eq!(located.unwrap().into_inner().owner, "");
        }
    });
}

#[test]
fn what_a_proxy_refuses_is_named_and_the_next_address_is_tried() {
    let mut servers = [Server::start(""), Server::start("")];
    let Some(proxy) = Proxy::nginx_with(STOCK_NGINX, &servers) else { return };
    proxy.apply(&large_network()).fails(1, "client_max_body_size");
    proxy.run(&format!("status --server {}", proxy.web)).fails(1, "does it take HTTP/2?");

    servers[0].process.end_by(Signal::KILL);
    proxy.run("status").fails(1, "HTTP 502 Bad Gateway");
    proxy.run(&format!("status --server {},{}", proxy.grpc, servers[1].address)).ok();
}

#[test]
fn a_hung_server_is_noticed_although_its_proxy_answers_pings() {
    let servers = [Server::start("--lease 1h")];
    let Some(proxy) = Proxy::nginx(&servers) else { return };
    proxy.apply(TWO_LINKS).ok();
    let clients = ["source --id job --path a", "link-agent --id c --capacity 4", "watch"]
        .map(|command| proxy.spawn(&format!("{command} --json")));
    clients.iter().for_each(|client| _ = client.comes_to(|line| line.is_object()));
    servers[0].process.signal(Signal::STOP);
    let notices = |client: &Process| client.log().contains("reconnecting");
    eventually(|| clients.iter().all(notices).then_some(()).ok_or("silence".into()));
    proxy.run("status").fails(1, "does not answer");
}

#[test]
fn a_path_in_the_address_is_kept() {
    let servers = [Server::start("")];
    let under_a_path = "server { listen 127.0.0.1:8051 http2; location /prices/ {
        rewrite ^/prices(.*) $1 break; grpc_pass 127.0.0.1:50051; } }";
    let Some(proxy) = Proxy::nginx_with(under_a_path, &servers) else { return };
    servers[0].apply(TWO_LINKS, "").ok();
    let source = format!("source --json --id job --path a --server {}/prices/", proxy.grpc);
    proxy.spawn(&source).settles_at(1.0);

    proxy.run("status").fails(1, "HTTP 404");
    let status_at = |suffix| proxy.run(&format!("status --server {}{suffix}", servers[0].address));
    status_at("/").ok();
    status_at("/prices").fails(1, "are the address and its path right?");
    status_at("/?network=wan").fails(2, "a query");
}
