//! `apply --watch`.

use std::{fs, io::Write, os::unix::fs::symlink, thread::sleep, time::Duration};

use rustix::process::Signal;

use crate::harness::{Process, Server, eventually};

fn network(capacity: u32) -> String {
    format!("[[links]]\nid = 'a'\ncapacity = {capacity}\n")
}

fn comes_to_have(server: &Server, capacity: u32) {
    server.comes_to("links", |list| list["links"][0]["capacity"] == f64::from(capacity));
}

fn comes_to_say(watcher: &Process, text: &str) {
    eventually(|| watcher.log().contains(text).then_some(()).ok_or(watcher.log()));
}

#[test]
fn writes_renames_and_swapped_links_are_applied_and_bad_files_are_not() {
    let mut server = Server::start("");
    let folder = server.folder.path().to_owned();
    let at = |name: &str| folder.join(name);
    server.run("apply --watch live.toml").fails(2, "live.toml");
    fs::write(at("live.toml"), network(1)).unwrap();
    let mut watcher = server.spawn("apply --watch live.toml");
    comes_to_have(&server, 1);
    fs::write(at("live.toml"), network(2)).unwrap();
    comes_to_have(&server, 2);

    fs::write(at("live.toml"), "[[links]]\nid = 'a'\ncapacty = 3").unwrap();
    comes_to_say(&watcher, "did you mean \"capacity\"");
    fs::remove_file(at("live.toml")).unwrap();
    comes_to_say(&watcher, "No such file");
    assert_eq!(server.run("status --json").json()["version"], 2);

    // This is how Kubernetes replaces the files of a ConfigMap.
    symlink("..data/live.toml", at("live.toml")).unwrap();
    for capacity in [4, 5] {
        fs::create_dir(at(&format!("v{capacity}"))).unwrap();
        fs::write(at(&format!("v{capacity}/live.toml")), network(capacity)).unwrap();
        symlink(format!("v{capacity}"), at("..new")).unwrap();
        fs::rename(at("..new"), at("..data")).unwrap();
        comes_to_have(&server, capacity);
    }

    server.process.end_by(Signal::TERM).ok();
    fs::write(at("next.toml"), network(6)).unwrap();
    fs::rename(at("next.toml"), at("live.toml")).unwrap();
    comes_to_say(&watcher, "cannot reach");
    server.restart();
    comes_to_have(&server, 6);
    watcher.end_by(Signal::TERM).ok();
}

#[cfg(target_os = "linux")]
#[test]
fn half_a_file_is_not_applied_even_if_it_is_valid_and_its_writer_pauses() {
    let server = Server::start("");
    let path = server.folder.path().join("live.toml");
    fs::write(&path, network(1)).unwrap();
    let _watcher = server.spawn("apply --watch live.toml");
    comes_to_have(&server, 1);
    let mut file = fs::File::create(&path).unwrap();
    file.write_all(network(2).trim_end().as_bytes()).unwrap();
    sleep(Duration::from_secs(3));
    file.write_all(b"00\n").unwrap();
    drop(file);
    comes_to_have(&server, 200);
    assert_eq!(server.run("status --json").json()["version"], 2);
}
