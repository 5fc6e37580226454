//! One Matérn field on a mesh, as a first-order system.
//!
//! With `C` the lumped mass and `L` the operator's matrix, `K = C^(-1/2) L C^(-1/2) / min κ²`. `B`
//! is the mass matrix under the same scaling, and the identity if the mass is lumped. `B⁻¹ K` has
//! its spectrum in `[1, λmax]`. A field's weights are `scale · v`, where `v` has the precision
//! `B p(B⁻¹ K)` for a rational `p`. That `p` is the Schur complement of a small pencil `λE + F`, so
//! that `K ⊗ E + B ⊗ F` describes `v` without any product of `K`.
//!
//! A [`Kernel`] is a Matérn covariance between [`Sites`]: that of the field itself, or of its
//! subgrid field, which is what a mesh lacks. A [`Timeline`] multiplies either by one in time.

mod chain;
mod definition;
mod diffusion;
pub mod fem;
mod field;
mod kernel;
mod kronecker;
mod level;
mod markov_line;
pub mod matern;
mod matrices;
mod pencil;
mod pieces;
mod places;
mod products;
pub mod rational;
mod resolvents;
mod sampling;
mod sensitivity;
mod sites;
mod space;
mod spectrum;
mod subgrid;
mod support;
mod timeline;
mod vecchia;
mod visits;

pub(crate) use chain::Chain;
pub use definition::{Amplitude, Definition, Discretisation, LogLinear, Scale, Spde};
pub use diffusion::{Diffusion, Tensor};
pub use field::{Field, Tangent};
pub use kernel::{Kernel, KernelSlopes, Weighted};
pub use kronecker::Kronecker;
pub use markov_line::MarkovLine;
pub use matrices::Matrices;
pub use places::Places;
pub use products::{Operand, covariance};
pub use resolvents::Resolvents;
pub use sensitivity::Sensitivity;
pub use sites::Sites;
pub use space::{Elements, Space, get_or_make};
pub use spectrum::{Form, Method, Spectrum};
pub use support::average_basis;
pub use timeline::{Dynamics, Process, Timeline};
pub use vecchia::{Conditionals, Neighbourhoods, Order};
