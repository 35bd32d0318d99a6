//! Measures *stalls*: the time in which a node should have run, but did not.
//!
//! A node that is suspended, or gets no processor time, holds up all the others. Yet by its own
//! clock it has only waited, just as they have. The difference is that its timers ring late. So the
//! node keeps an alarm set during a solve, and adds up how late that rings.

use std::pin::Pin;
use std::task::Context;
use std::time::Duration;

use tokio::time::{Instant, Sleep};

use crate::engine::Engine;

/// The alarm rings at most this often. A stall is underestimated by up to one period.
const SHORTEST_PERIOD: Duration = Duration::from_millis(20);
/// Many nodes may share a machine, so a large network's alarms ring less often.
const PERIOD_PER_NODE: Duration = Duration::from_millis(1);
/// An alarm may be this late on any busy machine, so smaller delays are not counted.
const USUAL_DELAY: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct StallMeter {
    /// The alarm, and the node's total computing time when the alarm was set.
    alarm: Option<(Pin<Box<Sleep>>, Duration)>,
}

impl StallMeter {
    /// Counts any stall that has just ended, and keeps the alarm set.
    pub fn watch(&mut self, context: &mut Context, engine: &mut Engine) {
        let Some((nodes, computing)) = engine.nodes_at_work().zip(engine.counters.computing())
        else {
            return self.rest();
        };
        let now = Instant::now();
        if let Some((alarm, earlier)) = self.alarm.take_if(|(alarm, _)| alarm.deadline() <= now) {
            // The node's own computing delays the alarm too, but is not a stall.
            let delay = (now - alarm.deadline()).saturating_sub(computing.saturating_sub(earlier));
            if delay > USUAL_DELAY {
                engine.counters.count_stall(delay);
            }
        }
        if self.alarm.is_none() {
            let period = SHORTEST_PERIOD.max(PERIOD_PER_NODE * nodes as u32);
            let mut alarm = Box::pin(tokio::time::sleep(period));
            // Polling the alarm once makes it wake the driver when it rings.
            let _ = alarm.as_mut().poll(context);
            self.alarm = Some((alarm, computing));
        }
    }

    /// Stops the alarm. Between solves a node holds no one up, and need not be woken.
    pub fn rest(&mut self) {
        self.alarm = None;
    }
}
