//! A cost that another program computes.
//!
//! The method needs only a cost's proximal step. For each step, the node writes one line of JSON to
//! the program's standard input, with `center` and `weights`. The program prints one line, with the
//! minimizer `x` and the cost's `value` there:
//!
//! ```text
//! x = argmin f(x) + ½ Σ_j weights_j (x_j − center_j)²
//! ```
//!
//! The program stays running between steps. Its standard error goes to the node's log.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use qdpj_core::{Cost, CostError, Step, limits};
use qdpj_formats::Program;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use serde::Deserialize;

/// How long a step may take by default. It is long enough for a solver on a large model, although a
/// program that hangs holds all nodes up for as long.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30 * 60);
/// How much of the end of the program's standard error goes into an error.
const TAIL_BYTES: usize = 2000;
/// The most of its standard error that goes into one entry of the log.
const CHUNK_BYTES: usize = 4096;
/// After the program's output has closed, how long to wait for the rest of its standard error,
/// which usually says why.
const STDERR_WAIT: Duration = Duration::from_secs(1);
/// How long to wait for the exit status, which comes a moment after the streams have closed.
const EXIT_WAIT: Duration = Duration::from_millis(50);

/// What went wrong. Each message continues "the program `…`".
#[derive(Debug, thiserror::Error)]
enum ProgramError {
    #[error("cannot be started: {0}; check that it is installed where the node runs")]
    NotStarted(std::io::Error),
    #[error(
        "gave no answer within {}; make it flush each line, or raise `command_timeout`",
        format_duration(*.0)
    )]
    TimedOut(Duration),
    #[error("closed its output")]
    ClosedOutput,
    #[error("ended ({0})")]
    Ended(ExitStatus),
    #[error("reports: {0}")]
    Reported(String),
    #[error(
        "answered {}; it must print one line {{\"x\": [{variables} finite numbers], \"value\": \
         number}} for each request, and all else to standard error",
        quote(.line.trim())
    )]
    Malformed { line: String, variables: usize },
}

/// A line of the program's output.
#[derive(Deserialize)]
struct Answer {
    x: Option<Vec<f64>>,
    value: Option<f64>,
    error: Option<String>,
}

/// The point and the cost in an answer.
fn parse_answer(line: String, variables: usize) -> Result<(Vec<f64>, f64), ProgramError> {
    // A reported error comes first, whatever else the line holds. JSON has no infinity or NaN, so
    // numbers that parse are finite.
    match serde_json::from_str(&line) {
        Ok(Answer {
            error: Some(error), ..
        }) => Err(ProgramError::Reported(error)),
        Ok(Answer {
            x: Some(x),
            value: Some(value),
            ..
        }) if x.len() == variables => Ok((x, value)),
        _ => Err(ProgramError::Malformed { line, variables }),
    }
}

struct ProgramCost {
    program: Program,
    /// The program is started at the first step, so that merely reading a file never runs it.
    running: Option<Running>,
    /// The cost at the last step's point.
    value: f64,
}

/// The last `TAIL_BYTES` of the program's standard error.
#[derive(Clone, Default)]
struct Tail(Arc<Mutex<Vec<u8>>>);

impl Tail {
    fn lock(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, bytes: &[u8]) {
        let mut tail = self.lock();
        tail.extend_from_slice(bytes);
        let excess = tail.len().saturating_sub(TAIL_BYTES);
        tail.drain(..excess);
    }

    fn text(&self) -> Option<String> {
        let tail = self.lock();
        (!tail.is_empty()).then(|| String::from_utf8_lossy(&tail).trim_end().into())
    }
}

/// A running program. Each of its three streams has a thread, so that a step can time out whether
/// the program has stopped reading or stopped writing.
struct Running {
    child: Child,
    requests: SyncSender<String>,
    answers: Receiver<String>,
    stderr_tail: Tail,
    /// This channel disconnects when the standard error has ended.
    stderr_open: Receiver<()>,
}

fn command(program: &Program) -> Command {
    // As in a shell, only a name without a slash is looked up in PATH.
    let name = &program.command[0];
    let mut command = if name.contains('/') {
        Command::new(program.folder.join(name))
    } else {
        Command::new(name)
    };
    command
        .args(&program.command[1..])
        .current_dir(&program.folder)
        // Python buffers its output to a pipe, and the node would wait for an answer in vain.
        .env("PYTHONUNBUFFERED", "1")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

fn write_requests(mut stdin: ChildStdin) -> SyncSender<String> {
    let (sender, requests) = sync_channel::<String>(1);
    std::thread::spawn(move || {
        requests
            .iter()
            .try_for_each(|request| stdin.write_all(request.as_bytes()))
    });
    sender
}

fn read_answers(stdout: ChildStdout) -> Receiver<String> {
    // The channel is bounded, so a program that prints without end cannot fill the node's memory.
    let (sender, answers) = sync_channel(1);
    std::thread::spawn(move || {
        let mut stdout = BufReader::new(stdout);
        while let Some(line) = read_line(&mut stdout) {
            if sender.send(line).is_err() {
                return;
            }
        }
    });
    answers
}

/// A line of bounded length, or `None` at the end.
fn read_line(reader: impl BufRead) -> Option<String> {
    let mut line = Vec::new();
    let mut bounded = reader.take(limits::MESSAGE_BYTES as u64);
    let length = bounded.read_until(b'\n', &mut line).ok()?;
    (length > 0).then(|| String::from_utf8_lossy(&line).into_owned())
}

/// Copies the standard error into the log and into `tail`. The channel disconnects at its end.
fn log_stderr(mut stderr: ChildStderr, tail: Tail) -> Receiver<()> {
    let (sender, is_open) = sync_channel(0);
    std::thread::spawn(move || {
        let mut chunk = [0; CHUNK_BYTES];
        while let Ok(length @ 1..) = stderr.read(&mut chunk) {
            let text = String::from_utf8_lossy(&chunk[..length]);
            tracing::info!("the program says: {}", text.trim_end());
            tail.push(&chunk[..length]);
        }
        drop(sender);
    });
    is_open
}

impl Running {
    fn start(program: &Program) -> std::io::Result<Self> {
        let mut child = command(program).spawn()?;
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (Some(stdin), Some(stdout), Some(stderr)) = pipes else {
            return Err(std::io::ErrorKind::BrokenPipe.into());
        };
        let stderr_tail = Tail::default();
        Ok(Self {
            child,
            requests: write_requests(stdin),
            answers: read_answers(stdout),
            stderr_open: log_stderr(stderr, stderr_tail.clone()),
            stderr_tail,
        })
    }

    /// Writes a line, and reads one.
    fn ask(&mut self, request: String, timeout: Duration) -> Result<String, ProgramError> {
        // If the program no longer reads, the missing answer below reports that.
        let _ = self.requests.try_send(request);
        match self.answers.recv_timeout(timeout) {
            Ok(line) => Ok(line),
            Err(RecvTimeoutError::Timeout) => Err(ProgramError::TimedOut(timeout)),
            Err(RecvTimeoutError::Disconnected) => Err(self.why_output_closed()),
        }
    }

    fn why_output_closed(&mut self) -> ProgramError {
        let _ = self.stderr_open.recv_timeout(STDERR_WAIT);
        std::thread::sleep(EXIT_WAIT);
        match self.child.try_wait() {
            Ok(Some(status)) => ProgramError::Ended(status),
            _ => ProgramError::ClosedOutput,
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        // Without this wait, each killed program would stay as a zombie while the node runs.
        let _ = self.child.wait();
    }
}

/// The cost of a bundle's program, if it has one. The program starts at its first step.
pub fn program_cost(bundle: &Bundle) -> Option<Box<dyn Cost>> {
    let program = bundle.data.program.clone()?;
    Some(Box::new(ProgramCost {
        program,
        running: None,
        value: 0.0,
    }))
}

impl ProgramCost {
    /// The program's proximal point, and its cost there.
    fn ask(&mut self, center: &[f64], weights: &[f64]) -> Result<(Vec<f64>, f64), ProgramError> {
        let running = match &mut self.running {
            Some(running) => running,
            idle => idle.insert(Running::start(&self.program).map_err(ProgramError::NotStarted)?),
        };
        let request = serde_json::json!({ "center": center, "weights": weights });
        let timeout = self.program.timeout.unwrap_or(DEFAULT_TIMEOUT);
        let line = running.ask(format!("{request}\n"), timeout)?;
        parse_answer(line, weights.len())
    }

    /// Ends a program that has failed, so that a later solve starts it anew.
    fn give_up(&mut self, error: ProgramError) -> CostError {
        let mut message = format!("the program `{}` {error}", self.program.command.join(" "));
        if let Some(running) = self.running.take()
            && let Some(tail) = running.stderr_tail.text()
        {
            message += &format!("\nIts standard error ends:\n{tail}");
        }
        CostError::new(message)
    }
}

impl Cost for ProgramCost {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        let weights: Vec<f64> = (0..x.len()).map(|j| step.weight(j)).collect();
        let answer = self.ask(center, &weights);
        let (point, value) = answer.map_err(|error| self.give_up(error))?;
        x.copy_from_slice(&point);
        self.value = value;
        Ok(())
    }

    fn value(&mut self, _: &[f64]) -> Result<f64, CostError> {
        // A program gives its value only with a step, so this is the value at the last step's
        // point.
        Ok(self.value)
    }
}
