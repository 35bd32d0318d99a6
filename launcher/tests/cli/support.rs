//! Runs the program in a scratch folder, and watches its processes.

use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

pub const QDPJ: &str = env!("CARGO_BIN_EXE_qdpj");
const PATIENCE: Duration = Duration::from_secs(240);
pub const BUILD_PATIENCE: Duration = Duration::from_secs(1500);

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .unwrap()
        .into()
}

pub fn example(name: &str) -> String {
    format!("{}/topologies/{name}.toml", root().display())
}

pub fn data(path: &str) -> String {
    format!(
        "{}/{path}",
        std::env::var("QDPJ_TEST_DATA").expect("QDPJ_TEST_DATA names the folder of public data")
    )
}

pub fn script(name: &str) -> String {
    format!("{}/tests/scripts/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("qdpj").tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn edit(&self, name: &str, from: &str, to: &str) {
        assert!(self.read(name).contains(from), "{name} has no {from}");
        self.write(name, self.read(name).replacen(from, to, 1));
    }

    /// Starts a command line, which is split as a shell would. `qdpj` is the program under test.
    pub fn start(&self, line: &str) -> Running {
        self.start_with_input(line, Stdio::null())
    }

    pub fn start_with_input(&self, line: &str, input: Stdio) -> Running {
        let words: Vec<String> = shlex::split(line)
            .unwrap()
            .into_iter()
            .map(|word| if word == "qdpj" { QDPJ.into() } else { word })
            .collect();
        let [output, errors] = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .current_dir(self.0.path())
            .stdin(input)
            .stdout(output.reopen().unwrap())
            .stderr(errors.reopen().unwrap());
        Running {
            child: command
                .spawn()
                .unwrap_or_else(|error| panic!("{line}: {error}")),
            output,
            errors,
        }
    }

    pub fn run(&self, line: &str) -> Ended {
        self.start(line).finish()
    }

    /// The result of `qdpj run`, which must succeed.
    pub fn solve(&self, arguments: &str) -> Value {
        self.run(&format!("qdpj run --json {arguments}"))
            .expect(0)
            .json()
    }

    /// The process ids that a node's log has named, one for each of its lives.
    pub fn pids(&self, folder: &str, node: &str) -> Vec<i32> {
        let log = std::fs::read_to_string(self.path(&format!("{folder}/logs/{node}.log")))
            .unwrap_or_default();
        log.split(" pid=")
            .skip(1)
            .filter_map(|rest| rest.split_once(' ')?.0.parse().ok())
            .collect()
    }

    pub fn await_life(&self, folder: &str, node: &str, life: usize) -> i32 {
        wait_until("a node has started", || {
            self.pids(folder, node).len() >= life
        });
        self.pids(folder, node)[life - 1]
    }

    pub fn checkpoints(&self, bundle: &str) -> Vec<PathBuf> {
        let files = self
            .path(bundle)
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let mut numbered: Vec<(u32, PathBuf)> = files
            .filter_map(|path| {
                Some((
                    path.file_name()?
                        .to_str()?
                        .strip_prefix("checkpoint-")?
                        .strip_suffix(".bin")?
                        .parse()
                        .ok()?,
                    path,
                ))
            })
            .collect();
        numbered.sort();
        numbered.into_iter().map(|entry| entry.1).collect()
    }

    pub fn await_checkpoint(&self, bundle: &str) {
        // The first few checkpoints are written before the first iteration.
        let is_early = |path: &PathBuf| {
            (1..5).any(|number| path.ends_with(format!("checkpoint-{number}.bin")))
        };
        wait_until("there are checkpoints", || {
            self.checkpoints(bundle)
                .iter()
                .filter(|path| !is_early(path))
                .count()
                >= 2
        });
    }
}

pub struct Running {
    child: Child,
    output: tempfile::NamedTempFile,
    errors: tempfile::NamedTempFile,
}

impl Running {
    pub fn signal(&self, signal: Signal) {
        send(self.pid(), signal);
    }

    pub fn pid(&self) -> i32 {
        self.child.id() as i32
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn take_input(&mut self) -> ChildStdin {
        self.child.stdin.take().unwrap()
    }

    /// The file to which the process's standard output goes.
    pub fn output_file(&self) -> std::fs::File {
        self.output.reopen().unwrap()
    }

    pub fn errors(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.errors.path()).unwrap()).into()
    }

    pub fn finish(mut self) -> Ended {
        self.finish_within(PATIENCE)
    }

    pub fn finish_within(&mut self, patience: Duration) -> Ended {
        let started = Instant::now();
        while !self.has_ended() {
            assert!(started.elapsed() < patience, "it hangs: {}", self.errors());
            std::thread::sleep(Duration::from_millis(5));
        }
        Ended(Output {
            status: self.child.wait().unwrap(),
            stdout: std::fs::read(self.output.path()).unwrap(),
            stderr: self.errors().into(),
        })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Ended(Output);

impl Ended {
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&self.0.stdout).into()
    }

    pub fn all(&self) -> String {
        self.output() + &String::from_utf8_lossy(&self.0.stderr)
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.0.stdout).unwrap_or_else(|_| panic!("no JSON: {}", self.all()))
    }

    pub fn status(&self) -> Option<i32> {
        self.0.status.code()
    }

    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status(), Some(status), "{}", self.all());
        self
    }

    #[track_caller]
    pub fn saying(self, parts: &[&str]) -> Self {
        assert!(
            parts.iter().all(|part| self.all().contains(part)),
            "not all of {parts:?} in: {}",
            self.all()
        );
        self
    }
}

pub fn send(pid: i32, signal: Signal) {
    kill_process(Pid::from_raw(pid).unwrap(), signal).unwrap();
}

/// A process that has ended but was not reaped counts as gone.
pub fn is_alive(pid: i32) -> bool {
    let state = Command::new("ps")
        .args(["-o", "stat=", "-p", &pid.to_string()])
        .output()
        .unwrap()
        .stdout;
    state
        .trim_ascii()
        .first()
        .is_some_and(|&state| state != b'Z')
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(
            started.elapsed() < PATIENCE / 2,
            "it never came to pass that {what}"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The public name of the run in the folder `run`, which is a digest of its secret name.
pub fn run_label(scratch: &Scratch) -> String {
    let run = scratch.json("run/run.json")["run"].clone();
    let digest = ring::digest::digest(&ring::digest::SHA256, run.as_str().unwrap().as_bytes());
    format!(
        "{:016x}",
        u64::from_be_bytes(*digest.as_ref().first_chunk().unwrap())
    )
}

/// Checks that `ps` shows a `process` of the run in the folder `run`, but not the run's secret
/// name. Returns that name.
#[track_caller]
pub fn assert_run_is_unlisted(scratch: &Scratch, process: &str) -> String {
    let name = scratch.json("run/run.json")["run"]
        .as_str()
        .unwrap()
        .to_string();
    let listed = scratch.run("ps -e -ww -o args").expect(0).output();
    assert!(
        listed.contains(process) && !listed.contains(&name),
        "{listed}"
    );
    name
}

pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(number).collect()
}

pub fn points(result: &Value) -> Vec<Vec<f64>> {
    result["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|node| numbers(&node["x"]))
        .collect()
}

#[track_caller]
pub fn assert_same_bits(found: &Value, expected: &Value) {
    let bits = |result: &Value| {
        (
            ["status", "iterations", "objective", "multipliers"].map(|key| result[key].to_string()),
            points(result),
        )
    };
    assert_eq!(bits(found), bits(expected));
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, relative: f64) {
    assert!(
        (found - expected).abs() <= relative * expected.abs(),
        "{found} is not {expected}"
    );
}

/// One column of a CSV file of numbers.
pub fn column(table: &str, name: &str) -> Vec<f64> {
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let place = reader
        .headers()
        .unwrap()
        .iter()
        .position(|header| header == name)
        .unwrap();
    reader
        .records()
        .map(|record| record.unwrap()[place].parse().unwrap())
        .collect()
}

/// Names that a shell, a path, YAML, HTML or a spreadsheet would each obey, given the chance.
pub const AWKWARD_NAMES: [&str; 4] = [
    "=cmd|' /C calc'!A0",
    "../<script>alert(1)</script>",
    "$(touch pwned) `id` \"q\": ${HOME},x",
    "-Zürich 東京 & co",
];

pub fn awkward_topology() -> String {
    let node = |(index, name): (usize, &&str)| {
        format!(
            "[[node]]\nname = {}\nquadratic = {}\n",
            Value::from(*name),
            index + 1
        )
    };
    format!(
        "[coupling]\nequals = [25]\n{}",
        AWKWARD_NAMES
            .iter()
            .enumerate()
            .map(node)
            .collect::<String>()
    )
}
