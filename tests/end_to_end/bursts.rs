//! Pacers that lend between their bursts, and the commands that play bursty traffic.

use std::{fs, time::Duration};

use rustix::process::Signal;
use shadowprice::client::{Client, Source};
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

use crate::harness::{PATIENCE, Server, is_near};

/// Under the rule for reported use, an idle source would keep a hundredth of its half of the link.
#[tokio::test(flavor = "multi_thread")]
async fn a_pacer_lends_all_but_a_trickle_between_its_bursts() {
    let server = Server::start("--lease 1h");
    server.apply("links = [{ id = 'a', capacity = '100M' }]", "").ok();
    let greedy = server.spawn("source --json --id greedy --path a");
    let client = Client::connect(&server.address).await.unwrap();
    let pacer = client.pacer(Source::new("bursty").path(["a"])).await.unwrap();
    for _ in 0..3 {
        let is_lent = |rate: &serde_json::Value| rate.as_f64().is_some_and(|rate| rate > 99.9e6);
        greedy.comes_to(|grant| is_lent(&grant["rate"]));
        // At the trickle this would take hours.
        timeout(PATIENCE, pacer.acquire(50_000_000)).await.unwrap().unwrap();
    }
    let grants = greedy.events();
    assert!(grants.iter().filter(|grant| is_near(&grant["rate"], 50e6)).count() >= 3, "{grants:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pacer_keeps_its_share_while_it_could_not_ask_for_it_again() {
    let mut server = Server::start("--lease 1h");
    server.apply("links = [{ id = 'a', capacity = '8M' }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let pacer = client.pacer(Source::new("job").path(["a"])).await.unwrap();
    let sending = pacer.clone();
    let sender = tokio::spawn(async move { sending.acquire(u64::MAX).await });
    sleep(Duration::from_secs(1)).await;
    server.process.end_by(Signal::KILL);
    sleep(Duration::from_secs(1)).await;
    sender.abort();
    sleep(Duration::from_secs(1)).await;
    timeout(PATIENCE, pacer.acquire(8_000_000)).await.unwrap().unwrap();
}

const LINE: &str = "links = [
  { id = 'ab', capacity = 100, from = 'a', to = 'b' },
  { id = 'bc', capacity = 100, from = 'b', to = 'c' },
]";

/// Writes these matrices, and returns the arguments that replay them.
fn replay(folder: &TempDir, matrices: &[&str]) -> String {
    let (topology, inner) = (folder.path().join("line.toml"), folder.path().join("matrices"));
    fs::write(&topology, LINE).unwrap();
    fs::create_dir_all(&inner).unwrap();
    for (nth, demands) in matrices.iter().enumerate() {
        fs::write(inner.join(format!("{nth}.csv")), format!("from,to,demand\n{demands}")).unwrap();
    }
    format!("load replay {} --topology {} --json", inner.display(), topology.display())
}

#[test]
fn a_replay_is_judged_against_the_optimum_of_each_matrix() {
    let (server, folder) = (Server::start(""), TempDir::new().unwrap());
    // Doubled, the optimum carries 20 + 80 + 20 of 440, and then 100 of 160 with one source alone.
    let command = replay(&folder, &["a,b,10\nb,c,10\na,c,200\n", "b,c,80\n"]);
    let figures = server.run(&format!("{command} --scale 2 --period 3s")).json();
    assert_eq!((figures["matrices"].as_f64(), figures["sources"].as_f64()), (Some(2.0), Some(3.0)));
    assert!(is_near(&figures["optimum_percent_of_demand"], 100.0 * 220.0 / 600.0), "{figures}");
    let carried = figures["carried_percent_of_optimum"].as_f64().unwrap();
    assert!((50.0..=100.01).contains(&carried), "{figures}");
    assert!(!server.run("networks").ok().contains("load-"));
}

#[test]
fn a_replay_names_the_file_that_it_cannot_play() {
    let (server, folder) = (Server::start(""), TempDir::new().unwrap());
    server.run(&replay(&folder, &[])).fails(2, "the folder has no files");
    server.run(&replay(&folder, &["a,b,10\n", "a,z,10\n"])).fails(2, "1.csv");
    server.run(&format!("{} --scale 0", replay(&folder, &[]))).fails(2, "--scale");
}

#[test]
fn a_bursty_crowd_finishes_its_bursts() {
    let flags = "--sources 20 --connections 2 --pause 300ms --duration 2s --json";
    let figures = Server::start("").run(&format!("load bursts {flags}")).json();
    assert_eq!(figures["bursts_unfinished"], 0.0, "{figures}");
    assert!(figures["bursts_per_second"].as_f64().unwrap() > 0.0, "{figures}");
}
