//! When a frame would arrive over a slow link. Real nodes and the simulator share this model.

use std::time::Duration;

use qdpj_formats::link::LinkModel;
use qdpj_proto::v1::Frame;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// What gRPC and HTTP/2 put before each frame.
const FRAMING_BYTES: usize = 14;

/// One link's schedule. Times count from any fixed moment.
pub struct Pace {
    model: LinkModel,
    rng: Option<Box<ChaCha8Rng>>,
    free_at: Duration,
    last_arrival: Duration,
}

impl Pace {
    /// `None` if the model adds nothing.
    pub fn new(model: LinkModel, seed: u64) -> Option<Self> {
        let rng = model
            .jitter
            .map(|_| Box::new(ChaCha8Rng::seed_from_u64(seed)));
        (model != LinkModel::default()).then_some(Self {
            model,
            rng,
            free_at: Duration::ZERO,
            last_arrival: Duration::ZERO,
        })
    }

    /// When a frame that is sent `now` arrives. Frames queue for the link and keep their order.
    pub fn arrival(&mut self, now: Duration, frame: &Frame) -> Duration {
        let bits = 8 * (prost::Message::encoded_len(frame) + FRAMING_BYTES);
        self.free_at = self.free_at.max(now)
            + Duration::from_secs_f64(self.model.rate.map_or(0.0, |rate| bits as f64 / rate));
        let jitter = self.model.jitter.unwrap_or_default();
        let drawn = self.rng.as_mut().map_or(Duration::ZERO, |rng| {
            jitter.mul_f64(rng.random_range(0.0..2.0))
        });
        let delay = (self.model.latency.unwrap_or_default() + drawn).saturating_sub(jitter);
        self.last_arrival = self.last_arrival.max(self.free_at + delay);
        self.last_arrival
    }
}
