//! The examples for Envoy and nginx, on the real programs.

use std::{
    net::{TcpListener, TcpStream},
    process::Command,
    time::Instant,
};

use rustix::process::Signal;
use ureq::http::Response;

use super::{
    gateway::{get, seconds_to_wait, started},
    listening,
    origin::web_server,
};
use crate::{
    harness::{Process, Server, eventually, program},
    proxy::nginx_file,
};

/// Envoy or nginx, with a gateway beside it and a web server behind it.
struct Front {
    server: Server,
    gateway: Process,
    address: String,
    _process: Process,
}

impl Front {
    fn start(name: &str, flags: &[&str], example: &str) -> Option<Self> {
        let (program, server) = (program(name)?, started());
        let (gateway, gateway_at) = listening(&server, "gateway");
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let marked = ["8080", "8081", "9000"]
            .iter()
            .fold(example.to_owned(), |text, port| text.replace(port, &format!("<{port}>")));
        let real = [("<8080>", &address), ("<8081>", &gateway_at), ("<9000>", &web_server())];
        let text = real
            .iter()
            .fold(marked, |text, (mark, at)| text.replace(mark, at.rsplit(':').next().unwrap()));
        let file = server.folder.path().join("front.yaml");
        std::fs::write(&file, text).unwrap();
        let process =
            Process::start(Command::new(program).args(flags).arg(file).current_dir(&server.folder));
        eventually(|| TcpStream::connect(&address).map_err(|_| process.log()));
        Some(Self { server, gateway, address, _process: process })
    }

    fn envoy(example: &str) -> Option<Self> {
        Self::start(
            "envoy",
            &["--concurrency", "1", "--disable-hot-restart", "-l", "warn", "-c"],
            example,
        )
    }

    fn get(&self, path: &str, headers: &[(&str, &str)]) -> Response<String> {
        get(&format!("http://{}{path}", self.address), headers)
    }

    /// Asks as the team `chat` until the answer has this status.
    #[track_caller]
    fn comes_to(&self, status: u16) -> Response<String> {
        eventually(|| {
            Some(self.get("/10", &[("x-team", "chat")]))
                .filter(|it| it.status() == status)
                .ok_or(self.gateway.log())
        })
    }

    /// Asks for so long, and checks that no more pass than the quota of 20 a second and its burst.
    fn check_quota(&self, seconds: u64) {
        let began = Instant::now();
        let asking = std::iter::repeat_with(|| self.get("/10", &[("x-team", "chat")]).status());
        let allowed = asking
            .take_while(|_| began.elapsed().as_secs() < seconds)
            .filter(|it| *it == 200)
            .count();
        assert!(
            allowed > 0 && allowed as f64 <= 20.0 * (began.elapsed().as_secs_f64() + 1.0),
            "{allowed}"
        );
        for headers in
            [&[][..], &[("x-team", "")], &[("x-team", "stranger")], &[("x-team", "stranger")]]
        {
            assert_eq!(self.get("/10", headers).status(), 429, "{headers:?}");
        }
    }
}

#[test]
fn envoy_asks_before_each_request_and_settles_after_it() {
    let Some(front) = Front::envoy(include_str!("../../../examples/envoy-rate-limit.yaml")) else {
        return;
    };
    let first = front.get("/10", &[("x-team", "chat")]);
    assert_eq!(first.status(), 200, "{first:?}");
    assert!(first.headers().contains_key("x-ratelimit-remaining"), "{first:?}");
    front.check_quota(3);
    let denied = front.comes_to(429);
    assert!(seconds_to_wait(&denied) > 0 && denied.body().contains("over its quota"), "{denied:?}");
    assert_eq!(
        front.get("/10", &[("x-team", "chat"), ("x-estimated-tokens", "1000000")]).status(),
        429
    );

    // A million tokens are the quota of 500 s.
    let asked = [("x-team", "chat"), ("x-estimated-tokens", "10")];
    eventually(|| {
        Some(()).filter(|()| front.get("/1000000", &asked).status() == 200).ok_or("denied".into())
    });
    eventually(|| {
        Some(()).filter(|()| seconds_to_wait(&front.comes_to(429)) > 400).ok_or("no debt".into())
    });
}

#[test]
fn envoy_keeps_its_bucket_at_the_grant_and_stops_when_the_gateway_has_gone() {
    let Some(mut front) = Front::envoy(include_str!("../../../examples/envoy-quota.yaml")) else {
        return;
    };
    front.comes_to(200);
    front.check_quota(7);
    front.server.comes_to("status", |status| status["leases"] == 1);
    front.gateway.end_by(Signal::KILL);
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert_eq!(front.get("/10", &[("x-team", "chat")]).status(), 429);
}

#[test]
fn nginx_asks_before_each_request() {
    let example = nginx_file(include_str!("../../../examples/nginx-gateway.conf"));
    let Some(front) = Front::start("nginx", &["-p", ".", "-e", "stderr", "-c"], &example) else {
        return;
    };
    assert_eq!(front.get("/10", &[("x-team", "chat")]).status(), 200);
    front.check_quota(3);
    assert!(seconds_to_wait(&front.comes_to(429)) > 0);
}
