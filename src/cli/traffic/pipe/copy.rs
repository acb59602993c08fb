//! The thread that moves the bytes.

use std::{
    io::{self, ErrorKind, Read},
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use tokio::runtime::Handle;

use crate::{
    cli::{Failure, stdout::RawStdout, traffic::progress::Reading},
    client::Pacer,
};

const BUFFER: usize = 128 * 1024;
/// What a shell reports for a filter that was ended by SIGPIPE.
pub(super) const BROKEN_PIPE: u8 = 128 + 13;

/// What the copying thread shows to the task that reports its progress.
#[derive(Default)]
pub(super) struct Flow {
    pub bytes: AtomicU64,
    /// Some input has been read, and not yet written.
    pub has_data: AtomicBool,
}

impl Flow {
    pub fn read(&self) -> Reading {
        Reading { bytes: self.bytes.load(Relaxed), has_data: self.has_data.load(Relaxed) }
    }
}

/// Copies until the input ends. It waits for the reader first and for the grant second, so that a write
/// never sits on bytes that a later cut has taken back.
pub(super) fn copy(
    pacer: &Pacer,
    per_byte: f64,
    runtime: &Handle,
    flow: &Flow,
) -> Result<(), Failure> {
    let (mut input, mut output) = (io::stdin().lock(), RawStdout::open()?);
    let mut buffer = vec![0; BUFFER];
    loop {
        let length = read(&mut input, &mut buffer)?;
        if length == 0 {
            return Ok(());
        }
        flow.has_data.store(true, Relaxed);
        let mut rest = &buffer[..length];
        while !rest.is_empty() {
            let room = output.wait_for_room().map_err(cannot_write)?;
            let permit = runtime.block_on(pacer.permit(rest.len().min(room), per_byte))?;
            let written = write(&mut output, &rest[..permit.bytes])?;
            pacer.give_back((permit.bytes - written) as f64 * per_byte);
            flow.bytes.fetch_add(written as u64, Relaxed);
            rest = &rest[written..];
        }
        flow.has_data.store(false, Relaxed);
    }
}

fn read(input: &mut impl Read, buffer: &mut [u8]) -> Result<usize, Failure> {
    loop {
        match input.read(buffer) {
            Ok(length) => return Ok(length),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            // Another program on the same pipe, such as ssh, may have made it non-blocking.
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                std::thread::sleep(Duration::from_millis(1));
            }
            Err(error) => return Err(Failure::Failed(format!("cannot read: {error}"))),
        }
    }
}

/// Returns how many of the bytes were written, which may be none.
fn write(output: &mut RawStdout, bytes: &[u8]) -> Result<usize, Failure> {
    match output.write(bytes) {
        Ok(0) => Err(Failure::CutShort(BROKEN_PIPE)),
        Ok(written) => Ok(written),
        Err(error) => match error.kind() {
            ErrorKind::Interrupted | ErrorKind::WouldBlock => Ok(0),
            ErrorKind::BrokenPipe => Err(Failure::CutShort(BROKEN_PIPE)),
            _ => Err(cannot_write(error)),
        },
    }
}

fn cannot_write(error: io::Error) -> Failure {
    Failure::Failed(format!("cannot write: {error}"))
}
