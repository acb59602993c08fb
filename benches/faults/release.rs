//! Release 0.1.0, built from git history.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

const COMMIT: &str = "99477ce";

/// Returns the binary. It is kept under `target`, so only the first run waits for it.
pub fn build() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("release-{COMMIT}"));
    std::fs::create_dir_all(&folder).unwrap();
    let archive = folder.join("source.tar");
    run(Command::new("git")
        .args(["-C", env!("CARGO_MANIFEST_DIR"), "archive", COMMIT, "--output"])
        .arg(&archive));
    run(Command::new("tar").arg("-xf").arg(&archive).current_dir(&folder));
    run(Command::new(env!("CARGO"))
        .args(["build", "--locked", "--bin", "shadowprice", "--target-dir", "target"])
        .current_dir(&folder));
    folder.join("target/debug/shadowprice")
}

fn run(command: &mut Command) {
    assert!(command.status().unwrap().success(), "{command:?} failed; pass --released instead");
}
