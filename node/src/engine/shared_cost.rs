//! A cost that outlives one solve, such as a running program or a cost written in Rust.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use qdpj_core::{Cost, CostError, Step};

/// A method owns its cost, and a live node makes a new method for each solve. So each method gets a
/// clone of this handle. Only the newest is in use, and the lock is never contended.
#[derive(Clone)]
pub(super) struct SharedCost(Arc<Mutex<Box<dyn Cost>>>);

impl SharedCost {
    pub fn new(cost: Box<dyn Cost>) -> Self {
        Self(Arc::new(Mutex::new(cost)))
    }

    fn lock(&self) -> MutexGuard<'_, Box<dyn Cost>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Cost for SharedCost {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        self.lock().prox(center, step, x)
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
        self.lock().value(x)
    }

    fn gradient_size(&self, magnitudes: &[f64]) -> Option<Vec<f64>> {
        self.lock().gradient_size(magnitudes)
    }

    fn bounds(&self, j: usize) -> (f64, f64) {
        self.lock().bounds(j)
    }

    fn has_steady_pace(&self) -> bool {
        self.lock().has_steady_pace()
    }

    fn prox_derivative(
        &mut self,
        x: &[f64],
        step: Step,
        direction: &[f64],
        change: &mut [f64],
    ) -> bool {
        self.lock().prox_derivative(x, step, direction, change)
    }
}
