//! The systems that the likelihood and the posterior solve, and what each engine costs.
//!
//! A system is sparse, with the terms' matrices `M₀` on the diagonal plus `Zᵀ W Z` for the
//! precision `W` of the data. If the model has an exact field, it is the covariance of the data:
//! dense, or in Vecchia's approximation by neighbours or by inducing points. So it may be on a
//! mesh, if the times are independent.

mod cost;
mod dense;
mod exact_kriging;
pub(crate) mod inducing;
mod latent;
mod loadings;
mod noise;
mod sparse;
mod structure;
mod system;
pub(crate) mod times;
pub(crate) mod vecchia;

pub use cost::{Engine, FieldSize, Layout, MOST_OPERATIONS, MeshState, Workload};
pub(crate) use dense::{Covariance, DenseSystem};
pub(crate) use latent::Latent;
pub(crate) use loadings::loading_shifts;
pub(crate) use sparse::SparseSystem;
pub(crate) use structure::Structure;
pub use structure::forget_all;
pub(crate) use system::{AtUnits, Gradient, Solution, System, TermSlopes};
pub use vecchia::Comparison;
pub(crate) use vecchia::{VecchiaSystem, compare};
