//! Exactly-once delivery over a link that may break and that never answers.
//!
//! Nodes run in lock-step, so a receiver is never more than a known number of frames behind. The
//! sender keeps that many, and after a break repeats them all; the receiver drops those it has had.

use std::collections::VecDeque;

use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello};

/// The sending end. Each frame carries a note for the driver, such as when it is due.
#[derive(Debug)]
pub struct Sender<Note> {
    epoch: u64,
    first_sequence: u64,
    frames: VecDeque<(Frame, Note)>,
    /// How many of `frames` the present connection has taken.
    sent: usize,
    is_epoch_announced: bool,
}

impl<Note> Default for Sender<Note> {
    fn default() -> Self {
        Self {
            epoch: 0,
            first_sequence: 0,
            frames: VecDeque::new(),
            sent: 0,
            is_epoch_announced: true,
        }
    }
}

impl<Note> Sender<Note> {
    /// Queues a frame, and forgets those that the receiver must have had by now.
    pub fn push(&mut self, frame: Frame, note: Note, max_lag: usize) {
        if let Some(Kind::Epoch(epoch)) = frame.kind {
            *self = Self {
                epoch,
                is_epoch_announced: false,
                ..Self::default()
            };
            return;
        }
        self.frames.push_back((frame, note));
        while self.frames.len() > max_lag && self.sent > 0 {
            self.frames.pop_front();
            self.first_sequence += 1;
            self.sent -= 1;
        }
    }

    /// Begins a new connection, and completes its greeting.
    pub fn reconnect(&mut self, hello: Hello) -> Hello {
        self.sent = 0;
        self.is_epoch_announced = true;
        Hello {
            epoch: self.epoch,
            first_sequence: self.first_sequence,
            ..hello
        }
    }

    /// The note of the next frame, if one waits.
    pub fn next_note(&self) -> Option<&Note> {
        self.frames.get(self.sent).map(|entry| &entry.1)
    }

    /// The next frame for the present connection.
    pub fn pop(&mut self) -> Option<Frame> {
        if !std::mem::replace(&mut self.is_epoch_announced, true) {
            return Some(Frame {
                kind: Some(Kind::Epoch(self.epoch)),
            });
        }
        let frame = self.frames.get(self.sent)?.0.clone();
        self.sent += 1;
        Some(frame)
    }
}

/// The receiving end.
#[derive(Clone, Debug, Default)]
pub(super) struct Receiver {
    incarnation: Option<u64>,
    epoch: u64,
    /// The frames of this epoch that were admitted.
    admitted: u64,
    /// The number of the present connection's next frame.
    position: u64,
}

impl Receiver {
    /// Begins a new connection. Returns whether it continues the old without loss.
    pub fn greet(&mut self, hello: &Hello) -> bool {
        let is_same_sender = self
            .incarnation
            .replace(hello.incarnation)
            .is_none_or(|known| known == hello.incarnation);
        if hello.epoch != self.epoch || !is_same_sender {
            self.begin(hello.epoch);
        }
        self.position = hello.first_sequence;
        is_same_sender && self.position <= self.admitted
    }

    pub fn has_been_greeted(&self) -> bool {
        self.incarnation.is_some()
    }

    pub fn begin(&mut self, epoch: u64) {
        self.epoch = epoch;
        self.admitted = 0;
        self.position = 0;
    }

    /// Counts a frame. Gives its epoch, unless it is a repeat.
    pub fn admit(&mut self) -> Option<u64> {
        self.position = self.position.saturating_add(1);
        (self.position > self.admitted).then(|| {
            self.admitted = self.position;
            self.epoch
        })
    }
}
