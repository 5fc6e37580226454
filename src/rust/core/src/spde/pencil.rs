//! Small symmetric pencils `λE + F` whose Schur complement onto the first variable is a precision.
//!
//! Each splits into variables on which it is positive semidefinite and multipliers on which it is
//! negative semidefinite, so the signs of its pivots are known and no search for them is needed.
//! A variable with a small diagonal is eliminated together with its multiplier: taken alone, it
//! would bring back the powers of `K` that the pencil is there to avoid.

use crate::linalg::Pivot::{self, Negative, Pair, Partner, Positive};
use crate::spde::rational::Factored;

#[derive(Clone, Debug, Default)]
pub struct Pencil {
    /// Both are square, by columns.
    pub e: Vec<f64>,
    pub f: Vec<f64>,
    pub pivots: Vec<Pivot>,
}

impl Pencil {
    fn zeros(pivots: Vec<Pivot>) -> Self {
        let zeros = vec![0.0; pivots.len().pow(2)];
        Self { e: zeros.clone(), f: zeros, pivots }
    }

    pub fn size(&self) -> usize {
        self.pivots.len()
    }

    /// Makes the entries `(a, b)` and `(b, a)` equal to `slope λ + constant`.
    fn set(&mut self, a: usize, b: usize, slope: f64, constant: f64) {
        for at in [a + b * self.size(), b + a * self.size()] {
            (self.e[at], self.f[at]) = (slope, constant);
        }
    }

    /// `slope λ + constant`.
    pub fn linear(slope: f64, constant: f64) -> Self {
        Self { e: vec![slope], f: vec![constant], pivots: vec![Positive] }
    }

    /// `(λ + shift)²` times this one.
    fn times_square(&self, shift: f64) -> Self {
        let q = self.size();
        let mut outer = Self::zeros([&[Pair, Partner], &self.pivots[..]].concat());
        outer.set(0, 1, 1.0, shift);
        outer.set(1, 2, 0.0, 1.0);
        for at in 0..q * q {
            outer.set(2 + at % q, 2 + at / q, self.e[at], self.f[at]);
        }
        outer
    }

    /// `λ^power g(λ)`, for a `g` whose zeros and poles interlace.
    pub fn covariance(power: usize, g: &Factored) -> Self {
        let m = g.poles.len();
        match power {
            0 | 2 => {
                let mut pencil = Self::zeros([vec![Pair, Partner], vec![Positive; m]].concat());
                pencil.set(0, 1, f64::from(power == 2), f64::from(power == 0));
                pencil.set(1, 1, 0.0, -1.0 / g.gain);
                for (j, residue) in g.reciprocal().residues().into_iter().enumerate() {
                    pencil.set(1, 2 + j, 0.0, residue.sqrt());
                    pencil.set(2 + j, 2 + j, 1.0, g.zeros[j]);
                }
                pencil
            }
            1 if m == 0 => Self::linear(g.gain, 0.0),
            1 => {
                // The highest pole partners the first variable: it alone remains as g nears λ.
                let mut pencil = Self::zeros([vec![Pair, Partner], vec![Negative; m - 1]].concat());
                pencil.set(0, 0, g.eval(0.0), 0.0);
                for (j, residue) in g.residues().into_iter().enumerate() {
                    pencil.set(0, m - j, (-residue / g.poles[j]).sqrt(), 0.0);
                    pencil.set(m - j, m - j, -1.0, -g.poles[j]);
                }
                pencil
            }
            _ => Self::covariance(power - 2, g).times_square(0.0),
        }
    }

    /// `1 / r(λ)²`. Noise passes through one stage for each pole, the lowest first; the lowest
    /// poles take a zero each, as `1 + (zero − pole) / (λ + pole)`, so that nothing cancels.
    pub fn inverse_square(r: &Factored) -> Self {
        let (stages, m) = (r.poles.len(), r.zeros.len());
        let mut pencil = Self::zeros([Pair, Partner].repeat(stages));
        let state = |stage: usize| 2 * (stages - 1 - stage);
        for (stage, &pole) in r.poles.iter().enumerate() {
            let multiplier = state(stage) + 1;
            pencil.set(state(stage), multiplier, 1.0, pole);
            if stage > m {
                pencil.set(state(stage - 1), multiplier, 0.0, -1.0);
                continue;
            }
            pencil.set(multiplier, multiplier, 0.0, -r.gain * r.gain);
            for earlier in 0..stage {
                pencil.set(state(earlier), multiplier, 0.0, r.poles[earlier] - r.zeros[earlier]);
                pencil.set(state(earlier) + 1, multiplier, 0.0, -r.gain * r.gain);
            }
        }
        pencil
    }

    /// `Σ c[j] (λ + shift)^j` for positive `c`. Variable `2i` carries the terms `2i` and `2i + 1`.
    pub fn polynomial(c: &[f64], shift: f64) -> Self {
        let slope = c.get(1).copied().unwrap_or(0.0);
        if c.len() <= 2 {
            return Self::linear(slope, c[0] + slope * shift);
        }
        let mut pencil = Self::polynomial(&c[2..], shift).times_square(shift);
        pencil.set(0, 0, slope, c[0] + slope * shift);
        pencil
    }
}
