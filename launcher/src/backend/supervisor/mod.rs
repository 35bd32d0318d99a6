//! Supervises real nodes on some site. The supervisor takes no part in the mathematics.
//!
//! A solve has these steps:
//!
//! 1. The site starts every node, and reports where each one listens.
//! 2. The supervisor opens a control call to each node (`control.rs`).
//! 3. When all calls are open, it sends each node the addresses of its out-neighbours. In a live
//!    network's later solves, it also sends the order for that solve (`member.rs`).
//! 4. The nodes solve among themselves. Meanwhile the supervisor handles their events
//!    (`events.rs`). It restarts a node that was killed, and sends the new address to those that
//!    dial it.
//! 5. The solve ends when every node has sent its outcome.
//!
//! A failure, a lost node or Ctrl-C halts the solve instead. If the network will not go on, the
//! nodes are then asked to save a checkpoint and to send what they have so far.

mod control;
mod events;
mod member;
mod switchboard;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Result, bail};
use qdpj_formats::change::Losses;
use qdpj_proto::v1::Command;

use self::control::ControlCall;
use self::member::{Life, Member};
use super::site::{NodeEvent, Route, Site};
use super::{Halt, RunOutcome};
use crate::plan::Plan;
use crate::settings::OnLoss;
use crate::{interrupt, terminal};
pub use switchboard::Switchboard;

/// How long nodes get to save a checkpoint and hand over their results so far.
const STOP_TIMEOUT: Duration = Duration::from_secs(4);
/// The nodes report all links that one partition cuts within their time-out plus this margin.
const REPORTS_SPREAD: Duration = Duration::from_secs(1);
/// The launcher holds a few files open for each node, and some of its own.
const FILES_PER_NODE: u64 = 3;
const OWN_FILES: u64 = 64;

/// Refuses a plan whose nodes would need more open files than this process may have.
pub fn validate(plan: &Plan) -> Result<()> {
    let needed = FILES_PER_NODE * plan.nodes() as u64 + OWN_FILES;
    let limit = qdpj_node::process::raise_file_limit();
    if needed > limit {
        bail!(
            "{} nodes need {needed} open files, but the limit is {limit}; raise it with `ulimit \
             -n {needed}` (as root, or in /etc/security/limits.conf), or use --on sim",
            plan.nodes()
        );
    }
    Ok(())
}

/// A solve that is under way.
struct Solve {
    /// Whether all nodes have come up, and have been told to begin.
    has_begun: bool,
    progress: terminal::Progress,
    /// The first failure that a node has reported.
    failure: Option<String>,
    /// The links that have been down for too long, as the indices of their source and target.
    cut: BTreeSet<(usize, usize)>,
    /// How many healthy nodes left on purpose, with the change that began this solve.
    departed: usize,
    warnings: Vec<String>,
}

pub struct Supervisor<'a, S> {
    switchboard: Switchboard<'a>,
    site: S,
    /// The nodes, by their ids.
    members: BTreeMap<usize, Member>,
    /// The solve that is under way. A live network has none while it waits for a change.
    solve: Option<Solve>,
}

impl<'a, S: Site> Supervisor<'a, S> {
    pub fn new(switchboard: Switchboard<'a>, site: S) -> Self {
        Self {
            switchboard,
            site,
            members: BTreeMap::new(),
            solve: None,
        }
    }

    /// Makes a member of each node that is new in `plan`, and returns those nodes' indices.
    fn enrol(&mut self, plan: &Plan) -> Vec<usize> {
        let is_new = |&node: &usize| !self.members.contains_key(&plan.id(node));
        let newcomers: Vec<usize> = (0..plan.nodes()).filter(is_new).collect();
        for &node in &newcomers {
            self.members.insert(plan.id(node), Member::new(plan, node));
        }
        newcomers
    }

    /// Starts the nodes that are new in `plan`, and waits until they are up. No other node is
    /// restarted meanwhile, since the plan may still be refused.
    pub async fn admit(&mut self, plan: &Plan) -> Result<()> {
        let newcomers = self.enrol(plan);
        if newcomers.is_empty() {
            return Ok(());
        }
        // A lost node may join again under its old name. Its remains must go first, since they hold
        // the same folder and perhaps the same port.
        for (&id, member) in self.members.iter().filter(|(_, own)| own.loss().is_some()) {
            if newcomers.iter().any(|&node| plan.name(node) == member.name) {
                self.site.dismiss(id).await;
                self.switchboard.context.folder.discard_bundle(&member.name);
            }
        }
        self.site.make_room(plan, &newcomers).await?;
        loop {
            self.start_stopped(plan, newcomers.iter().copied());
            let mut members = newcomers.iter().map(|&node| &self.members[&plan.id(node)]);
            if let Some(why) = members.clone().find_map(Member::loss) {
                bail!("{why}");
            }
            if !members.any(Member::is_coming_up) {
                return Ok(());
            }
            self.next_event(plan).await;
        }
    }

    /// Ends the members that are not in `plan`, and removes their files.
    pub async fn dismiss_others(&mut self, plan: &Plan) {
        let staying: BTreeSet<usize> = (0..plan.nodes()).map(|node| plan.id(node)).collect();
        let ids: BTreeSet<usize> = self.members.keys().copied().collect();
        for &id in ids.difference(&staying) {
            if let Some(member) = self.members.remove(&id) {
                self.site.dismiss(id).await;
                // If the node has joined again, the files under its name belong to the new member.
                if self.members.values().any(|other| other.name == member.name) {
                    continue;
                }
                let folder = self.switchboard.context.folder;
                folder.discard_bundle(&member.name);
                // The log of a lost node is kept, since it may say what went wrong.
                if member.loss().is_none() && !plan.history.lost.contains(&member.name) {
                    folder.discard_log(&member.name);
                }
            }
        }
    }

    /// Handles the events that have come in between two solves, and restarts killed nodes. Returns
    /// false if a node is lost for good.
    pub fn tend(&mut self, plan: &Plan) -> bool {
        // This must not wait, since the caller has its input to attend to.
        while let Ok((id, event)) = self.switchboard.events.try_recv() {
            self.handle(plan, id, event);
        }
        self.start_stopped(plan, 0..plan.nodes());
        self.first_loss().is_none()
    }

    pub async fn solve(&mut self, plan: &Plan) -> RunOutcome {
        // A live network says this only once, and not before each solve.
        let beginning =
            (self.members.is_empty()).then(|| format!("starting {} nodes", plan.nodes()));
        // The nodes that leave on purpose are counted, since they add to the survivors' majority if
        // this solve loses others.
        let healthy_before = self.healthy_members();
        self.dismiss_others(plan).await;
        let departed = healthy_before - self.healthy_members();
        self.enrol(plan);
        self.solve = Some(Solve {
            has_begun: false,
            progress: terminal::Progress::start(beginning),
            failure: None,
            cut: BTreeSet::new(),
            departed,
            warnings: Vec::new(),
        });
        let halt = tokio::select! {
            halt = self.run(plan) => halt,
            () = interrupt::raised() => Some(Halt::Interrupted),
        };
        // If another solve follows, its order ends this one, and no partial results are needed.
        let goes_on = match halt {
            None => true,
            Some(Halt::Failed(_)) => plan.launch.live,
            Some(Halt::Lost(_, ref losses)) => {
                // This foresees whether `backend::solve` will find survivors to go on with.
                plan.launch.on_loss == OnLoss::Drop
                    && losses.apply(&plan.problem, plan.nodes()).is_ok()
            }
            Some(Halt::Interrupted) => false,
        };
        // Before the solve has begun, the nodes have no results to hand over.
        if !goes_on && self.has_begun() {
            let _ = tokio::time::timeout(STOP_TIMEOUT, self.collect_partial_outcomes(plan)).await;
        }
        self.take_outcomes(plan, halt)
    }

    fn take_outcomes(&mut self, plan: &Plan, halt: Option<Halt>) -> RunOutcome {
        let (mut nodes, mut warm_starts) = (Vec::new(), Vec::new());
        for node in 0..plan.nodes() {
            if let Some(member) = self.members.get_mut(&plan.id(node)) {
                nodes.push(member.outcome.take());
                warm_starts.push(member.warm_start.take());
            }
        }
        RunOutcome {
            nodes,
            halt,
            control_bytes: Some(self.switchboard.control_bytes.take()),
            warnings: self.solve.take().map_or(Vec::new(), |solve| solve.warnings),
            // The starts are used only if every node has left one.
            warm_starts: Option::from_iter(warm_starts).unwrap_or_default(),
            ..RunOutcome::default()
        }
    }

    /// Ends the nodes, and returns the control bytes since the last solve.
    pub async fn stop(&mut self) -> u64 {
        self.site.stop().await;
        // This closes the control calls. Local nodes have gone by now, so that closing sends no
        // bytes that would go uncounted.
        self.members.clear();
        self.switchboard.control_bytes.take()
    }

    pub async fn close(self, is_final: bool) {
        self.site.close(is_final).await;
    }

    pub fn lost(&self) -> Vec<String> {
        let members = self.members.values();
        let lost = members.filter(|member| member.loss().is_some());
        lost.map(|member| member.name.clone()).collect()
    }

    /// Why a member is lost for good, if any is.
    fn first_loss(&self) -> Option<&str> {
        self.members.values().find_map(Member::loss)
    }

    fn healthy_members(&self) -> usize {
        let members = self.members.values();
        members.filter(|member| member.loss().is_none()).count()
    }

    fn has_begun(&self) -> bool {
        self.solve.as_ref().is_some_and(|solve| solve.has_begun)
    }

    /// Handles events until every node has sent its outcome, or the solve must halt.
    async fn run(&mut self, plan: &Plan) -> Option<Halt> {
        while self.members.values().any(|member| member.outcome.is_none()) {
            let is_stopped = |member: &Member| member.life == Life::Stopped;
            if self.members.values().any(is_stopped) {
                self.start_stopped(plan, 0..plan.nodes());
            }
            let has_loss = self.first_loss().is_some();
            let solve = self.solve.as_mut()?;
            if solve.failure.is_some() || has_loss {
                return self.halt(plan).await;
            }
            // No node is told to begin before all are up, so that each learns all of its
            // neighbours' addresses at once.
            if !solve.has_begun && !self.members.values().any(Member::is_coming_up) {
                solve.has_begun = true;
                self.instruct_all(plan, false);
            }
            self.next_event(plan).await;
        }
        None
    }

    /// Says why the solve cannot go on.
    async fn halt(&mut self, plan: &Plan) -> Option<Halt> {
        // Who survives a partition depends on all the links that it cuts, so the other nodes get
        // time to report theirs.
        if plan.launch.on_loss == OnLoss::Drop && !self.solve.as_ref()?.cut.is_empty() {
            // This loop never ends by itself. The time-out below ends it.
            let listening = async {
                loop {
                    self.next_event(plan).await;
                }
            };
            let _ = tokio::time::timeout(plan.timeout() + REPORTS_SPREAD, listening).await;
        }
        let first_loss = self.first_loss().map(String::from);
        let solve = self.solve.as_mut()?;
        let is_lost = |&node: &usize| self.members[&plan.id(node)].loss().is_some();
        let losses = Losses {
            nodes: (0..plan.nodes()).filter(is_lost).collect(),
            links: std::mem::take(&mut solve.cut),
            departed: solve.departed,
            ..Losses::default()
        };
        // A lost node is named before any failure, since its neighbours' failures only follow from
        // the loss. A failure that cuts no link leaves the network up.
        Some(match first_loss {
            Some(why) => Halt::Lost(why, losses),
            None if losses.links.is_empty() => Halt::Failed(solve.failure.take()?),
            None => Halt::Lost(solve.failure.take()?, losses),
        })
    }

    fn start_stopped(&mut self, plan: &Plan, nodes: impl Iterator<Item = usize>) {
        for node in nodes {
            if let Some(member) = self.members.get_mut(&plan.id(node))
                && member.life == Life::Stopped
            {
                member.life = match self.site.start(plan, node) {
                    Ok(()) => Life::Starting,
                    Err(error) => Life::Lost(format!("{error:#}")),
                };
            }
        }
    }

    /// Opens the control call to a node that has begun to listen.
    fn attach(&mut self, plan: &Plan, id: usize, control: Route, link: String) {
        let Some(member) = self.members.get_mut(&id) else {
            return;
        };
        member.begin_life(link);
        let call = ControlCall {
            id,
            name: member.name.clone(),
            route: control,
            run: plan.run.clone(),
            connector: self.switchboard.connector.clone(),
            count: self.switchboard.control_bytes.clone(),
            commands: member.commands.subscribe(),
            events: self.switchboard.context.events.clone(),
        };
        member.call.spawn(call.run());
        // A restarted node needs its command again. It may also have a new address, which its
        // in-neighbours need, since they dial it.
        if let Some(node) = plan.node_of(id).filter(|_| self.has_begun()) {
            for &other in plan.problem.graph.incoming(node).iter().chain([&node]) {
                self.instruct(plan, other, false);
            }
        }
    }

    /// Sends a node its command, which is complete in itself and replaces any earlier one.
    fn instruct(&self, plan: &Plan, node: usize, wants_outcome: bool) {
        let member = &self.members[&plan.id(node)];
        let mut command = Command {
            // All nodes know the same residuals, so one node's reports are enough.
            wants_progress: node == 0,
            wants_outcome,
            order: member.order(plan, node),
            ..Command::default()
        };
        for &to in plan.problem.graph.outgoing(node) {
            if let Some(address) = &self.members[&plan.id(to)].address {
                command
                    .addresses
                    .insert(plan.name(to).into(), address.clone());
            }
        }
        member.commands.send_replace(Some(command));
    }

    fn instruct_all(&self, plan: &Plan, wants_outcome: bool) {
        for node in 0..plan.nodes() {
            self.instruct(plan, node, wants_outcome);
        }
    }

    /// Asks all nodes for a checkpoint and for their results so far.
    async fn collect_partial_outcomes(&mut self, plan: &Plan) {
        self.instruct_all(plan, true);
        while self.members.values().any(Member::owes_outcome)
            && let Some((id, event)) = self.switchboard.events.recv().await
        {
            // `handle` is not used here, since it would report these ends as losses or restarts.
            match (event, self.members.get_mut(&id)) {
                (NodeEvent::Reported(event), _) => drop(self.handle_report(plan, id, event)),
                (NodeEvent::Ended { .. } | NodeEvent::Unreachable(_), Some(member)) => {
                    // The node will send no outcome, so the wait for it ends.
                    member.life = Life::Stopped;
                }
                _ => {}
            }
        }
    }
}
