//! A Student distribution near a posterior, from which the samplers propose.

use crate::linalg::random::{Stream, standard_normal};
use crate::linalg::{Whitener, add_scaled, dot, times};
use crate::{Error, Result, ensure};
use faer::Mat;

const FREEDOM: usize = 3;
/// The first shape counts as this many draws for each parameter.
const TRUST: f64 = 10.0;

pub fn normals(count: usize, stream: &mut Stream) -> Vec<f64> {
    (0..count).map(|_| standard_normal(stream)).collect()
}

pub struct Shape {
    pub centre: Vec<f64>,
    whitener: Whitener,
    root: Mat<f64>,
}

impl Shape {
    pub fn new(centre: Vec<f64>, covariance: &Mat<f64>) -> Result<Self> {
        ensure!(covariance.shape() == (centre.len(), centre.len()), "The shape does not match.");
        let whitener = Whitener::new(covariance.as_ref()).ok_or_else(|| {
            Error::Accuracy("The fit's curvature is singular. Give its parameters a prior.".into())
        })?;
        Ok(Self { centre, root: covariance * whitener.root.transpose(), whitener })
    }

    /// The moments of some draws, pulled towards those of a first guess.
    pub fn learnt(draws: &[Vec<f64>], first: &[f64], covariance: &Mat<f64>) -> Result<Self> {
        let trust = TRUST * first.len() as f64;
        let total = trust + draws.len() as f64;
        let mut centre: Vec<f64> = first.iter().map(|x| x * trust / total).collect();
        draws.iter().for_each(|draw| add_scaled(&mut centre, 1.0 / total, draw));
        let gaps = Mat::from_fn(first.len(), draws.len(), |at, draw| draws[draw][at] - centre[at]);
        Self::new(centre, &((covariance * trust + &gaps * gaps.transpose()) / total))
    }

    pub fn step(&self, from: &[f64], length: f64, stream: &mut Stream) -> Vec<f64> {
        let mut to = from.to_vec();
        add_scaled(&mut to, length, &times(self.root.as_ref(), &normals(from.len(), stream)));
        to
    }

    pub fn student(&self, stream: &mut Stream) -> Vec<f64> {
        let z = normals(FREEDOM, stream);
        self.step(&self.centre, (FREEDOM as f64 / dot(&z, &z)).sqrt(), stream)
    }

    pub fn covariance(&self) -> Mat<f64> {
        &self.root * self.root.transpose()
    }

    pub fn whiten(&self, theta: &[f64]) -> Vec<f64> {
        let mut gap = theta.to_vec();
        add_scaled(&mut gap, -1.0, &self.centre);
        self.whitener.whiten(&gap)
    }

    /// The gap to the centre, over the covariance.
    pub fn divide(&self, theta: &[f64]) -> Vec<f64> {
        times(self.whitener.root.transpose(), &self.whiten(theta))
    }

    /// But for a constant that all shapes share.
    pub fn log_student(&self, theta: &[f64]) -> f64 {
        let z = self.whiten(theta);
        -self.whitener.log_det() / 2.0
            - ((FREEDOM + z.len()) as f64) / 2.0 * (dot(&z, &z) / FREEDOM as f64).ln_1p()
    }
}
