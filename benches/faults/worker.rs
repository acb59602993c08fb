//! Each fleet runs in a process of its own, so that its clients have a network namespace of their own.
//! Faults go to it and outcomes come back, as lines of JSON.

use std::{
    env,
    io::{BufRead, BufReader, Lines, Write, stdin},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
};

use crate::{drill::Drill, fault::Fault, judge::Outcome};

/// The worker's side. It takes its fleet down when stdin closes.
pub fn serve(released: &Path) {
    let mut drill = Drill::start(released);
    for line in stdin().lines() {
        let outcome = drill.strike(serde_json::from_str(&line.unwrap()).unwrap());
        println!("{}", serde_json::to_string(&outcome).unwrap());
    }
}

pub struct Worker {
    child: Child,
    outcomes: Lines<BufReader<ChildStdout>>,
}

impl Worker {
    pub fn start(released: &Path) -> Self {
        // In a session of its own it outlives Ctrl-C, for long enough to stop its database.
        let mut command = Command::new("setsid");
        command.args(["unshare", "--net"]).arg(env::current_exe().unwrap());
        command.args(["--worker", "--released"]).arg(released.canonicalize().unwrap());
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().expect("util-linux is installed");
        Self { outcomes: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    pub fn strike(&mut self, fault: Fault) -> Outcome {
        _ = writeln!(self.child.stdin.as_ref().unwrap(), "{}", serde_json::json!(fault));
        let line = self.outcomes.next();
        line.map_or_else(Outcome::stuck, |line| serde_json::from_str(&line.unwrap()).unwrap())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Waiting closes its stdin first.
        _ = self.child.wait();
    }
}
