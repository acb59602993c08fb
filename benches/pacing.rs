//! What pacing costs: `pipe` against `cat`, and `acquire` against a round trip. Linux only.
//!
//!     cargo bench --bench pacing

mod support;

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    process::{Command, Stdio},
    thread,
    time::Instant,
};

use shadowprice::client::{Client, Source};
use support::{BINARY, Outcome, Server};

const CHUNK: usize = 128 << 10;
const MIB: usize = 1 << 20;

/// Sends so many bytes through a filter. Returns its speed in bytes a second, and its peak memory in kB.
fn through(filter: &mut Command, length: usize) -> Outcome<(f64, f64)> {
    let start = Instant::now();
    let mut child = filter.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let (mut input, output) = child.stdin.take().zip(child.stdout.take()).ok_or("no pipes")?;
    let feeder = thread::spawn(move || {
        (0..length / CHUNK).try_for_each(|_| input.write_all(&[7; CHUNK])).map(|()| input)
    });
    let (mut output, mut buffer) = (output.take(length as u64), vec![0; CHUNK]);
    while output.read(&mut buffer)? > 0 {}
    let speed = length as f64 / start.elapsed().as_secs_f64();
    let status = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse().ok());
    drop(feeder.join());
    child.wait()?;
    Ok((speed, peak.ok_or("no peak")?))
}

fn loopback_round_trip() -> Outcome<f64> {
    const TRIPS: u32 = 20_000;
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let (mut near, (mut far, _)) =
        (TcpStream::connect(listener.local_addr()?)?, listener.accept()?);
    thread::spawn(
        move || while far.read_exact(&mut [0]).and_then(|()| far.write_all(&[0])).is_ok() {},
    );
    let start = Instant::now();
    (0..TRIPS).try_for_each(|_| near.write_all(&[0]).and_then(|()| near.read_exact(&mut [0])))?;
    Ok(start.elapsed().as_secs_f64() / f64::from(TRIPS))
}

/// The seconds that `acquire` takes, and those of `try_acquire` and `settle` together.
async fn acquire(address: &str) -> Outcome<(f64, f64)> {
    const CALLS: u32 = 5_000_000;
    let pacer = Client::connect(address).await?.pacer(Source::new("bench").path(["wide"])).await?;
    let start = Instant::now();
    for _ in 0..CALLS {
        pacer.acquire(1).await?;
    }
    let (plain, start) = (start.elapsed(), Instant::now());
    for _ in 0..CALLS {
        let mut ticket = pacer.try_acquire(1, &[("wide", 2.0)])?.ticket.ok_or("denied")?;
        ticket.settle(&[("wide", 3.0)])?;
    }
    Ok((plain.as_secs_f64() / f64::from(CALLS), start.elapsed().as_secs_f64() / f64::from(CALLS)))
}

fn main() -> Outcome<()> {
    let server = Server::start()?;
    server.apply("default", "links = [{ id = 'wide', capacity = '1T' }]")?;
    let address = server.address.clone();
    let pipe = |length| {
        through(
            Command::new(BINARY).args(["pipe", "-q", "--path", "wide", "--server", &address]),
            length,
        )
    };
    let mut pairs = Vec::new();
    for _ in 0..5 {
        pairs.push((through(&mut Command::new("cat"), 4096 * MIB)?.0, pipe(4096 * MIB)?));
    }
    pairs.sort_by(|a, b| (a.1.0 / a.0).total_cmp(&(b.1.0 / b.0)));
    let (cat, (speed, large)) = pairs[2];
    println!(
        "pipe / cat, 4 GiB, median of 5 pairs: {:.2} ({:.2} and {:.2} GB/s)",
        speed / cat,
        speed / 1e9,
        cat / 1e9
    );
    println!("peak memory, 4 GiB / 64 MiB: {:.2} ({large} kB)", large / pipe(64 * MIB)?.1);

    let ((call, settled), trip) =
        (tokio::runtime::Runtime::new()?.block_on(acquire(&address))?, loopback_round_trip()?);
    println!(
        "acquire / one byte there and back on loopback: {:.4} ({:.0} ns and {:.0} ns)",
        call / trip,
        call * 1e9,
        trip * 1e9
    );
    println!("try_acquire and settle / acquire: {:.1} ({:.0} ns)", settled / call, settled * 1e9);
    Ok(())
}
