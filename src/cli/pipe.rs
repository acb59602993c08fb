//! `pipe`: standard input to standard output, at the granted rate.

use std::{
    io::{self, ErrorKind, Read, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use tokio::runtime::Handle;

use super::{Failure, Remote, interruption, output, source::Terms};
use crate::{
    client::{self, Grant, Pacer},
    formats::quantity::show,
    model::unit,
};

const BUFFER: usize = 128 * 1024;
const TICK: Duration = Duration::from_millis(250);
/// Shorter waits for a grant are ordinary, and pass without a word.
const STALL: Duration = Duration::from_secs(2);
/// What a shell reports for a filter that was ended by SIGPIPE.
const BROKEN_PIPE: u8 = 128 + 13;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The source's name [default: the host and the process id]. With no path, it is that of a
    /// source in the network file
    #[arg(long, required_unless_present = "way")]
    id: Option<String>,
    #[command(flatten)]
    terms: Terms,
    /// Show no progress line
    #[arg(long, short)]
    quiet: bool,
}

/// What the copying thread shows to the one that reports.
#[derive(Default)]
struct Flow {
    bytes: AtomicU64,
    has_data: AtomicBool,
}

pub(super) async fn run(Args { id, terms, quiet }: Args, remote: &Remote) -> Result<(), Failure> {
    let unit = remote.wait_for_unit().await?;
    let per_byte = unit::per_byte(&unit)?;
    let has_made_up_id = id.is_none();
    let id = id.unwrap_or_else(|| {
        format!("pipe-{}-{}", gethostname::gethostname().to_string_lossy(), std::process::id())
    });
    let client = remote.client()?;
    let interrupted = interruption()?;
    let pacer = match client.pacer(terms.source(&id, &unit)?).await {
        Err(error) if error.kind() == client::ErrorKind::Denied && has_made_up_id => {
            return Err(Failure::Denied(format!("{error} (this pipe is {id:?}; --id names it)")));
        }
        pacer => pacer?,
    };

    let flow = Arc::new(Flow::default());
    let copying = tokio::task::spawn_blocking({
        let (pacer, flow, runtime) = (pacer.clone(), flow.clone(), Handle::current());
        move || copy(&flow, |most| Ok(runtime.block_on(pacer.take_bytes(most, per_byte))?))
    });
    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
    let result = tokio::select! {
        copied = copying => copied.map_err(Failure::failed).flatten(),
        failure = report(&pacer, &flow, &bar) => Err(failure),
        signal = interrupted => Err(Failure::Cut(128 + signal)),
    };
    bar.finish_and_clear();
    pacer.release().await;
    result
}

/// `allow` waits until some of so many bytes may be written, and says how many.
fn copy(flow: &Flow, allow: impl Fn(usize) -> Result<usize, Failure>) -> Result<(), Failure> {
    let (mut input, mut output, mut buffer) =
        (io::stdin().lock(), unbuffered_stdout()?, vec![0; BUFFER]);
    loop {
        let length = patiently(|| input.read(&mut buffer));
        let mut rest =
            &buffer[..length.map_err(|error| Failure::Failed(format!("cannot read: {error}")))?];
        if rest.is_empty() {
            return Ok(output.flush()?);
        }
        flow.has_data.store(true, Relaxed);
        while !rest.is_empty() {
            let mut allowed = rest.split_off(..allow(rest.len())?).unwrap_or_default();
            while !allowed.is_empty() {
                let written = match patiently(|| output.write(allowed)) {
                    Ok(0) => Err(Failure::Cut(BROKEN_PIPE)),
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                        Err(Failure::Cut(BROKEN_PIPE))
                    }
                    result => {
                        result.map_err(|error| Failure::Failed(format!("cannot write: {error}")))
                    }
                }?;
                flow.bytes.fetch_add(written as u64, Relaxed);
                allowed = &allowed[written..];
            }
        }
        flow.has_data.store(false, Relaxed);
    }
}

/// Another program on the same pipe, such as ssh, may have made it non-blocking.
fn patiently(mut transfer: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
    loop {
        match transfer() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                std::thread::sleep(Duration::from_millis(1))
            }
            result => return result,
        }
    }
}

/// Rust's own would hold back what follows the last newline, and so undo the pacing.
#[cfg(unix)]
fn unbuffered_stdout() -> io::Result<std::fs::File> {
    Ok(std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()?.into())
}

#[cfg(windows)]
fn unbuffered_stdout() -> io::Result<std::fs::File> {
    Ok(std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned()?.into())
}

/// Keeps the progress line, and tells of stalls. Returns when the lease has ended for good.
async fn report(pacer: &Pacer, flow: &Flow, bar: &ProgressBar) -> Failure {
    if let Ok(style) = ProgressStyle::with_template(
        "{decimal_bytes} in {elapsed}, {decimal_bytes_per_sec}, {wide_msg}",
    ) {
        bar.set_style(style);
    }
    let (mut moving, mut has_stalled) = (Instant::now(), false);
    loop {
        tokio::time::sleep(TICK).await;
        let grant = match pacer.grant() {
            Ok(grant) => grant,
            Err(error) => return Failure::failed(error),
        };
        bar.set_position(flow.bytes.load(Relaxed));
        bar.set_message(format!("granted {}", show(grant.rate, pacer.unit())));
        if grant.rate > 0.0 || !flow.has_data.load(Relaxed) {
            moving = Instant::now();
        }
        if std::mem::replace(&mut has_stalled, moving.elapsed() >= STALL) != has_stalled {
            let news = if has_stalled {
                format!("stalled: {}", why_stalled(&grant))
            } else {
                "moving again".into()
            };
            bar.suspend(|| output::note(format_args!("shadowprice pipe: {news}")));
        }
    }
}

fn why_stalled(grant: &Grant) -> &'static str {
    match grant {
        Grant { expired: true, .. } => {
            "the lease has run out; the server is away, or has no room for it"
        }
        Grant { blocked: true, .. } => "a link on the path is down, or has no room",
        Grant { raise_pending: true, .. } => "waiting for other clients to make room",
        _ => "the price is above what this source will pay",
    }
}
