//! A cost that another program computes. docs/problems.md gives the protocol.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use qdpj_core::{Cost, CostError, Step, limits};
use qdpj_formats::Program;
use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use serde::Deserialize;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30 * 60);
/// How much of the end of the program's standard error goes into an error.
const TAIL_BYTES: usize = 2000;

#[derive(Deserialize)]
struct Answer {
    x: Option<Vec<f64>>,
    value: Option<f64>,
    error: Option<String>,
}

pub(crate) struct ProgramCost {
    program: Program,
    /// It starts at the first step, so that merely reading a file never runs it.
    running: Option<Running>,
    value: f64,
}

struct Running {
    child: Child,
    requests: SyncSender<String>,
    answers: Receiver<String>,
    complaints: Arc<Mutex<Vec<u8>>>,
    /// Disconnects when the standard error has ended.
    silence: Receiver<()>,
}

impl Running {
    /// Threads do the waiting, since a program that hangs may block a write as well as a read.
    fn start(program: &Program) -> std::io::Result<Self> {
        let beside = program.folder.join(&program.command[0]);
        let executable = if program.command[0].contains('/') {
            beside
        } else {
            program.command[0].clone().into()
        };
        let mut command = Command::new(executable);
        command
            .args(&program.command[1..])
            .current_dir(&program.folder)
            .env("PYTHONUNBUFFERED", "1");
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (Some(mut input), Some(output), Some(mut errors)) = pipes else {
            return Err(std::io::ErrorKind::BrokenPipe.into());
        };
        let ((requests, to_write), (answered, answers), (speaking, silence)) =
            (sync_channel::<String>(1), sync_channel(1), sync_channel(0));
        std::thread::spawn(move || {
            to_write
                .iter()
                .try_for_each(|request| input.write_all(request.as_bytes()))
        });
        std::thread::spawn(move || {
            let mut output = BufReader::new(output);
            loop {
                let mut line = Vec::new();
                let length = output
                    .by_ref()
                    .take(limits::MESSAGE_BYTES as u64)
                    .read_until(b'\n', &mut line)
                    .unwrap_or(0);
                if length == 0
                    || answered
                        .send(String::from_utf8_lossy(&line).into_owned())
                        .is_err()
                {
                    return;
                }
            }
        });
        let complaints = Arc::<Mutex<Vec<u8>>>::default();
        let tail = complaints.clone();
        std::thread::spawn(move || {
            let (_speaking, mut chunk) = (speaking, [0; 4096]);
            while let Ok(length @ 1..) = errors.read(&mut chunk) {
                tracing::info!(
                    "the program says: {}",
                    String::from_utf8_lossy(&chunk[..length]).trim_end()
                );
                let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
                tail.extend_from_slice(&chunk[..length]);
                let excess = tail.len().saturating_sub(TAIL_BYTES);
                tail.drain(..excess);
            }
        });
        Ok(Self {
            child,
            requests,
            answers,
            complaints,
            silence,
        })
    }

    fn ask(
        &mut self,
        request: String,
        variables: usize,
        timeout: Duration,
    ) -> Result<(Vec<f64>, f64), String> {
        let _ = self.requests.try_send(request);
        let line = self
            .answers
            .recv_timeout(timeout)
            .map_err(|error| match error {
                RecvTimeoutError::Timeout => format!(
                    "gave no answer within {}; make it flush each line, or raise `command_timeout`",
                    format_duration(timeout)
                ),
                RecvTimeoutError::Disconnected => {
                    let _ = self.silence.recv_timeout(Duration::from_secs(1));
                    std::thread::sleep(Duration::from_millis(50));
                    self.child
                        .try_wait()
                        .ok()
                        .flatten()
                        .map_or("closed its output".into(), |status| {
                            format!("ended ({status})")
                        })
                }
            })?;
        match serde_json::from_str(&line) {
            Ok(Answer {
                error: Some(error), ..
            }) => Err(format!("reports: {error}")),
            Ok(Answer {
                x: Some(x),
                value: Some(value),
                ..
            }) if x.len() == variables => Ok((x, value)),
            _ => Err(format!(
                "answered {}; it must print one line {{\"x\": [{variables} finite numbers], \"value\": number}} for each request, and all else to standard error",
                quote(line.trim())
            )),
        }
    }

    fn complaints(&self) -> String {
        let tail = self
            .complaints
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if tail.is_empty() {
            String::new()
        } else {
            format!(
                "\nIts standard error ends:\n{}",
                String::from_utf8_lossy(&tail).trim_end()
            )
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl ProgramCost {
    pub fn new(program: Program) -> Self {
        Self {
            program,
            running: None,
            value: 0.0,
        }
    }
}

impl Cost for ProgramCost {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        let failure = |problem: String| {
            CostError::new(format!(
                "the program `{}` {problem}",
                self.program.command.join(" ")
            ))
        };
        let running = match &mut self.running {
            Some(running) => running,
            idle => idle.insert(Running::start(&self.program).map_err(|error| {
                failure(format!(
                    "cannot be started: {error}; check that it is installed where the node runs"
                ))
            })?),
        };
        let weights: Vec<f64> = (0..x.len()).map(|j| step.weight(j)).collect();
        let request = format!(
            "{}\n",
            serde_json::json!({ "center": center, "weights": weights })
        );
        let answer = running.ask(
            request,
            x.len(),
            self.program.timeout.unwrap_or(DEFAULT_TIMEOUT),
        );
        let (point, value) = answer.map_err(|problem| failure(problem + &running.complaints()))?;
        x.copy_from_slice(&point);
        self.value = value;
        Ok(())
    }

    fn value(&mut self, _: &[f64]) -> Result<f64, CostError> {
        Ok(self.value)
    }
}
