//! White noise that passes through first-order filters, and how their states move over a lag.
//!
//! The states obey `x[i]' = -rates[i] x[i] + x[i + 1]`, with the noise in place of the last
//! `x[i + 1]`. Transitions and covariances then have no negative entries, so doubling a short lag
//! cancels nothing, and each entry keeps its digits however near two sites are.

/// States are uncorrelated over a longer lag, since every rate is at least one.
const LONGEST: f64 = 1024.0;
/// The series are summed for a lag whose product with every rate is at most this.
const SHORT: f64 = 0.25;
/// The terms that they need there, after the first that is not zero.
const TERMS: usize = 16;

/// Without `rates`, the one state is white noise whose variance is the `intensity`.
pub struct Cascade {
    pub rates: Vec<f64>,
    pub intensity: f64,
}

/// Square matrices by rows: the states move to `transition x`, plus noise of this `covariance`.
pub struct Step {
    pub transition: Vec<f64>,
    pub covariance: Vec<f64>,
}

/// The square matrix with these entries.
pub fn square(size: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    (0..size * size).map(|at| entry(at / size, at % size)).collect()
}

pub fn product(size: usize, left: &[f64], right: &[f64]) -> Vec<f64> {
    square(size, |i, j| (0..size).map(|k| left[i * size + k] * right[k * size + j]).sum())
}

impl Cascade {
    pub fn size(&self) -> usize {
        self.rates.len().max(1)
    }

    /// An infinite `lag` gives the stationary covariance.
    pub fn step(&self, lag: f64) -> Step {
        let Some(&fastest) = self.rates.last() else {
            return Step { transition: vec![0.0], covariance: vec![self.intensity] };
        };
        let (q, lag) = (self.size(), lag.min(LONGEST));
        let doublings = (lag * fastest / SHORT).log2().ceil().max(0.0) as i32;
        let mut lag = lag / 2f64.powi(doublings);
        let Step { mut transition, mut covariance } = self.short_step(lag);
        for _ in 0..doublings {
            let moved = product(q, &transition, &covariance);
            for (at, sum) in covariance.iter_mut().enumerate() {
                let term = |k: usize| moved[at / q * q + k] * transition[at % q * q + k];
                *sum += (0..q).map(term).sum::<f64>();
            }
            transition = product(q, &transition, &transition);
            lag *= 2.0;
            // Squaring would double the rounding of the diagonal each time.
            (0..q).for_each(|i| transition[i * q + i] = (-self.rates[i] * lag).exp());
        }
        Step { transition, covariance }
    }

    /// Taylor's series. An entry of a term needs only itself and later entries of the one before.
    fn short_step(&self, lag: f64) -> Step {
        let q = self.size();
        let mut power = square(q, |i, j| f64::from(i == j));
        let mut spread = square(q, |i, j| f64::from(i + j + 2 == 2 * q) * self.intensity * lag);
        let mut step = Step { transition: power.clone(), covariance: spread.clone() };
        for degree in 1..2 * q + TERMS {
            let (fraction, next_fraction) = (lag / degree as f64, lag / (degree + 1) as f64);
            for i in 0..q {
                for j in 0..q {
                    let at = i * q + j;
                    let below = |terms: &[f64]| if i + 1 < q { terms[at + q] } else { 0.0 };
                    let beside = if j + 1 < q { spread[at + 1] } else { 0.0 };
                    let decay = (self.rates[i] + self.rates[j]) * spread[at];
                    power[at] = fraction * (below(&power) - self.rates[i] * power[at]);
                    spread[at] = next_fraction * (below(&spread) + beside - decay);
                    step.transition[at] += power[at];
                    step.covariance[at] += spread[at];
                }
            }
        }
        step
    }
}

impl Step {
    /// The lower Cholesky factor of the covariance. A column that is lost in rounding is zero.
    pub fn root(&self, size: usize) -> Vec<f64> {
        let mut root = vec![0.0; size * size];
        for j in 0..size {
            for i in j..size {
                let known: f64 = (0..j).map(|k| root[i * size + k] * root[j * size + k]).sum();
                let rest = self.covariance[i * size + j] - known;
                if i == j && rest <= 1e-14 * known {
                    break;
                }
                root[i * size + j] = if i == j { rest.sqrt() } else { rest / root[j * size + j] };
            }
        }
        root
    }
}
