//! The latent Gaussian model
//!
//! `yᵢ ~ family(ηᵢ)`, `η = offset + Xβ + Σ Zₖuₖ`, `uₖ ~ N(0, Σₖ(θ))`,
//!
//! with its [`Likelihood`] and its [`Posterior`]. Both rest on one system. It is sparse, with the
//! terms' matrices `M₀` on the diagonal plus `Zᵀ W Z` for the precision `W` of the data, unless the
//! model has an exact field; it is then the dense covariance of the data.

mod batch;
mod border;
mod dense;
mod design;
mod draws;
mod evaluation;
mod exact_kriging;
mod expansion;
mod handover;
mod kriging;
mod latent;
mod latent_model;
mod leave_one_out;
mod likelihood;
mod linearisation;
mod mode;
mod observations;
mod paths;
mod pilot;
mod posterior;
mod precision;
mod profile;
mod sampler;
mod score;
mod site_field;
mod sparse;
mod stations;
mod structure;
mod system;
mod targets;
mod variational;

pub use design::{Component, Design, Rows};
pub use draws::{Draws, draw_weights};
pub use evaluation::{Derivatives, Evaluation, Purpose, Scores, Summed, Sums, Wanted};
pub use handover::Handover;
pub use kriging::Prediction;
pub use latent_model::{LatentModel, Outline};
pub use leave_one_out::LeftOut;
pub use likelihood::{Conditioned, Likelihood};
pub use observations::{Block, Observations};
pub use pilot::Pilot;
pub use posterior::{Centre, Posterior};
pub use structure::forget_all;
