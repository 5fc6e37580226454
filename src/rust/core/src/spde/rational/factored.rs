//! Rational functions with real zeros and poles.

use super::numerics::bisect;

/// `gain * prod(lambda + zeros[j]) / prod(lambda + poles[j])`.
///
/// Both lists ascend and every entry is above -1, so the function keeps its sign on
/// `lambda >= 1`. Only the pole 0, which carries a whole power, may repeat.
#[derive(Clone, Debug, PartialEq)]
pub struct Factored {
    pub gain: f64,
    pub zeros: Vec<f64>,
    pub poles: Vec<f64>,
}

/// The product of `above` over that of `below`, taken in pairs so that it does not overflow.
fn ratio(above: impl Iterator<Item = f64>, mut below: impl Iterator<Item = f64>) -> f64 {
    let paired: f64 = above.map(|factor| factor / below.next().unwrap_or(1.0)).product();
    below.fold(paired, |value, factor| value / factor)
}

impl Factored {
    pub fn eval(&self, lambda: f64) -> f64 {
        let shift = |root: &f64| lambda + root;
        self.gain * ratio(self.zeros.iter().map(shift), self.poles.iter().map(shift))
    }

    pub fn reciprocal(&self) -> Self {
        Self { gain: self.gain.recip(), zeros: self.poles.clone(), poles: self.zeros.clone() }
    }

    /// The `r[j]` of `constant + sum r[j] / (lambda + poles[j])`, for distinct poles. Each is a
    /// product, and so keeps its digits when a zero nearly cancels a pole.
    pub fn residues(&self) -> Vec<f64> {
        let residue = |(j, pole): (usize, &f64)| {
            let others = self.poles[..j].iter().chain(&self.poles[j + 1..]);
            let shift = |root: &f64| root - pole;
            self.gain * ratio(self.zeros.iter().map(shift), others.map(shift))
        };
        self.poles.iter().enumerate().map(residue).collect()
    }

    /// `gain + sum residues[j] / (lambda + poles[j])`, where all are positive and the poles ascend.
    pub(super) fn of_fractions(gain: f64, poles: Vec<f64>, residues: &[f64]) -> Self {
        let is_above =
            |at: f64| poles.iter().zip(residues).map(|(p, r)| r / (at - p)).sum::<f64>() < gain;
        let beyond = poles[poles.len() - 1] + 2.0 * residues.iter().sum::<f64>() / gain;
        let ends = poles[1..].iter().chain([&beyond]);
        let zeros = poles.iter().zip(ends).map(|(&from, &to)| bisect(from, to, is_above)).collect();
        Self { gain, zeros, poles }
    }

    /// `lambda^-power`.
    pub(super) fn inverse_power(power: usize) -> Self {
        Self { gain: 1.0, zeros: Vec::new(), poles: vec![0.0; power] }
    }

    /// This function over `lambda^power`.
    pub(super) fn over_power(mut self, power: usize) -> Self {
        self.poles.extend(std::iter::repeat_n(0.0, power));
        self.poles.sort_by(f64::total_cmp);
        self
    }
}

/// The zeros of `sum residues[j] / (lambda + poles[j])`, as in [`Factored`], that lie between
/// neighbouring poles whose residues have one sign. The poles ascend.
pub(super) fn zeros_between(poles: &[f64], residues: &[f64]) -> Vec<f64> {
    let sum = |at: f64| poles.iter().zip(residues).map(|(p, r)| r / (p - at)).sum::<f64>();
    (1..poles.len())
        .filter(|&j| (residues[j - 1] > 0.0) == (residues[j] > 0.0))
        .map(|j| bisect(poles[j - 1], poles[j], |at| (sum(at) > 0.0) == (residues[j] > 0.0)))
        .collect()
}
