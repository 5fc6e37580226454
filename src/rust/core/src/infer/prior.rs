//! Priors for the parameters, as densities on the optimiser's scale.

use std::f64::consts::TAU;

#[derive(Clone, Copy, Debug)]
pub enum Prior {
    /// `exp(power · θ)` is exponential with this rate, as in every penalised-complexity prior.
    Exponential {
        power: f64,
        rate: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    /// `tanh θ` is uniform.
    Correlation,
}

impl Prior {
    /// The log-density, its slope and minus its curvature.
    pub(super) fn at(self, theta: f64) -> [f64; 3] {
        match self {
            Self::Exponential { power, rate } => {
                let x = rate * (power * theta).exp();
                [
                    (rate * power.abs()).ln() + power * theta - x,
                    power * (1.0 - x),
                    power * power * x,
                ]
            }
            Self::Normal { mean, sd } => {
                let z = (theta - mean) / sd;
                [-(z * z + TAU.ln()) / 2.0 - sd.ln(), -z / sd, sd.powi(-2)]
            }
            Self::Correlation => {
                let slope = theta.cosh().powi(-2);
                [(slope / 2.0).ln(), -2.0 * theta.tanh(), 2.0 * slope]
            }
        }
    }
}
