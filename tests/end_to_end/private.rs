//! Utilities that never leave their process.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use shadowprice::client::{Client, ErrorKind, Source};

use crate::{
    harness::{Process, Server, TWO_LINKS, is_near, shadowprice},
    sdk::comes_to,
};

/// Relays connections to a server, and keeps all that clients send.
fn wiretap(server: &str) -> (String, Arc<Mutex<Vec<u8>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, heard) =
        (listener.local_addr().unwrap().to_string(), Arc::<Mutex<Vec<u8>>>::default());
    let (server, tape) = (server.to_owned(), heard.clone());
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let upstream = TcpStream::connect(&server).unwrap();
            for (mut from, mut to, tape) in [
                (client.try_clone().unwrap(), upstream.try_clone().unwrap(), tape.clone()),
                (upstream, client, Arc::default()),
            ] {
                to.set_nodelay(true).unwrap();
                thread::spawn(move || {
                    let mut buffer = [0; 4096];
                    while let Ok(length @ 1..) = from.read(&mut buffer) {
                        tape.lock().unwrap().extend(&buffer[..length]);
                        _ = to.write_all(&buffer[..length]);
                    }
                });
            }
        }
    });
    (address, heard)
}

fn private_processes_reach_the_optimum(algorithm: &str) {
    // The utilities are −w/x. With both links at price p, the rates are √(w/2p) and √(w/p), and the
    // weights make the first a quarter of each link.
    let (long, short) = (0.271_828_182_8, 4.5 * 0.271_828_182_8);
    let server = Server::start("");
    server.apply(&format!("algorithm = '{algorithm}'\n{TWO_LINKS}"), "").ok();
    let (address, heard) = wiretap(&server.address);
    let start = |flags: &str, weight: f64| {
        let utility = "--utility kind='alpha_fair',alpha=2";
        Process::start(&mut shadowprice(&format!(
            "source --json --server {address} {utility} --weight {weight} {flags}"
        )))
    };
    let clients = [
        start("--private --id long --path a,b", long),
        start("--private --id left --path a", short),
        start("--private --id right --path b", short),
    ];
    let status = server.comes_to("status", |status| {
        status["leases"] == 3
            && status["rounds"] != 0
            && status["residual"].as_f64().is_some_and(|left| left <= 5e-3)
    });
    assert!(status["gap"].is_null() && status["algorithm"] == algorithm);
    clients.iter().zip([0.25, 0.75, 0.75]).for_each(|(client, rate)| client.settles_at(rate));

    let crossed =
        |number: f64| heard.lock().unwrap().windows(8).any(|bytes| bytes == number.to_le_bytes());
    assert!(!crossed(long) && !crossed(short));
    start("--id open --path a", long).comes_to(|grant| grant.is_object());
    assert!(crossed(long), "the tap would have heard a declared weight");
}

#[test]
fn private_processes_reach_the_optimum_by_bids() {
    private_processes_reach_the_optimum("scaled");
}

#[test]
fn private_processes_reach_the_optimum_by_the_dual_subgradient() {
    private_processes_reach_the_optimum("dual-subgradient");
}

#[test]
fn private_processes_reach_the_optimum_by_the_virtual_queue() {
    private_processes_reach_the_optimum("virtual-queue");
}

#[test]
fn the_method_changes_under_live_leases() {
    let server = Server::start("");
    let clients = server.three_clients();
    let hidden = server.spawn("source --json --private --id hidden --path a --max-rate 0.1");
    hidden.settles_at(0.1);
    for flags in ["dnfc", "primal-dual --set regularizer=1e-4..2e-4", "scaled"] {
        let status = server.run(&format!("set-method --json --algorithm {flags}")).json();
        assert!(flags.starts_with(status["algorithm"].as_str().unwrap()) && status["leases"] == 4);
        assert_eq!(status["analysis"]["regularizer_max"].is_number(), flags.starts_with("primal"));
    }
    server.run("set-method --set alpha=1").fails(2, "scaled has no parameters");
    // 1/x = 1/(0.9 − x) + 1/(1 − x).
    clients[0].settles_at((3.8 - 3.64f64.sqrt()) / 6.0);
    assert!(
        clients
            .iter()
            .chain([&hidden])
            .flat_map(Process::events)
            .all(|grant| grant["expired"] == false)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_users_own_utility_is_served_and_a_faulty_one_ends_only_its_lease() {
    let server = Server::start("");
    server.apply("links = [{ id = 'a', capacity = 3 }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let _declared = server.spawn("source --id open --path a --utility linear --weight 0.25");
    // exp(−x) falls to the other's 0.25 at ln 4.
    let source = |id| Source::new(id).path(["a"]);
    let mut lease =
        client.register(source("own").custom_utility(|rate: f64| (-rate).exp())).await.unwrap();

    let faulty = async {
        let mut lease = client.register(source("faulty").custom_utility(|_| f64::NAN)).await?;
        loop {
            lease.next().await?;
        }
    };
    let error: Result<(), shadowprice::client::Error> = faulty.await;
    assert_eq!(error.map_err(|error| error.kind()), Err(ErrorKind::Invalid));
    comes_to(&mut lease, |grant| is_near(&grant.rate.into(), 4f64.ln())).await;
}
