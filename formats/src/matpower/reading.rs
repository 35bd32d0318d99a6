//! The choices by which a case is made into a problem.

/// Which problem a case stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Model {
    /// Generation meets the total demand.
    #[default]
    Dispatch,
    /// Generation meets each island's demand, within the limits of the network.
    DcOpf,
}

impl Model {
    /// Every model, by the name that users give it.
    pub const NAMES: [(&str, Self); 2] = [("dispatch", Self::Dispatch), ("dc-opf", Self::DcOpf)];

    /// The name that users give it.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// Which limits a DC-OPF keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// All the limits that MATPOWER's DC-OPF keeps.
    Whole,
    /// The same, but for ANGMIN and ANGMAX.
    WithoutAngleLimits,
    /// The lines' ratings alone. That is the problem of a stored run that names no scope.
    Ratings,
}

/// How a case is made into a problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub model: Model,
    pub scope: Scope,
}
