//! The likelihood of a model with its terms integrated out, its gradient and its information.

mod check;
mod effects;
mod evaluation;
mod expansion;
mod fixed_point;
mod linearisation;
mod marginal;
mod mode;
mod profile;
mod propagation;
mod score;
mod start;
mod tilted;

pub use evaluation::{Derivatives, Evaluation, Purpose, Refit, Scores, Summed, Sums, Wanted};
pub(crate) use expansion::Curvature;
pub use marginal::{Conditioned, Likelihood};
pub(crate) use marginal::{KEPT_BYTES, ROW_BYTES};
pub(crate) use mode::{Mode, Setting, Working};
pub(crate) use profile::least_squares;
pub use start::Start;
