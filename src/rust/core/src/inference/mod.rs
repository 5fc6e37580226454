//! Likelihoods, estimation, kriging and conditional draws.

mod draws;
mod gaussian;
mod kriging;
mod layout;
mod linearisation;
pub mod optimise;
mod score;
mod small;

#[cfg(test)]
mod tests;

pub use draws::{Draws, draw_weights};
pub use gaussian::{Gaussian, Options, State};
pub use kriging::{Conditioning, Kriged, LeftOut, covariance};
pub use layout::{Layout, Rows};
