//! Writes to standard output and standard error.
//!
//! `println!` would panic on a closed pipe or a full disk, and would block past Ctrl-C if the
//! reader has stalled. Here a failure is remembered for the exit status, and a signal ends the
//! wait.

use std::fs::File;
use std::io::{ErrorKind, Result, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::interrupt;

/// After Ctrl-C or SIGTERM, writing ends if the reader takes nothing for this long.
const PATIENCE: Duration = Duration::from_secs(1);
/// Text goes out in pieces of this size, so that a slow reader can be told from a stalled one.
const PIECE_BYTES: usize = 4096;
/// The pause before the next try, if a non-blocking stream is full.
const RETRY_INTERVAL: Duration = Duration::from_millis(1);

/// The state of a stream. Nothing more is written to a stream that is not open, since the text
/// would have a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Open,
    /// Its reader has closed it, as `head` does when it has had enough.
    Closed,
    /// A write has failed, as on a full disk.
    Failed,
    /// Its reader took nothing more after the command had been told to stop.
    Stalled,
}

static OUTPUT: Mutex<State> = Mutex::new(State::Open);
static ERRORS: Mutex<State> = Mutex::new(State::Open);

fn locked(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn output_state() -> State {
    *locked(&OUTPUT)
}

/// Writes to standard output. The first failure is reported on standard error.
pub fn write_output(text: String) {
    let mut state = locked(&OUTPUT);
    if *state == State::Open {
        *state = write(std::io::stdout().as_fd(), text).unwrap_or_else(|error| {
            write_errors(format!(
                "error: cannot write to standard output: {error}; check where it leads, and the \
                 free space there\n"
            ));
            State::Failed
        });
    }
}

/// Writes to standard error. A failure is ignored, since there is nowhere to report it, and the
/// next line may get through.
pub fn write_errors(text: String) {
    let mut state = locked(&ERRORS);
    if *state == State::Open {
        *state = write(std::io::stderr().as_fd(), text).unwrap_or(State::Open);
    }
}

/// Returns once the text is written, or the stream is given up. A blocked write cannot be
/// cancelled, so another thread does the writing and reports each piece.
fn write(stream: BorrowedFd, text: String) -> Result<State> {
    // The standard library's `stdout()` ignores writes to a bad descriptor. A `File` reports them.
    let mut file = File::from(stream.try_clone_to_owned()?);
    let (report, pieces) = mpsc::channel();
    std::thread::Builder::new().spawn(move || {
        for piece in text.as_bytes().chunks(PIECE_BYTES) {
            let written = write_piece(&mut file, piece);
            let has_failed = written.is_err();
            // The send fails once the caller has given the stream up.
            if report.send(written).is_err() || has_failed {
                break;
            }
        }
    })?;
    loop {
        // The flag is read before the wait, so that the reader gets a whole wait after a signal.
        let is_last_chance = interrupt::is_raised();
        match pieces.recv_timeout(PATIENCE) {
            Ok(Err(error)) if error.kind() == ErrorKind::BrokenPipe => return Ok(State::Closed),
            Ok(written) => written?,
            Err(RecvTimeoutError::Timeout) if is_last_chance => return Ok(State::Stalled),
            Err(RecvTimeoutError::Timeout) => {}
            // The thread has ended, so every piece is written.
            Err(RecvTimeoutError::Disconnected) => return Ok(State::Open),
        }
    }
}

/// As `write_all`, but it also waits for a non-blocking stream.
fn write_piece(file: &mut File, mut piece: &[u8]) -> Result<()> {
    while !piece.is_empty() {
        match file.write(piece) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(length) => piece = &piece[length..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                std::thread::sleep(RETRY_INTERVAL);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
