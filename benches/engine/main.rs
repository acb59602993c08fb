//! The engine's tables in `docs/performance.md`.
//!
//!     cargo bench --features internals --bench engine -- [rounds] [accuracy] [million] [kinds] [private] [groups] [far-apart]
//!     cargo bench --features internals --bench engine -- against OTHER_BINARY
//!     cargo bench --features internals --bench engine -- cases FOLDER
//!     cargo bench --features internals --bench engine -- write TOPOLOGY SOURCES FILE

mod bare;
mod binaries;
mod cases;
mod workload;

use std::time::Duration;

use bare::BarePass;
use peak_alloc::PeakAlloc;
use shadowprice::internals::{Instance, Solved};
use workload::{KINDS, Workload};

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;

const TABLE: [(&str, usize); 4] =
    [("B4", 132), ("UsCarrier", 5000), ("Kdl", 5000), ("ASN2k", 20_000)];

fn median(mut measure: impl FnMut() -> Duration) -> f64 {
    let mut times = [(); 5].map(|()| measure());
    times.sort();
    times[2].as_secs_f64()
}

fn rounds() {
    println!("| Rounds to `optimal` | Sources | {} |", KINDS.join(" | "));
    for (name, count) in TABLE {
        let rounds = KINDS.map(|kind| {
            Instance::read(&Workload::new(name, count, 4, kind).json()).solve().rounds.to_string()
        });
        println!("| {name} | {count} | {} |", rounds.join(" | "));
    }
}

/// The reference is solved to a gap of 1e-12, which proves its rates to far more digits than are shown.
fn accuracy() {
    let kinds = KINDS.into_iter().filter(|&kind| kind != "linear");
    println!("| The worst source's error | {} |", kinds.clone().collect::<Vec<_>>().join(" | "));
    for (name, count) in TABLE {
        let errors = kinds.clone().map(|kind| {
            let workload = Workload::new(name, count, 4, kind);
            let instance = Instance::read(&workload.json());
            let (found, best) = (instance.solve().rates, instance.solve_within(1e-12).rates);
            let curved = (0..count).filter(|&source| workload.sources[source].alpha > 0.0);
            let errors = curved.map(|source| (found[source] / best[source] - 1.0).abs());
            format!("{:.2}%", 100.0 * errors.fold(0.0, f64::max))
        });
        println!("| {name} | {} |", errors.collect::<Vec<_>>().join(" | "));
    }
}

/// The problems whose prices lie many orders of magnitude apart, on which the default method is slowest.
fn far_apart() {
    println!("| Prices far apart | Sources | classes | alpha4 |");
    for (name, count) in TABLE {
        let results = ["classes", "alpha4"].map(|kind| {
            let instance = Instance::read(&Workload::new(name, count, 4, kind).json());
            let Solved { is_optimal, rounds, time, .. } = instance.attempt(1e-4);
            format!(
                "{rounds} rounds, {time:.1?}{}",
                if is_optimal { "" } else { ", `round_limit`" }
            )
        });
        println!("| {name} | {count} | {} |", results.join(" | "));
    }
}

fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

fn million() {
    let [(.., small_time, small_bytes), (instance, bare, time, bytes)] =
        [100_000, 1_000_000].map(|count| {
            let workload = Workload::new("ASN2k", count, 1, "capped");
            let (instance, bare) = (Instance::read(&workload.json()), BarePass::new(&workload));
            MEMORY.reset_peak_usage();
            let (before, rounds) = (MEMORY.current_usage(), instance.solve().rounds);
            let (bytes, time) =
                ((MEMORY.peak_usage() - before) as f64, median(|| instance.solve().time));
            println!(
                "{count} sources: {rounds} rounds, {:.0} ms, {:.0} bytes a source",
                1e3 * time,
                bytes / count as f64
            );
            (instance, bare, time, bytes)
        });
    let mut pairs =
        [(); 5].map(|()| [instance.time_round(32), bare.time(32)].map(|time| time.as_secs_f64()));
    pairs.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    let ([round, bare], change) = (pairs[2], median(|| instance.time_change(10_000)));
    println!(
        "a round, with its share of restarts / a bare pass: {:.2} ({:.1} and {:.1} ms)",
        round / bare,
        1e3 * round,
        1e3 * bare
    );
    println!("a cold solve / a bare pass: {:.0}", time / bare);
    println!(
        "back to 1e-3 after 1% change / a cold solve: {:.2} ({:.0} ms)",
        change / time,
        1e3 * change
    );
    println!(
        "ten times the sources: {:.1} times the time, {:.1} times the memory",
        time / small_time,
        bytes / small_bytes
    );
}

/// 100,000 sources in 1,000 groups of three levels, against the same sources in none.
fn groups() {
    for kind in ["greedy", "capped"] {
        let workload = Workload::new("ASN2k", 100_000, 1, kind);
        let [flat, grouped] =
            [0, 10].map(|branches| Instance::read(&workload.json_in_groups(branches)));
        let mut pairs = [(); 5].map(|()| [flat.solve(), grouped.solve()]);
        let ratio = |[flat, grouped]: &[Solved; 2]| grouped.time.div_duration_f64(flat.time);
        pairs.sort_by(|a, b| ratio(a).total_cmp(&ratio(b)));
        let [flat, grouped] = &pairs[2];
        println!(
            "{kind}, in groups / flat: {:.2} (from {:.2} to {:.2}); {} rounds in {:.0?}, and {} in {:.0?}",
            ratio(&pairs[2]),
            ratio(&pairs[0]),
            ratio(&pairs[4]),
            grouped.rounds,
            grouped.time,
            flat.rounds,
            flat.time
        );
    }
}

/// A round of other kinds of source, against one of `capped`.
fn kinds() {
    for (topology, count, tries) in [("ASN2k", 200_000, 1), ("ASN2k", 50_000, 4)] {
        let read = |kind| Instance::read(&Workload::new(topology, count, tries, kind).json());
        let plain = read("capped");
        for kind in ["floors", "alpha2", "alpha4", "alpha0.5"] {
            let other = read(kind);
            let mut ratios =
                [(); 7].map(|()| other.time_round(64).div_duration_f64(plain.time_round(64)));
            ratios.sort_by(f64::total_cmp);
            let [least, .., most] = ratios;
            println!(
                "a round of {kind} / capped, up to {tries} paths: {:.2} ({least:.2} to {most:.2})",
                ratios[3]
            );
        }
    }
}

/// From a join to the allocator's first targets, with one private source and with none.
fn private() {
    let instance = Instance::read(&Workload::new("ASN2k", 20_000, 1, "greedy").json());
    let mut pairs =
        [(); 5].map(|()| [true, false].map(|has_private| instance.time_join(has_private)));
    let ratio = |[with, without]: &[Duration; 2]| with.div_duration_f64(*without);
    pairs.sort_by(|a, b| ratio(a).total_cmp(&ratio(b)));
    let [least, median, most] = [0, 2, 4].map(|nth| ratio(&pairs[nth]));
    println!(
        "a join beside a private source / beside none: {median:.2} ({least:.2} to {most:.2}); {:.1?}",
        pairs[2]
    );
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if let [verb, topology, count, file] = &words[..]
        && verb == "write"
    {
        return Ok(std::fs::write(
            file,
            Workload::new(topology, count.parse()?, 1, "capped").json(),
        )?);
    }
    if let [verb, folder] = &words[..]
        && verb == "cases"
    {
        return Ok(cases::write_all(folder.as_ref())?);
    }
    if let [verb, other] = &words[..]
        && verb == "against"
    {
        binaries::compare(other);
        return Ok(());
    }
    let parts: [(&str, fn()); 7] = [
        ("rounds", rounds),
        ("accuracy", accuracy),
        ("million", million),
        ("groups", groups),
        ("kinds", kinds),
        ("private", private),
        ("far-apart", far_apart),
    ];
    parts
        .into_iter()
        .filter(|(name, _)| words.is_empty() || words.iter().any(|word| word == name))
        .for_each(|(_, run)| run());
    Ok(())
}
