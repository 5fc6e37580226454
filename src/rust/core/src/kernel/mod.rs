//! The Matérn covariance between sites, and Vecchia's approximation of it.
//!
//! A [`Kernel`] is the covariance between [`Sites`] of a field itself, or of its subgrid field,
//! which is what a mesh lacks. For a field in time it is multiplied by a covariance in time.

mod ancestry;
mod anchors;
mod covariance;
mod inducing;
pub mod matern;
mod pieces;
mod sites;
mod subgrid;
mod vecchia;
mod visits;

pub use ancestry::Ancestry;
pub use covariance::{Kernel, KernelSlopes, Stripe, Weighted};
pub use inducing::{Inducing, InducingPoint, inducing_points};
pub use sites::{Position, Sites, Vecchia};
pub use vecchia::{Conditionals, Neighbourhoods, Order};
