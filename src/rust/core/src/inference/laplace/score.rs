//! The gradient of the Laplace approximation, and an information to steer by.
//!
//! The mode moves with the parameters, and the determinant moves with the mode, at the rate
//! `s = ½ diag(C) ℓ‴` where `C = (K⁻¹ + W)⁻¹`. One solve for `b = (I + W K)⁻¹ s` carries this to
//! every parameter: a change of `K` gains `bᵀ ∂K α`, and a change of `ℓ′` gains `(K b)ᵀ ∂ℓ′`.
//!
//! The information has a block for each kind of parameter: the average information of the working
//! Gaussian model for the fields, the outer products of the rows' scores for the family, and
//! `Xᵀ (K + W⁻¹)⁻¹ X` for the fixed effects.

use super::mode::{Mode, Replicate};
use super::{Laplace, Modes, site_variance};
use crate::Result;
use crate::field::{Columns, Posterior, Sensitivity, add_scaled};
use crate::inference::family::{Family, Taylor};
use crate::inference::linearisation::Linearisation;
use crate::inference::optimise::{Derivatives, Point};
use crate::sparse::{dot, multiply};
use faer::{Accum, Mat, MatRef};

/// The step of the central differences of a row's log-density in the family's parameters.
const STEP: f64 = 1e-4;

/// `weight · leftᵀ right`, added to the diagonal block that starts at `first`.
fn add_block(matrix: &mut Mat<f64>, first: usize, [left, right]: [&Columns; 2], weight: f64) {
    let [a, b] = [left, right].map(|x| MatRef::from_column_major_slice(&x.values, x.rows, x.cols));
    let block = matrix.as_mut().submatrix_mut(first, first, left.cols, left.cols);
    multiply(block, Accum::Add, a.transpose(), b, weight);
}

/// For each parameter of the fields, the derivative of the variance of each site's own effect.
fn variance_slopes(replicate: &Replicate, line: &Linearisation) -> Columns {
    let sites = &replicate.group.sites;
    Columns::build(sites.len(), line.delta.len(), |at, out| {
        for (out, site) in out.iter_mut().zip(sites.iter().map(|&site| site as usize)) {
            *out = site_variance(replicate.shared.delta[site])[1] * line.delta[at][site];
        }
    })
}

/// Each row's share of the derivative in each parameter of the family. `spread` and `shift` are
/// `diag(C)` and `K b`.
fn family_scores(
    replicate: &Replicate,
    mode: &Mode,
    moved: &[[Family; 2]],
    [spread, shift]: [&[f64]; 2],
) -> Columns {
    Columns::build(mode.eta.len(), moved.len(), |parameter, out| {
        for (at, site) in replicate.sites().enumerate() {
            let row = replicate.rows[at] as usize;
            let (y, weight) = (replicate.data.response[row], replicate.layout.weight[row]);
            let [up, down] = moved[parameter].map(|family| {
                let [value, slope, bend, _] = family.kernel(y, mode.eta[at]);
                family.constant(y, weight)
                    + weight * (value + shift[site] * slope + spread[site] * bend / 2.0)
            });
            out[at] = (up - down) / (2.0 * STEP);
        }
    })
}

/// Adds the information on the fixed effects: that between the sites, and that within them.
fn add_effects(
    information: &mut Mat<f64>,
    replicate: &Replicate,
    mode: &Mode,
    posterior: &Posterior,
    terms: &[Taylor],
) -> Result<()> {
    let design = &replicate.data.design;
    let means = Columns::build(mode.weight.len(), design.cols, |at, out| {
        let sums =
            replicate.site_sums(replicate.own(design.col(at)).zip(terms).map(|(x, t)| -x * t[2]));
        out.iter_mut().zip(sums).zip(&mode.weight).for_each(|((out, sum), w)| *out = sum / w);
    });
    let spread = Columns::build(terms.len(), design.cols, |at, out| {
        let rows = replicate.own(design.col(at)).zip(replicate.sites()).zip(terms);
        for (out, ((x, site), t)) in out.iter_mut().zip(rows) {
            *out = (x - means.col(at)[site]) * (-t[2]).sqrt();
        }
    });
    let first = information.nrows() - design.cols;
    add_block(information, first, [&means, &posterior.solve(&means)?.alpha], 1.0);
    add_block(information, first, [&spread, &spread], 1.0);
    Ok(())
}

impl<'a> Laplace<'a> {
    /// The gradient, and the information if it is asked for.
    pub fn score(&self, point: &Point<Modes<'a>>, with_information: bool) -> Result<Derivatives> {
        let (state, count) = (&point.state, point.theta.len());
        let fields = &state.shared.fields;
        let line = Linearisation::new(fields, &self.layout.rows.sites, self.data.subgrid)?;
        let own = self.split(&point.theta).0;
        let nudged = |at: usize, by: f64| {
            let mut parameters = own.to_vec();
            parameters[at] += by;
            self.data.families.at(&parameters)
        };
        let moved: Vec<_> =
            (0..own.len()).map(|at| [STEP, -STEP].map(|by| nudged(at, by))).collect();
        let of_replicate = |replicate: &Replicate, mode: &Mode, posterior: &Posterior| {
            let (terms, slopes) = (replicate.expand(&mode.eta), variance_slopes(replicate, &line));
            let (gradient, scores) = self.gradient_of(replicate, mode, posterior, &line, &moved)?;
            let mut information = Mat::zeros(count, count);
            if with_information {
                let alpha = &mode.solution.alpha;
                let mut shifts = line.shifts(fields, &state.priors, posterior.basis, alpha)?;
                shifts.add(1.0, &slopes.scaled(&alpha.values));
                add_block(&mut information, 0, [&shifts, &posterior.solve(&shifts)?.alpha], 0.5);
                add_block(&mut information, shifts.cols, [&scores, &scores], 1.0);
                add_effects(&mut information, replicate, mode, posterior, &terms)?;
            }
            Ok(Derivatives { gradient, information })
        };
        let mut of_priors = Sensitivity::zero(fields);
        let (parts, added) = rayon::join(
            || self.for_replicates(state, of_replicate),
            || of_priors.add_prior(fields, &state.priors, state.modes.len() as f64 / 2.0),
        );
        added?;
        let mut gradient = of_priors.gradient(&line.tangents);
        gradient.resize(count, 0.0);
        let mut information = Mat::zeros(count, count);
        for part in parts? {
            add_scaled(&mut gradient, 1.0, &part.gradient);
            information += (&part.information + part.information.transpose()) * 0.5;
        }
        Ok(Derivatives { gradient, information })
    }

    /// One replicate's gradient but for the determinant of the prior, and its family scores.
    fn gradient_of(
        &self,
        replicate: &Replicate,
        mode: &Mode,
        posterior: &Posterior,
        line: &Linearisation,
        moved: &[[Family; 2]],
    ) -> Result<(Vec<f64>, Columns)> {
        let (terms, inverse) = (replicate.expand(&mode.eta), posterior.inverse()?);
        let meshed = inverse.variances(&self.model.space, posterior.basis)?;
        let spread = replicate.posterior_variances(mode, &meshed);
        let skew = replicate.site_sums(terms.iter().map(|t| t[3]));
        let pull = skew.iter().zip(&spread).zip(&mode.weight).map(|((t, c), w)| t * c / (2.0 * w));
        let mut partner = posterior.solve(&Columns::from_column(pull.collect()))?;
        let shift = replicate.field(posterior, &partner);
        // With `b + α / 2`, one product serves the quadratic form too.
        partner.state.add(0.5, &mode.solution.state);
        partner.alpha.add(0.5, &mode.solution.alpha);

        let mut sensitivity = Sensitivity::zero(&posterior.fields);
        sensitivity.add_posterior(posterior, &inverse, -0.5)?;
        sensitivity.add_products(posterior, [&mode.solution, &partner], 1.0);
        let by_variance = |(site, precision): (usize, &f64)| {
            mode.solution.alpha.values[site] * partner.alpha.values[site]
                - precision * (1.0 - precision * meshed[site]) / 2.0
        };
        let by_variance: Vec<f64> =
            posterior.precision.iter().enumerate().map(by_variance).collect();
        let (mut gradient, slopes) =
            (sensitivity.gradient(&line.tangents), variance_slopes(replicate, line));
        gradient
            .iter_mut()
            .enumerate()
            .for_each(|(at, sum)| *sum += dot(slopes.col(at), &by_variance));

        let scores = family_scores(replicate, mode, moved, [&spread, &shift]);
        gradient.extend((0..scores.cols).map(|at| scores.col(at).iter().sum::<f64>()));
        let by_trend =
            |(t, site): (&Taylor, usize)| t[1] + shift[site] * t[2] + spread[site] * t[3] / 2.0;
        let by_trend: Vec<f64> = terms.iter().zip(replicate.sites()).map(by_trend).collect();
        let design = &self.data.design;
        let by_effect =
            |at| replicate.own(design.col(at)).zip(&by_trend).map(|(x, by)| x * by).sum::<f64>();
        gradient.extend((0..design.cols).map(by_effect));
        Ok((gradient, scores))
    }
}
