//! The [`Network`] of real nodes: a supervisor, its site, and a thread for their connections.
//!
//! The commands are ordinary blocking code, while the supervisor is asynchronous. Each method here
//! blocks until the supervisor has done its part. The thread keeps sending heartbeats in between,
//! while the launcher waits for input, for a reader of its output, or for a central solve. So the
//! nodes never mistake a busy launcher for one that is gone.

use anyhow::{Result, bail};
use tokio::runtime::Runtime;

use super::site::{Context, Site};
use super::supervisor::{Supervisor, Switchboard};
use super::{Network, NodeFiles, RunOutcome};
use crate::interrupt;
use crate::plan::Plan;

struct Deployment<'a, S> {
    supervisor: Supervisor<'a, S>,
    runtime: Runtime,
}

/// Starts the thread, and opens a site with `open_site`.
pub fn open<'a, S: Site + 'a>(
    plan: &Plan,
    folder: &'a dyn NodeFiles,
    open_site: impl AsyncFnOnce(Context<'a>, &Plan) -> Result<S>,
) -> Result<Box<dyn Network + 'a>> {
    // A current-thread runtime would run its tasks only inside `block_on`. The worker thread keeps
    // them running between the calls.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?;
    // The site sends its events to the switchboard, so the switchboard must exist first.
    let switchboard = Switchboard::new(plan, folder)?;
    let opening = open_site(switchboard.context.clone(), plan);
    let site = runtime.block_on(unless_interrupted(opening))?;
    Ok(Box::new(Deployment {
        supervisor: Supervisor::new(switchboard, site),
        runtime,
    }))
}

async fn unless_interrupted<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        done = work => done,
        () = interrupt::raised() => bail!("interrupted"),
    }
}

impl<S: Site> Network for Deployment<'_, S> {
    fn admit(&mut self, plan: &Plan) -> Result<()> {
        let admitting = self.supervisor.admit(plan);
        self.runtime.block_on(unless_interrupted(admitting))
    }

    fn dismiss_others(&mut self, plan: &Plan) {
        self.runtime.block_on(self.supervisor.dismiss_others(plan));
    }

    fn solve(&mut self, plan: &Plan) -> RunOutcome {
        // The supervisor watches for an interrupt itself here, since it must then collect the
        // nodes' results so far.
        self.runtime.block_on(self.supervisor.solve(plan))
    }

    fn tend(&mut self, plan: &Plan) -> bool {
        // Restarting a node spawns tasks, which need to know their runtime.
        let _entered = self.runtime.enter();
        self.supervisor.tend(plan)
    }

    fn lost(&self) -> Vec<String> {
        self.supervisor.lost()
    }

    fn stop(&mut self) -> u64 {
        self.runtime.block_on(self.supervisor.stop())
    }

    fn close(self: Box<Self>, is_final: bool) {
        self.runtime.block_on(self.supervisor.close(is_final));
    }
}
