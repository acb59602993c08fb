//! `split` and `peer`: solving with no coordinator, as one process for each agent.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    time::Duration,
};

use serde_json::json;

use crate::{
    algorithm::{Algorithm, Coupled, Peer},
    cli::{
        Failure,
        input::{self, MethodFlags},
        output,
    },
    peer::{Neighbour, PartFile},
};

/// The version of the files that `split` writes.
const FORMAT: u32 = 1;

#[derive(clap::Args)]
pub(in crate::cli) struct SplitArgs {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// A new or empty folder for the parts
    folder: PathBuf,
    #[command(flatten)]
    method: MethodFlags,
    /// How many rounds the agents run. None of them can see whether the whole has converged
    #[arg(long, value_name = "N", default_value_t = 2000)]
    rounds: u64,
    /// The port of the first agent, on loopback. The others follow it
    #[arg(long, value_name = "PORT", default_value_t = 7100, value_parser = clap::value_parser!(u16).range(1..))]
    first_port: u16,
}

#[derive(clap::Args)]
pub(in crate::cli) struct PeerArgs {
    /// One of the files that `split` wrote
    part: PathBuf,
    /// How long to wait for neighbours to start
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = humantime::parse_duration)]
    wait: Duration,
    /// Print the agent's vector after every so many rounds, and not only after the last
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    every: Option<u64>,
}

fn bad_file(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::BadInput(format!("{}: {cause}", path.display()))
}

pub(super) fn split(
    SplitArgs { file, folder, method, rounds, first_port }: SplitArgs,
    json: bool,
) -> Result<(), Failure> {
    let network = input::network_file(&file)?.at(jiff::Timestamp::now());
    if !network.groups.is_empty() {
        let reason = "only the method scaled takes groups, and it needs a coordinator; use `solve`";
        return Err(input::refusal(&file, reason));
    }
    let parts = Coupled::split(&network, &Algorithm::new(&method.over(network.method.clone()))?)?;
    let addresses: Vec<_> =
        (first_port..=u16::MAX).map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port))).collect();
    if parts.len() > addresses.len() {
        return Err(Failure::BadInput(format!(
            "--first-port: too few ports follow it for {} agents",
            parts.len()
        )));
    }
    fs::create_dir_all(&folder).map_err(|error| bad_file(&folder, error))?;
    if fs::read_dir(&folder)?.next().is_some() {
        return Err(bad_file(&folder, "is not empty"));
    }
    let (run, width) = (crate::wire::unique_id().to_string(), parts.len().to_string().len());
    let mut rows = Vec::new();
    for (part, &listen) in parts.iter().zip(&addresses) {
        let neighbour = |&other: &usize| Neighbour {
            id: parts[other].id.clone(),
            address: addresses[other].to_string(),
        };
        let neighbours = part.neighbours.iter().map(neighbour).collect();
        let file = PartFile {
            format: FORMAT,
            run: run.clone(),
            rounds,
            listen,
            neighbours,
            part: part.clone(),
        };
        let path = folder.join(format!("{:0width$}.json", part.number));
        fs::write(&path, serde_json::to_vec_pretty(&file).map_err(Failure::failed)?)?;
        rows.push([
            part.id.clone(),
            listen.to_string(),
            part.neighbours.len().to_string(),
            path.display().to_string(),
        ]);
    }
    if json {
        let rows: Vec<_> = rows
            .iter()
            .map(|[id, listen, _, file]| json!({ "id": id, "listen": listen, "file": file }))
            .collect();
        return Ok(output::json(&json!({ "parts": rows }))?);
    }
    Ok(output::table(["AGENT", "ADDRESS", "NEIGHBOURS", "FILE"], rows)?)
}

pub(super) async fn run(
    PeerArgs { part: path, wait, every }: PeerArgs,
    json: bool,
) -> Result<(), Failure> {
    let bytes = fs::read(&path).map_err(|error| bad_file(&path, error))?;
    let file: PartFile = serde_json::from_slice(&bytes).map_err(|error| {
        bad_file(&path, format_args!("is not a part that `split` wrote: {error}"))
    })?;
    if file.format != FORMAT || file.neighbours.len() != file.part.neighbours.len() {
        return Err(bad_file(&path, "is of another format, or has lost a neighbour"));
    }
    if !file.listen.ip().is_loopback() {
        return Err(bad_file(
            &path,
            "listen: peers have no authentication, so they listen on loopback only",
        ));
    }
    let mut peer = file.part.start().map_err(|invalid| bad_file(&path, invalid))?;
    let print = |peer: &dyn Peer| {
        let (id, rounds, (iterate, average)) = (&file.part.id, peer.rounds(), peer.values());
        if json {
            return output::json(
                &json!({ "id": id, "rounds": rounds, "iterate": iterate, "average": average }),
            );
        }
        output::line(format_args!(
            "{} after round {rounds}: {}",
            id.escape_debug(),
            output::vector(&iterate)
        ))
    };
    // Its neighbours need it to go on, even if nobody reads what it prints.
    let after_round = |peer: &dyn Peer| {
        if peer.rounds() < file.rounds
            && every.is_some_and(|every| peer.rounds().is_multiple_of(every))
        {
            _ = print(peer);
        }
    };
    crate::peer::run(&file, &mut *peer, wait.min(Duration::from_hours(24 * 365)), after_round)
        .await
        .map_err(Failure::Failed)?;
    Ok(print(&*peer)?)
}
