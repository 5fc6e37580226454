//! One Matérn field on a mesh, as a first-order system.
//!
//! With `C` the lumped mass and `L` the operator's matrix, `K = C^(-1/2) L C^(-1/2) / min κ²` has
//! its spectrum in `[1, λmax]`. A field's weights are `scale · v`, where `v` has the precision
//! `p(K)` for a rational `p`. That `p` is the Schur complement of a small pencil `λE + F`, so that
//! `K ⊗ E + I ⊗ F` describes `v` without any product of `K`.

mod definition;
mod diffusion;
pub mod fem;
mod field;
mod kronecker;
mod level;
pub mod matern;
mod matrices;
mod pencil;
mod places;
mod products;
pub mod rational;
mod resolvents;
mod sampling;
mod sensitivity;
mod space;
mod spectrum;
pub mod subgrid;

pub use definition::{Amplitude, Definition, LogLinear, Scale, Spde};
pub use diffusion::{Diffusion, Tensor};
pub use field::{Field, Tangent};
pub use kronecker::Kronecker;
pub use matrices::Matrices;
pub use places::Places;
pub use products::{Operand, covariance};
pub use resolvents::Resolvents;
pub use sensitivity::Sensitivity;
pub use space::{Space, get_or_make};
pub use spectrum::{Form, Method, Spectrum};
