//! The networks on which `benches/peers` compares shadowprice with other solvers.

use std::{fs, io, path::Path};

use fastrand::Rng;

use crate::workload::{Source, Workload};

const SIZES: [usize; 5] = [100, 1000, 10_000, 100_000, 1_000_000];

/// Writes `table/` with one file for each case, and `sizes/` with two workloads at five sizes.
pub fn write_all(folder: &Path) -> io::Result<()> {
    let mut files = Vec::new();
    for (name, count, kinds) in [
        ("B4", 132, &["greedy", "capped", "alpha2", "linear", "mixed"][..]),
        (
            "UsCarrier",
            5000,
            &["greedy", "capped", "linear", "mixed", "floors", "alpha4", "alpha0.5"],
        ),
        ("Kdl", 5000, &["capped", "alpha2", "linear"]),
        ("ASN2k", 20_000, &["capped", "linear"]),
    ] {
        files.extend(
            kinds.iter().map(|kind| {
                (format!("{name}, {kind}"), Workload::new(name, count, 4, kind).json())
            }),
        );
    }
    files.extend([
        ("ASN2k, one path, linear".into(), Workload::new("ASN2k", 20_000, 1, "linear").json()),
        (
            "UsCarrier, greedy in 125 groups".into(),
            Workload::new("UsCarrier", 5000, 4, "greedy").json_in_groups(5),
        ),
        ("Leaf-spine, capped".into(), leaf_spine().json()),
        ("Chain, greedy".into(), chain().json()),
        ("Random, greedy".into(), random(1.0).json()),
        ("Random, linear".into(), random(0.0).json()),
    ]);
    ["table", "sizes"].into_iter().try_for_each(|part| fs::create_dir_all(folder.join(part)))?;
    for (nth, (name, text)) in files.into_iter().enumerate() {
        fs::write(folder.join(format!("table/{nth:02} {name}.json")), text)?;
    }
    for (kind, count) in
        ["capped", "linear"].into_iter().flat_map(|kind| SIZES.map(|count| (kind, count)))
    {
        fs::write(
            folder.join(format!("sizes/{kind} {count}.json")),
            Workload::new("ASN2k", count, 1, kind).json(),
        )?;
    }
    Ok(())
}

/// 32 leaves with 16 hosts each, and 4 spines. Each source runs between two hosts, over every spine.
fn leaf_spine() -> Workload {
    let (rng, hosts, per_leaf, spines) = (&mut Rng::with_seed(0), 512, 16, 4);
    let trunks = hosts / per_leaf * spines;
    let mut capacities = vec![25e9; 2 * hosts];
    capacities.resize(2 * hosts + 2 * trunks, 40e9);
    let paths = |_| {
        let from = rng.usize(..hosts);
        let to = (from + rng.usize(per_leaf..hosts - per_leaf)) % hosts;
        let trunk = |host: usize, spine| 2 * hosts + host / per_leaf * spines + spine;
        (0..spines)
            .map(|spine| vec![from, trunk(from, spine), trunks + trunk(to, spine), hosts + to])
            .collect()
    };
    Workload::on(capacities, (0..5000).map(paths).collect(), "capped", &mut Rng::with_seed(1))
}

/// 500 links in a row. Each source crosses a stretch of up to 200 of them.
fn chain() -> Workload {
    let rng = &mut Rng::with_seed(0);
    let capacities: Vec<_> = (0..500).map(|_| 1e9 * (1.0 + 9.0 * rng.f64())).collect();
    let path = |_| {
        let length = rng.usize(1..=200);
        let first = rng.usize(..=capacities.len() - length);
        vec![(first..first + length).collect()]
    };
    let paths = (0..5000).map(path).collect();
    Workload::on(capacities, paths, "greedy", rng)
}

/// The recipe of Sreekumar, Degleris and Rajagopal, *Large-Scale Network Utility Maximization via GPU-Accelerated Proximal
/// Message Passing*: twice as many links as sources, routes of about 10 random links, and capacities from 0.1 to 1.
fn random(alpha: f64) -> Workload {
    let (rng, count) = (&mut Rng::with_seed(0), 2000);
    let capacities: Vec<_> = (0..2 * count).map(|_| 0.1 + 0.9 * rng.f64()).collect();
    let source = |_| {
        let mut path: Vec<_> = (0..2 * count).filter(|_| rng.usize(..2 * count) < 10).collect();
        path.extend(path.is_empty().then(|| rng.usize(..2 * count)));
        Source { paths: vec![path], alpha, weight: 1.0, min_rate: 0.0, max_rate: None }
    };
    Workload { capacities, sources: (0..count).map(source).collect() }
}
