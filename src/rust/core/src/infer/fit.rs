//! The maximum of the likelihood times the prior.

use super::Parameters;
use super::curvature::{Differences, Precedent, newton_step};
use super::optimise::{
    Bounds, Objective, Optimum, Point, Secant, Settings, Spread, missing_curvature,
};
use super::profiled::{damped, maximise_profiled};
use super::stretched::maximise_stretched;
use crate::likelihood::{Derivatives, Evaluation, Likelihood, Purpose, Start, Summed, Wanted};
use crate::model::{LatentModel, Outline};
use crate::{Result, ensure};
use faer::Mat;

/// How closely the mode of the terms is found: during steps, and where differences are taken.
pub const STEP_ACCURACY: f64 = 1e-6;
const FULL_ACCURACY: f64 = 1e-9;
/// The misfit at which expectation propagation ends: during steps in units of the root of the
/// tolerance, and where differences are taken.
const STEP_MISFIT: f64 = 0.5;
/// A step may also end at this times the root of its predicted gain.
const GAIN_MISFIT: f64 = 0.15;
const FULL_MISFIT: f64 = 2e-4;
/// A probe moves the gradient by a known amount, beside which this is small.
const PROBED_MISFIT: f64 = 1e-3;
/// A step that gains less than this many tolerances leaves about one, if its curvature errs by a fifth.
const UNTRIED_TOLERANCES: f64 = 25.0;
/// A precedent has misled a search that ends further than this from the maximum.
const MISLED_GAIN: f64 = 0.25;
/// The Hessian is computed again, up to this often, if the estimates then move further than this.
const CURVATURE_ROUNDS: usize = 2;
const CURVATURE_RADIUS: f64 = 0.1;
/// A logarithm with less curvature has a standard error of over two.
const VAGUE_CURVATURE: f64 = 0.25;
/// The logarithm of a standard deviation that has vanished is this far below its lower bound, where
/// its variance is lost in rounding.
const VANISHED: f64 = 20.0;

pub struct Search<'s, L> {
    pub likelihood: &'s L,
    pub outline: &'s Outline,
    pub parameters: &'s Parameters,
    /// The search ends when the predicted gain of a further step is below this.
    pub tolerance: f64,
    pub max_evaluations: usize,
}

pub struct Fit {
    pub theta: Vec<f64>,
    pub log_likelihood: f64,
    /// The derivatives of the log-likelihood plus the log-prior.
    pub derivatives: Derivatives,
    pub evaluations: usize,
    pub converged: bool,
    /// The information is good enough for standard errors, and the solves have been verified.
    pub finished: bool,
    /// Minus the Hessian was wanted as that information, but is not positive definite.
    pub indefinite: bool,
    /// For a search that goes on from here.
    pub secants: Vec<Secant>,
    /// The fixed effects that were profiled out, with their covariance.
    pub coefficients: Vec<f64>,
    pub covariance: Mat<f64>,
    pub start: Option<Start>,
}

/// The logarithm of the likelihood times the prior.
struct Target<'s, L> {
    likelihood: &'s L,
    parameters: &'s Parameters,
    bounds: Bounds,
    /// The direction of the common scale, where it is used.
    direction: Option<Vec<f64>>,
    /// Whether each evaluation moves to the best common scale, where that has a closed form.
    rescales: bool,
    outline: &'s Outline,
    spreads: Vec<Spread>,
    accuracy: f64,
    /// What turns the information into a better curvature for steps.
    precedent: Option<&'s Precedent>,
    /// The fixed effects that each evaluation refits.
    refitted: Vec<usize>,
}

impl<L> Target<'_, L> {
    /// `theta` after a Newton step in those effects, from the derivatives of the likelihood.
    fn refit(&self, theta: &[f64], mut found: Derivatives) -> Vec<f64> {
        self.parameters.add_gradient(theta, &mut found.gradient);
        self.parameters.add_information(theta, &mut found.information);
        let (mut theta, Bounds { lower, upper }) = (theta.to_vec(), &self.bounds);
        if let Some(step) = newton_step(&damped(found, &self.refitted), &self.refitted) {
            let moves = self.refitted.iter().map(|&at| (at, step[at]));
            moves.for_each(|(at, by)| theta[at] = (theta[at] + by).clamp(lower[at], upper[at]));
        }
        theta
    }
}

impl<L: Summed> Objective for Target<'_, L> {
    type State = Evaluation<L::State>;

    fn evaluate(&self, theta: &[f64], gain: f64) -> Result<Point<Evaluation<L::State>>> {
        let allowed = f64::from(self.outline.propagates) * GAIN_MISFIT * gain.sqrt();
        let accuracy = self.accuracy.max(allowed);
        let (mut theta, mut state) = match self.refitted.is_empty() {
            true => {
                (theta.to_vec(), self.likelihood.evaluate(theta, Purpose::Derivatives, accuracy)?)
            }
            false => {
                self.likelihood.refitted(theta, accuracy, &|found| self.refit(theta, found))?
            }
        };
        let direction = self.direction.as_ref().filter(|_| self.rescales);
        if let Some((direction, best)) = direction.zip(state.best_log_scale()) {
            state.rescale(self.bounds.advance(&mut theta, direction, best));
        }
        Ok(Point { value: state.value + self.parameters.log_prior(&theta), theta, state })
    }

    fn derivatives(&self, point: &Point<Evaluation<L::State>>) -> Result<Derivatives> {
        let Derivatives { mut gradient, mut information } =
            self.likelihood.derivatives(&point.state, Wanted::Step)?;
        self.parameters.add_gradient(&point.theta, &mut gradient);
        self.parameters.add_information(&point.theta, &mut information);
        let carried =
            |x: &Precedent| x.carried(&information, &self.parameters.interior(&point.theta));
        Ok(Derivatives {
            gradient,
            information: self.precedent.and_then(carried).unwrap_or(information),
        })
    }

    /// An amplitude that terms share follows the first of them.
    fn ridge_shift(&self, theta: &[f64]) -> Vec<f64> {
        let mut shift = vec![0.0; theta.len()];
        let Some(direction) = &self.direction else { return shift };
        for (component, &frequency) in
            self.outline.components.iter().zip(&self.outline.frequencies).rev()
        {
            let level = component.term.ridge_shift(&component.values_at(theta), frequency);
            component.term.parameters().iter().for_each(|&at| shift[at] = level * direction[at]);
        }
        shift
    }

    fn spreads(&self) -> &[Spread] {
        &self.spreads
    }
}

impl<'s, L: Summed> Search<'s, L> {
    /// The target from `theta` on. A standard deviation that has vanished stays so.
    fn target(&self, theta: &[f64], accuracy: f64) -> Target<'s, L> {
        let (likelihood, parameters) = (self.likelihood, self.parameters);
        // The best common scale has a closed form only without a prior.
        let usable = !self.outline.gaussian || parameters.priors.is_empty();
        let mut direction = parameters.direction.clone().filter(|_| usable);
        let mut bounds = parameters.bounds.clone();
        for &at in parameters
            .deviations
            .iter()
            .filter(|&&at| theta[at] < parameters.bounds.lower[at] - 1.0)
        {
            (bounds.lower[at], bounds.upper[at]) = (theta[at], theta[at]);
            direction.iter_mut().for_each(|direction| direction[at] = 0.0);
        }
        let deviations = parameters.noise.iter().chain(&parameters.deviations).map(|&at| (at, 2.0));
        let spreads =
            deviations.chain(parameters.dispersions.iter().map(|&at| (at, 1.0))).collect();
        Target {
            likelihood,
            parameters,
            bounds,
            direction,
            rescales: true,
            outline: self.outline,
            spreads,
            accuracy,
            precedent: None,
            refitted: Vec::new(),
        }
    }

    fn steps(
        &self,
        theta: &[f64],
        curvature: Option<Mat<f64>>,
    ) -> Result<Optimum<Evaluation<L::State>>> {
        let misfit = STEP_MISFIT * self.tolerance.sqrt();
        let accuracy = if self.outline.propagates { misfit } else { STEP_ACCURACY };
        let precedent = self.parameters.precedent.as_ref();
        // The ridge of presences moves their working values, which a refit holds.
        let refits = self.likelihood.refits() && self.parameters.stretched.is_empty();
        let mut refitted = self.parameters.interior(theta);
        refitted
            .retain(|at| refits && curvature.is_none() && self.outline.coefficients.contains(at));
        let target = Target { precedent, refitted, ..self.target(theta, accuracy) };
        let settings = Settings {
            bounds: target.bounds.clone(),
            tolerance: self.tolerance,
            max_evaluations: self.max_evaluations,
            // The information of other families is too rough an estimate of the Hessian.
            trusting: self.outline.gaussian,
            learning: self.outline.propagates,
            missing: self.parameters.missing_curvature.clone(),
            secants: self
                .parameters
                .secants
                .iter()
                .filter(|_| curvature.is_none() && precedent.is_none())
                .cloned()
                .collect(),
        };
        if !target.refitted.is_empty() {
            return maximise_profiled((&target, &target.refitted), theta, settings);
        }
        maximise_stretched((&target, &self.parameters.stretched), (theta, curvature), settings)
    }

    /// Steps only approach a variance of zero. One whose Newton step would cross zero is put there,
    /// unless that costs more than the tolerance.
    fn vanish(
        &self,
        mut optimum: Optimum<Evaluation<L::State>>,
    ) -> Result<Optimum<Evaluation<L::State>>> {
        let lower = &self.parameters.bounds.lower;
        for &at in &self.parameters.deviations {
            let (Derivatives { gradient, information }, before) =
                (&optimum.derivatives, &optimum.point);
            let falls = gradient[at] <= -information[(at, at)] / 2.0
                || before.theta[at] <= lower[at] + 1e-6;
            let held =
                before.theta[at] < lower[at] - 1.0 || lower[at] == self.parameters.bounds.upper[at];
            if !optimum.converged || held || !falls {
                continue;
            }
            let mut theta = before.theta.clone();
            theta[at] = lower[at] - VANISHED;
            let mut trial = self.steps(&theta, None)?;
            trial.evaluations += optimum.evaluations;
            optimum.evaluations = trial.evaluations;
            if trial.converged && trial.point.value > optimum.point.value - self.tolerance {
                optimum = trial;
            }
        }
        Ok(optimum)
    }

    /// Steps from `theta` to the maximum. The `last` run on a model also does what it can towards
    /// [`Search::finish`] at no great cost, which for Gaussian data is all.
    pub fn run(&self, theta: &[f64], last: bool) -> Result<Fit> {
        self.parameters.check(theta)?;
        if last && self.parameters.precedent.is_some() && !self.outline.gaussian {
            return self.run_ahead(theta);
        }
        let mut optimum = self.steps(theta, None)?;
        if last {
            optimum = self.vanish(optimum)?;
        }
        let finished = last && self.outline.gaussian;
        if finished {
            let at = &optimum.point.state;
            self.likelihood.conclude(&at.state, &optimum.point.theta)?;
            if optimum.stale || !at.is_complete() {
                let mut information =
                    self.likelihood.derivatives(at, Wanted::Information)?.information;
                self.parameters.add_information(&optimum.point.theta, &mut information);
                optimum.derivatives.information = information;
            }
        }
        self.summarise(optimum, finished)
    }

    /// A last run whose curvature is good enough to leave its last step untried, since
    /// [`Search::finish`] evaluates there.
    fn run_ahead(&self, theta: &[f64]) -> Result<Fit> {
        let early = Self { tolerance: UNTRIED_TOLERANCES * self.tolerance, ..*self };
        let mut fit = self.summarise(self.vanish(early.steps(theta, None)?)?, false)?;
        let step = newton_step(&fit.derivatives, &self.parameters.interior(&fit.theta));
        if let Some(step) = step.filter(|_| fit.converged) {
            self.parameters.bounds.advance(&mut fit.theta, &step, 1.0);
        }
        Ok(fit)
    }

    /// The last run and its finish again, from a `fit` to which a precedent has misled them.
    fn without_precedent(&self, fit: &Fit) -> Result<Fit> {
        let parameters = &Parameters { precedent: None, ..self.parameters.clone() };
        let plain = Search { parameters, ..*self };
        let last = plain.run(&fit.theta, true)?;
        let mut found = plain.finish(&last.theta, last.converged)?;
        found.evaluations += fit.evaluations + last.evaluations;
        Ok(found)
    }

    /// The result at `theta` by an accurate evaluation.
    fn accurate(&self, theta: &[f64], evaluations: usize, converged: bool) -> Result<Fit> {
        let target = self.target(theta, self.full_accuracy());
        let point = target.evaluate(theta, 0.0)?;
        self.likelihood.conclude(&point.state.state, &point.theta)?;
        let derivatives = target.derivatives(&point)?;
        let (stale, agreement, secants) = (false, 1.0, Vec::new());
        let optimum =
            Optimum { point, derivatives, stale, agreement, evaluations, converged, secants };
        self.summarise(optimum, true)
    }

    fn full_accuracy(&self) -> f64 {
        let misfit = if self.parameters.precedent.is_some() { PROBED_MISFIT } else { FULL_MISFIT };
        if self.outline.propagates { misfit } else { FULL_ACCURACY }
    }

    /// Does some `work` with the differences from a `fit`. They follow the bend of a ridge only if
    /// it is `narrow`, as it is for data that need a precedent or have loadings.
    fn with_differences<T>(
        &self,
        (fit, narrow): (&Fit, bool),
        work: impl FnOnce(Differences<L>) -> T,
    ) -> T {
        let mut target = self.target(&fit.theta, self.full_accuracy());
        target.direction.take_if(|_| !narrow);
        work(Differences::new(
            (self.likelihood, self.outline, self.parameters),
            (&fit.theta, &fit.derivatives),
            (&|theta| target.ridge_shift(theta), target.accuracy),
        ))
    }

    /// The result at `theta`, where a rough run has ended, with the curvature of a [`Precedent`] as
    /// its information.
    pub fn precedent(&self, theta: &[f64]) -> Result<Fit> {
        self.parameters.check(theta)?;
        let mut fit = self.accurate(theta, 0, true)?;
        fit.derivatives.information = self.with_differences((&fit, true), |x| x.as_precedent())?;
        Ok(fit)
    }

    /// The result at `theta`, where a run has ended, with minus the Hessian as its information. The
    /// steps used an approximation, so they go on if the Hessian predicts a further gain.
    pub fn finish(&self, theta: &[f64], converged: bool) -> Result<Fit> {
        self.parameters.check(theta)?;
        let mut fit = self.accurate(theta, 0, converged)?;
        let mut parameters = self.parameters.clone();
        let narrow = parameters.precedent.is_some() || self.likelihood.refits();
        for round in 0..=CURVATURE_ROUNDS {
            let search = Search { parameters: &parameters, ..*self };
            let found = search.with_differences((&fit, narrow), |differences| {
                (fit.converged && differences.are_needed()).then(|| differences.curvature())
            });
            let found = found.transpose()?;
            fit.indefinite = matches!(found, Some(None));
            let found = found.flatten();
            let near = found.as_ref().is_some_and(|x| x.1 < MISLED_GAIN.max(self.tolerance));
            if self.parameters.precedent.is_some() && !near {
                return self.without_precedent(&fit);
            }
            let Some((curvature, gain)) = found else { break };
            if round < CURVATURE_ROUNDS && gain > 2.0 * self.tolerance {
                let mut next =
                    self.summarise(self.steps(&fit.theta, Some(curvature.clone()))?, false)?;
                // A dispersion that the data hardly determine drifts to zero without moving the rest.
                let drifts = |at: usize| {
                    let vague = curvature[(at, at)] < VAGUE_CURVATURE;
                    vague && self.outline.propagates && parameters.dispersions.contains(&at)
                };
                let mut moves = next.theta.iter().zip(&fit.theta).enumerate();
                let far = moves.any(|(at, (a, b))| (a - b).abs() > CURVATURE_RADIUS && !drifts(at));
                if far {
                    if let Some(precedent) = &mut parameters.precedent {
                        let information = fit.derivatives.information.clone();
                        *precedent = Precedent { information, curvature: curvature.clone() };
                    } else {
                        fit.evaluations += next.evaluations;
                        next = self.run(&next.theta, true)?;
                    }
                }
                fit =
                    self.accurate(&next.theta, fit.evaluations + next.evaluations, next.converged)?;
                if far {
                    continue;
                }
            }
            fit.derivatives.information = curvature;
            break;
        }
        Ok(fit)
    }

    fn summarise(&self, optimum: Optimum<Evaluation<L::State>>, finished: bool) -> Result<Fit> {
        let Optimum {
            point: Point { theta, state, .. },
            derivatives,
            evaluations,
            converged,
            secants,
            ..
        } = optimum;
        let (coefficients, root) = state.profiled_effects();
        Ok(Fit {
            theta,
            log_likelihood: state.value,
            derivatives,
            evaluations,
            converged,
            finished,
            indefinite: false,
            secants,
            coefficients,
            covariance: &root * root.transpose(),
            start: self.likelihood.start(&state.state)?,
        })
    }
}

/// The blocks of each level in the first and in the second search of a pilot fit.
const PILOT_BLOCKS: [usize; 2] = [4, 1000];
/// The tolerance of each, in units of the largest weight of a block.
const PILOT_TOLERANCES: [f64; 2] = [0.3, 0.03];

/// The information misses some curvature if the last step's actual gain over its predicted gain is
/// further than this from one.
const PILOT_AGREEMENT: f64 = 0.1;

/// A start for Gaussian data: the maximum of Vecchia's likelihood on a sample of its blocks. If
/// `wanted`, it also returns any curvature that the information misses there.
pub fn pilot_fit(
    (mut model, restricted): (LatentModel, bool),
    parameters: &Parameters,
    theta: &[f64],
    max_evaluations: usize,
    wanted: bool,
) -> Result<(Fit, Option<Mat<f64>>)> {
    let suits = model.is_gaussian() && model.is_vecchia();
    ensure!(suits, "A pilot fit needs Gaussian data and Vecchia's approximation.");
    let outline = &model.outline();
    let tolerance = PILOT_TOLERANCES[0] * model.thin(PILOT_BLOCKS[0]);
    let pilot = Likelihood::new(&model, restricted, None)?;
    let first = Search { likelihood: &pilot, outline, parameters, tolerance, max_evaluations };
    let theta = first.run(theta, false)?.theta;
    let tolerance = PILOT_TOLERANCES[1] * model.thin(PILOT_BLOCKS[1]);
    let pilot = Likelihood::new(&model, restricted, None)?;
    let search = Search { likelihood: &pilot, outline, parameters, tolerance, max_evaluations };
    let optimum = search.steps(&theta, None)?;
    let theta = &optimum.point.theta;
    let missing = (wanted && (optimum.agreement - 1.0).abs() > PILOT_AGREEMENT).then(|| {
        let target = Target { rescales: false, ..search.target(theta, STEP_ACCURACY) };
        missing_curvature(&target, theta, &target.bounds)
    });
    let missing = missing.transpose()?;
    Ok((search.summarise(optimum, false)?, missing))
}
