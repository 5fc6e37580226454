//! The operator method's approximation as two polynomials.

use super::chebyshev_pade::{chebyshev_pade, whole_power};
use super::numerics::Wide;
use super::uniform::best_uniform;
use super::{as_whole, check_exponent, check_order};
use crate::{Error, Result, ensure};

/// The widest interval, as the ratio of its ends.
const WIDEST: f64 = 1e16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    ChebyshevPade,
    Remez,
}

/// `sum c[i] x^i / sum b[j] x^j`, with `c[m] = 1`.
#[derive(Clone, Debug, PartialEq)]
pub struct Coefficients {
    pub b: Vec<f64>,
    pub c: Vec<f64>,
}

/// `prod(1 + roots[j] x)`, lowest power first.
fn expand(roots: &[f64]) -> Vec<f64> {
    let mut terms = vec![1.0];
    for root in roots {
        terms.push(0.0);
        for k in (1..terms.len()).rev() {
            terms[k] += root * terms[k - 1];
        }
    }
    terms
}

fn narrow(polynomials: [Vec<Wide>; 2]) -> (Vec<f64>, Vec<f64>) {
    polynomials.map(|terms| terms.iter().map(|term| term.0).collect()).into()
}

/// The approximation of type `(m, m + 1)` to `x^(beta - max(1, floor(beta)))` on an interval.
pub fn coefficients(
    beta: f64,
    m: usize,
    algorithm: Algorithm,
    [low, high]: [f64; 2],
) -> Result<Coefficients> {
    check_exponent(beta, "beta")?;
    check_order(m, 1)?;
    ensure!(
        low > 0.0 && low < high && high / low <= WIDEST,
        "`interval` must be two increasing positive numbers, at most a factor {WIDEST:e} apart."
    );
    if as_whole(beta).is_some() {
        let monomial = |terms: usize| (0..terms).map(|k| f64::from(k == m)).collect();
        return Ok(Coefficients { b: monomial(m + 2), c: monomial(m + 1) });
    }
    let s = beta - whole_power(beta);
    let (above, below) = match algorithm {
        Algorithm::ChebyshevPade => chebyshev_pade(s, m, low / high).map(|function| {
            let above = expand(&function.zeros).iter().map(|term| term * function.gain).collect();
            (above, expand(&function.poles))
        })?,
        Algorithm::Remez => {
            best_uniform(s, [m, m + 1], low / high).map(narrow).ok_or_else(|| {
                Error::Accuracy(format!(
                    "At order {m} the error on this `interval` is lost in rounding, so the best \
                 approximation cannot be found. Use a lower `m`, a wider `interval` or \
                 `algorithm = \"chebyshev-pade\"`."
                ))
            })?
        }
    };
    let stretch = |terms: &[f64], scale: f64| -> Vec<f64> {
        let degrees = (-(m as i32)..).map(|degree| high.powi(-degree));
        terms.iter().zip(degrees).map(|(term, power)| term / above[m] * power * scale).collect()
    };
    let (b, c) = (stretch(&below, high.powf(-s)), stretch(&above, 1.0));
    ensure!(
        b.iter().chain(&c).all(|term| term.is_normal()),
        "The coefficients for this `interval` overflow. Rescale it to end nearer to 1."
    );
    Ok(Coefficients { b, c })
}
