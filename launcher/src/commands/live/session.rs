//! The loop of a live network under its launcher.
//!
//! After the first solve, each turn of the loop has these steps:
//!
//! 1. Restart any node that was killed, and wait a little for the next change.
//! 2. Accept the change: make the next plan, start the nodes that join, and store the plan. If any
//!    of that fails, the change is refused, and the network stays as it was.
//! 3. Solve.
//! 4. Add the result to solves.jsonl, and print it.

use std::time::Instant;

use anyhow::Result;
use qdpj_core::status::Status;
use qdpj_formats::change::series::Series;
use qdpj_formats::change::{Change, Losses};

use super::feed::{Feed, Next};
use crate::backend::{self, Halt, Network, RunOutcome};
use crate::commands::output;
use crate::plan::Plan;
use crate::record::journal::Journal;
use crate::record::{Run, RunFolder, solve_line, summary};
use crate::settings::OnLoss;
use crate::terminal::{note, say};
use crate::{interrupt, report};

pub struct Session<'a> {
    folder: &'a RunFolder,
    journal: Journal<'a>,
    feed: Feed,
    /// The number of the newest solve, to which `plan` belongs.
    solve: u64,
    plan: Plan,
    command: String,
    as_json: bool,
    /// The warnings of the last plan. They are printed again only when they change.
    warned: Vec<String>,
    /// Whether the user has been told of a handover between methods. Later handovers are only
    /// mentioned in their results.
    has_noted_handover: bool,
}

/// A solve whose result has been printed.
struct Answered {
    run: Run,
    /// The status to exit with, if the network cannot go on.
    ending: Option<Status>,
}

impl<'a> Session<'a> {
    /// Stores the plan of the solve with this number, with which the session will begin.
    pub fn open(
        folder: &'a RunFolder,
        plan: Plan,
        solve: u64,
        series: Option<Series>,
        command: String,
        as_json: bool,
    ) -> Result<Self> {
        report::ensure_room_for_live(&folder.files)?;
        let journal = Journal::open(folder, &plan.run, series.as_ref())?;
        // The plan is on the disk before any node starts, so the network can always be resumed.
        journal.keep(solve, &plan)?;
        folder.files.sync()?;
        let feed = match series {
            Some(series) => Feed::of_series(series, solve),
            None => Feed::of_standard_input(),
        };
        Ok(Self {
            folder,
            journal,
            feed,
            solve,
            plan,
            command,
            as_json,
            warned: Vec::new(),
            has_noted_handover: false,
        })
    }

    /// Opens the network, serves it until it ends, and returns the status to exit with.
    pub fn run(mut self, started: Instant) -> Status {
        interrupt::catch_signals();
        let mut network = backend::open(&self.plan, self.folder);
        let Answered { run, ending } = match &mut network {
            Ok(network) => {
                let last = self.serve(&mut **network, started);
                network.stop();
                last
            }
            Err(error) => self.answer(RunOutcome::unstarted(&self.plan, error), started, true),
        };
        let ending = match self.save(&run) {
            Ok(()) => ending,
            Err(error) => Some(failure(&error)),
        };
        // The checkpoints are removed only after a regular end whose results have been saved.
        if let Ok(network) = network {
            network.close(ending.is_none());
        }
        self.folder.tidy(ending.is_none());
        if ending.is_some() {
            output::suggest_resume(&self.folder.path);
        }
        // The end of the changes is a success, whatever the statuses of the solves were.
        ending.unwrap_or(Status::Converged)
    }

    /// Solves until the changes end, or the network cannot go on. Returns the last solve.
    fn serve(&mut self, network: &mut dyn Network, started: Instant) -> Answered {
        let mut last = self.solve(network, started, true);
        while last.ending.is_none() {
            let is_whole = network.tend(&self.plan);
            if let Some(status) = output::reason_to_stop() {
                last.ending = Some(status);
            } else if !is_whole && self.plan.launch.on_loss == OnLoss::Fail {
                // This solve fails at once, and its result says why. Under `--on-loss drop`, a loss
                // waits for the next change instead, so that each change gets exactly one answer.
                last = self.solve(network, Instant::now(), false);
            } else {
                let (source, change) = match self.feed.next() {
                    Next::Entry(source, change) => (source, change),
                    Next::NotYet => continue,
                    Next::End => break,
                    Next::Broken(error) => {
                        last.ending = Some(failure(&error));
                        break;
                    }
                };
                let started = Instant::now();
                match change.and_then(|change| self.accept(network, change)) {
                    Ok(()) => last = self.solve(network, started, false),
                    // The next turn of the loop sees the interrupt, and ends the network.
                    Err(_) if interrupt::is_raised() => {}
                    Err(error) if !self.feed.can_repeat() => {
                        last.ending = Some(failure(&error.context(source)));
                    }
                    Err(error) => self.refuse(&format!("{source}: {error:#}")),
                }
            }
        }
        last
    }

    /// Applies a change, and stores the new plan. After an error, the network's problem is as it
    /// was.
    fn accept(&mut self, network: &mut dyn Network, change: Change) -> Result<()> {
        // A lost node is in the problem until the next solve drops it. If the change lets it join
        // again, its name must be freed first.
        let change = change.after_loss_of(&network.lost());
        let plan = self.plan.after(change.apply(&self.plan.problem)?)?;
        if plan.history.ids_used > self.plan.history.ids_used {
            // The new ids are used up even if the change is refused. A refused node may still send
            // events, which must not be taken for another node's.
            self.plan.history.ids_used = plan.history.ids_used;
            // Only a node that joins can need more open files, a new host or a new log.
            backend::validate(&plan)?;
            self.folder.ensure_room(&plan)?;
        }
        // The newcomers start before the plan is stored, so that a change whose nodes cannot start
        // is never resumed. If either step fails, they are ended again.
        let kept = network
            .admit(&plan)
            .and_then(|()| self.journal.keep(self.solve + 1, &plan));
        kept.inspect_err(|_| network.dismiss_others(&self.plan))?;
        (self.solve, self.plan) = (self.solve + 1, plan);
        Ok(())
    }

    fn refuse(&self, message: &str) {
        say(match self.as_json {
            true => serde_json::json!({ "status": "refused", "message": message }).to_string(),
            false => format!("refused: {message}"),
        });
    }

    fn solve(&mut self, network: &mut dyn Network, started: Instant, is_first: bool) -> Answered {
        if self.plan.problem.warnings != self.warned {
            self.warned.clone_from(&self.plan.problem.warnings);
            output::print_warnings(&self.warned);
        }
        let order = self.plan.history.order;
        let mut outcome = backend::solve(network, &mut self.plan);
        // A higher order means that lost nodes were dropped. That plan is stored only once the
        // survivors have solved without them.
        if self.plan.history.order > order
            && outcome.leaves_network_up()
            && let Err(error) = self.journal.keep(self.solve, &self.plan)
        {
            // The network ends here, since a resumed one would bring the dropped nodes back.
            outcome.halt = Some(Halt::Lost(format!("{error:#}"), Losses::default()));
        }
        self.answer(outcome, started, is_first)
    }

    /// Records and prints the result of a solve.
    fn answer(&mut self, mut outcome: RunOutcome, started: Instant, is_first: bool) -> Answered {
        let is_up = outcome.leaves_network_up();
        let warm_starts = std::mem::take(&mut outcome.warm_starts);
        self.plan.history.take_warm_starts(warm_starts);
        let mut run = Run::assemble(&self.plan, outcome, self.command.clone());
        output::print_warnings(run.result.grid_warning.as_slice());
        if let Some(handover) = run.result.handover_note() {
            // The first solve's summary has this note already, unless JSON is printed instead.
            let is_in_summary = is_first && !self.as_json;
            if !std::mem::replace(&mut self.has_noted_handover, true) && !is_in_summary {
                output::print_warnings(&[handover]);
            }
        }
        run.result.solve = Some(self.solve);
        run.result.series = self.feed.place_of(self.solve);
        run.result.seconds.total = started.elapsed().as_secs_f64();
        let line = run.result.to_json_line();
        // The result is on the disk before it is printed, so no printed answer is lost in a crash.
        let recorded = self.journal.record(&line);
        say(match (self.as_json, is_first) {
            (true, _) => line,
            (false, true) => summary(&run.result, &self.folder.path) + "\n",
            (false, false) => solve_line(&run.result),
        });
        // Otherwise the solve's line has shown the message already.
        if is_first || self.as_json {
            output::print_message(&run.result);
        }
        let ending = match recorded {
            // A failed solve does not end the network while the nodes are up, since the next change
            // may mend the problem.
            Ok(()) => (!is_up).then_some(run.result.status),
            Err(error) => Some(failure(&error)),
        };
        Answered { run, ending }
    }

    /// Writes the tables and the result of the last solve, and the report of all solves.
    fn save(&self, run: &Run) -> Result<()> {
        let files = &self.folder.files;
        run.write_tables(files)?;
        report::write_for_live(&self.folder.path, run.schedule.as_ref(), files)?;
        // result.json comes last, as in any run.
        run.write_result(files)
    }
}

fn failure(error: &anyhow::Error) -> Status {
    note(format!("error: {error:#}"));
    Status::Failed
}
