//! Fields on a mesh, as first-order systems.
//!
//! With `C` the lumped mass and `L` the operator's matrix, `K = C^(-1/2) L C^(-1/2) / min κ²` has
//! its spectrum in `[1, λmax]`. A field's weights are `scale · v`, where `v` has the precision
//! `p(K)` for a rational `p`. That `p` is the Schur complement of a small pencil `λE + F`, so that
//! `M = K ⊗ E + I ⊗ F + W ⊗ e₁e₁ᵀ` describes `v` given data without any product of `K`.

mod columns;
mod diffusion;
mod instance;
mod level;
mod matrices;
mod model;
mod pencil;
mod places;
mod posterior;
mod prior;
mod products;
mod sampling;
mod sensitivity;
mod space;
mod spectrum;
pub mod subgrid;
mod system;

pub use columns::Columns;
pub(crate) use columns::add_scaled;
pub use diffusion::{Diffusion, Tensor};
pub use instance::{Field, Tangent};
pub use matrices::Matrices;
pub use model::{Amplitude, Component, Definition, LogLinear, Model, Reach};
pub use places::Places;
pub use posterior::{Inverse, Posterior, Solution};
pub use prior::{Prior, Response};
pub use products::Operand;
pub use sampling::{Stream, standard_normal, stream};
pub use sensitivity::Sensitivity;
pub use space::Space;
pub use spectrum::{Form, Method, Spectrum};
