//! How a field changes in time: its dynamics, and their covariance and precision between its times.

mod chain;
mod timeline;

pub(crate) use chain::Chain;
pub use timeline::{Dynamics, Process, Timeline};
