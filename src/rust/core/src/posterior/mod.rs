//! The terms given the data: kriging, draws and leave-one-out predictions.

mod conditional;
mod draws;
mod handover;
mod kriging;
mod leave_one_out;
mod paths;
mod prior;
mod sampler;

pub use conditional::{Centre, Posterior};
pub use draws::{Draws, Totals, draw_weights};
pub use handover::Handover;
pub use kriging::Prediction;
pub use leave_one_out::LeftOut;
