//! Headless Chromium, driven over WebDriver.

use std::{path::PathBuf, process::Command};

use serde_json::{Value, json};

use crate::harness::{Process, Server, eventually, skip, web};

pub const ENTER: &str = "\u{e007}";

fn on_path(names: &[&str]) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders)
        .flat_map(|folder| names.iter().map(move |name| folder.join(name)))
        .find(|path| path.exists())
}

pub struct Browser {
    session: String,
    _driver: Process,
}

fn post(url: &str, body: Value) -> Value {
    let text = web().post(url).send(body.to_string()).unwrap().body_mut().read_to_string().unwrap();
    let value = text.parse::<Value>().unwrap()["value"].take();
    assert!(value.get("error").is_none(), "{value}");
    value
}

impl Browser {
    pub fn start() -> Option<Self> {
        let Some((chromium, driver)) =
            on_path(&["chromium", "chromium-browser"]).zip(on_path(&["chromedriver"]))
        else {
            skip("chromium and chromedriver are not installed");
            return None;
        };
        let driver = Process::start(Command::new(driver).arg("--port=0"));
        let port = eventually(|| {
            let output = driver.output();
            Ok(output
                .split_once("successfully on port ")
                .ok_or(output.clone())?
                .1
                .split('.')
                .next()
                .unwrap()
                .to_owned())
        });
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1280,900";
        let as_root = rustix::process::geteuid().is_root().then_some("--no-sandbox");
        let options = json!({ "binary": chromium, "args": flags.split_whitespace().chain(as_root).collect::<Vec<_>>() });
        let wanted = json!({ "goog:chromeOptions": options, "goog:loggingPrefs": { "browser": "ALL" }, "unhandledPromptBehavior": "dismiss and notify" });
        let url = format!("http://127.0.0.1:{port}/session");
        let session = post(&url, json!({ "capabilities": { "alwaysMatch": wanted } }));
        Some(Self {
            session: format!("{url}/{}", session["sessionId"].as_str().unwrap()),
            _driver: driver,
        })
    }

    pub fn open(&self, server: &Server, fragment: &str) {
        self.open_at(&server.address, fragment);
    }

    pub fn open_at(&self, address: &str, fragment: &str) {
        post(
            &format!("{}/url", self.session),
            json!({ "url": format!("http://{address}/{fragment}") }),
        );
    }

    /// An alert that has opened makes this fail.
    pub fn run(&self, script: &str) -> Value {
        post(&format!("{}/execute/sync", self.session), json!({ "script": script, "args": [] }))
    }

    #[track_caller]
    pub fn comes_to_show(&self, selector: &str, text: &str) {
        eventually(|| {
            let shown = self.run(&format!("const found = document.querySelector('{selector}'); return found?.checkVisibility() ? found.innerText : ''"));
            if shown.as_str().unwrap().contains(text) {
                Ok(())
            } else {
                Err(format!("{shown} in {}", self.run("return document.body.innerText")))
            }
        });
    }

    pub fn become_a_phone(&self) {
        let size = json!({ "width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": true });
        let command = json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": size });
        post(&format!("{}/goog/cdp/execute", self.session), command);
    }

    /// Presses a key for each character.
    pub fn type_keys(&self, text: &str) {
        let press =
            |key: char| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key }));
        let keys: Vec<_> = text.chars().flat_map(press).collect();
        let actions = json!([{ "type": "key", "id": "keyboard", "actions": keys }]);
        post(&format!("{}/actions", self.session), json!({ "actions": actions }));
    }

    /// Presses Tab until the focus is on an element that matches.
    #[track_caller]
    pub fn tab_to(&self, selector: &str) {
        let has_arrived = |_| {
            let is_there =
                self.run(&format!("return document.activeElement.matches('{selector}')")) == true;
            if !is_there {
                self.type_keys("\u{e004}");
            }
            is_there
        };
        assert!((0..60).any(has_arrived), "the keyboard does not reach {selector}");
    }

    /// Failed requests are expected, while a server is away.
    pub fn assert_no_script_failed(&self) {
        let log = post(&format!("{}/se/log", self.session), json!({ "type": "browser" }));
        assert!(log.as_array().unwrap().iter().all(|entry| entry["source"] == "network"), "{log}");
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = web().delete(&self.session).call();
    }
}
