//! Standard output as a file descriptor: whether anyone still reads it, and writes that do not wait.

use std::time::Duration;

pub(super) use system::RawStdout;

use super::Failure;

const CHECK_PERIOD: Duration = Duration::from_millis(250);

/// Returns once nobody can read standard output any more. Without this, a command that has nothing to
/// write would never find out.
pub(super) async fn reader_gone() {
    while !system::is_reader_gone() {
        tokio::time::sleep(CHECK_PERIOD).await;
    }
}

/// Runs `work` for as long as someone can read what it prints.
pub(super) async fn while_read(
    work: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
    tokio::select! {
        result = work => result,
        () = reader_gone() => Err(Failure::OutputClosed),
    }
}

#[cfg(unix)]
mod system {
    use std::{
        fs::File,
        io::{self, IsTerminal, Write},
        os::{fd::AsFd, unix::fs::FileTypeExt},
    };

    use rustix::{
        event::{PollFd, PollFlags, Timespec, poll},
        fs::{Mode, OFlags},
        io::retry_on_intr,
        net::{SendFlags, send},
    };

    /// What a pipe that has any room takes without blocking.
    const PIPE_BUF: usize = if cfg!(target_os = "linux") { 4096 } else { 512 };

    /// Standard output without Rust's buffer, on which the wait for room is apart from the write.
    ///
    /// Other programs may share the descriptor, so its own flags are left as they are.
    pub struct RawStdout {
        file: File,
        kind: Kind,
    }

    enum Kind {
        /// A file that has no reader to wait for, or a pipe that was opened again as non-blocking.
        NeverBlocks,
        Socket,
        /// A terminal or a pipe that blocks unless each write is small.
        Blocks,
    }

    impl RawStdout {
        pub fn open() -> io::Result<Self> {
            let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
            let file_type = file.metadata()?.file_type();
            Ok(if file_type.is_socket() {
                Self { file, kind: Kind::Socket }
            } else if file_type.is_fifo()
                && let Some(file) = open_pipe_again()
            {
                Self { file, kind: Kind::NeverBlocks }
            } else if file_type.is_fifo() || file.is_terminal() {
                Self { file, kind: Kind::Blocks }
            } else {
                Self { file, kind: Kind::NeverBlocks }
            })
        }

        /// Waits until a write would move some bytes or fail, and returns the most to offer it.
        pub fn wait_for_room(&self) -> io::Result<usize> {
            retry_on_intr(|| poll(&mut [PollFd::new(&self.file, PollFlags::OUT)], None))?;
            Ok(if matches!(self.kind, Kind::Blocks) { PIPE_BUF } else { usize::MAX })
        }

        /// Fails with `WouldBlock` if there is no room after all.
        pub fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            match self.kind {
                Kind::Socket => Ok(send(&self.file, bytes, SendFlags::DONTWAIT)?),
                Kind::NeverBlocks | Kind::Blocks => self.file.write(bytes),
            }
        }
    }

    /// On Linux this gives a descriptor for the same pipe that has flags of its own.
    fn open_pipe_again() -> Option<File> {
        let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        rustix::fs::open("/proc/self/fd/1", flags, Mode::empty()).ok().map(File::from)
    }

    pub fn is_reader_gone() -> bool {
        let stdout = io::stdout();
        let mut polled = [PollFd::new(&stdout, PollFlags::OUT)];
        poll(&mut polled, Some(&Timespec::default())).is_ok()
            && polled[0].revents().intersects(PollFlags::ERR | PollFlags::HUP)
    }
}

/// Here a write may block, and the acknowledgement of a cut then waits for it to end.
#[cfg(windows)]
mod system {
    use std::{
        fs::File,
        io::{self, Write},
        os::windows::io::AsHandle,
    };

    /// Standard output without Rust's buffer.
    pub struct RawStdout(File);

    impl RawStdout {
        pub fn open() -> io::Result<Self> {
            Ok(Self(io::stdout().as_handle().try_clone_to_owned()?.into()))
        }

        pub fn wait_for_room(&self) -> io::Result<usize> {
            Ok(usize::MAX)
        }

        pub fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.write(bytes)
        }
    }

    /// Only a write can tell.
    pub fn is_reader_gone() -> bool {
        false
    }
}
