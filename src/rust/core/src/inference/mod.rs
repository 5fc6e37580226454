//! Likelihoods, estimation, kriging and conditional draws.

mod anchors;
mod draws;
pub mod family;
mod gaussian;
mod kriging;
mod laplace;
mod layout;
mod linearisation;
pub mod metropolis;
pub mod optimise;
pub mod penalty;
mod score;
mod small;

#[cfg(test)]
mod tests;

pub use draws::{Draws, draw_weights};
pub use gaussian::{Gaussian, Options, State};
pub use kriging::{Conditioning, Kriged, LeftOut, covariance};
pub use laplace::{Laplace, Observations};
pub use layout::{Layout, Rows};
