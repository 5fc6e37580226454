//! One Matérn field on a mesh, as a first-order system.
//!
//! With `C` the lumped mass and `L` the operator's matrix, `K = C^(-1/2) L C^(-1/2) / min κ²`. `B`
//! is the mass matrix under the same scaling, and the identity if the mass is lumped. `B⁻¹ K` has
//! its spectrum in `[1, λmax]`. A field's weights are `scale · v`, where `v` has the precision
//! `B p(B⁻¹ K)` for a rational `p`. That `p` is the Schur complement of a small pencil `λE + F`, so
//! that `K ⊗ E + B ⊗ F` describes `v` without any product of `K`.

mod definition;
mod diffusion;
pub mod fem;
mod field;
mod kronecker;
mod level;
mod markov_line;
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
mod support;

pub use definition::{Amplitude, Definition, Discretisation, LogLinear, Scale, Spde};
pub(crate) use definition::{MAX_NU, log_normaliser};
pub(crate) use diffusion::invert;
pub use diffusion::{Diffusion, Tensor};
pub use field::{Field, Tangent};
pub use kronecker::Kronecker;
pub use markov_line::MarkovLine;
pub use matrices::Matrices;
pub use places::Places;
pub use products::{Operand, covariance};
pub use resolvents::Resolvents;
pub use sensitivity::Sensitivity;
pub use space::{Elements, Space, get_or_make};
pub use spectrum::{Form, Method, Spectrum};
pub(crate) use support::Support;
pub use support::average_basis;
