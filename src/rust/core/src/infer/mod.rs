//! Inference on the parameters: their estimates, intervals and posterior draws.

mod curvature;
mod fit;
mod importance;
mod integrated;
mod intervals;
mod latent_form;
mod metropolis;
mod optimise;
mod parameters;
mod prior;
mod profiled;
mod shape;
mod stretched;
mod surrogate;

#[cfg(test)]
mod tests;

pub use curvature::Precedent;
pub use fit::{Fit, STEP_ACCURACY, Search, pilot_fit};
pub use importance::Importance;
pub use integrated::Integrated;
pub use intervals::{Adjustment, adjust_intervals, effects_roots};
pub use latent_form::{Hyperprior, LatentForm, SmoothnessPrior};
pub use metropolis::{Chain, Sample};
pub use optimise::Bounds;
pub use parameters::Parameters;
pub use prior::Prior;
pub use shape::Shape;
